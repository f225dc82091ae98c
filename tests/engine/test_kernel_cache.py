"""Machine code is reused while the sources that went into it are unchanged, and never after."""

import importlib
import sys

import pytest

from crformula.engine import jit

SOURCES = {
    "__init__": "",
    "opcodes": "DOUBLE, SQUARE = 0, 1\n",
    "steps": """
from crformula.engine.jit import kernel
from toy.opcodes import DOUBLE

@kernel
def apply(kind, x):
    return 2 * x if kind == DOUBLE else x * x
""",
    "machine": """
from crformula.engine.jit import kernel
from .steps import apply

@kernel
def run(kind, x):
    return apply(kind, x)
""",
    "unrelated": "",
}


def is_cached(item):
    return hasattr(item, "py_func") and item.stats.cache_path is not None


def forget_toy():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    jit._fingerprint.cache_clear()
    jit._own_imports.cache_clear()


def double_five():
    """The answer after importing afresh, and whether its machine code came from the disk."""
    forget_toy()
    run = importlib.import_module("toy.machine").run
    return run(sys.modules["toy.opcodes"].DOUBLE, 5), bool(run.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "toy"
    forget_toy()


def test_a_renumbered_opcode_cannot_run_a_stale_kernel(toy):
    assert double_five() == (10, False)
    (toy / "unrelated.py").write_text("CHANGED = True\n")
    assert double_five() == (10, True)
    (toy / "opcodes.py").write_text("SQUARE, DOUBLE = range(2)\n")
    assert double_five() == (10, False)


@pytest.mark.parametrize(
    ("module", "needs"),
    [("sweep", {"circuit", "jit", "unary"}), ("unroll", {"chain", "circuit", "jit"}), ("paths", {"chain", "jit"})],
)
def test_the_real_kernels_follow_what_they_compile_in(module, needs):
    name = f"crformula.engine.{module}"
    assert jit._own_imports(name) >= {f"crformula.engine.{need}" for need in needs}
    kernels = [item.py_func for item in vars(sys.modules[name]).values() if is_cached(item)]
    assert kernels
    assert all(kernel.__qualname__.endswith(jit._fingerprint(kernel.__module__)) for kernel in kernels)

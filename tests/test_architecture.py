import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import crformula as crf

PACKAGE = Path(crf.__file__).parent
FLOORS = [
    "data", "files", "formula", "engine", "declaration", "families", "likelihood", "quantities", "inference", "api",
]  # fmt: skip
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Every import, those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module


def modules_of(floor):
    return [module for module in TREES if module.split(".")[1:2] == [floor]]


def test_every_folder_is_a_floor():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(FLOORS)


@pytest.mark.parametrize("floor", FLOORS)
def test_a_floor_imports_only_those_below_it(floor):
    names = [name.split(".") for module in modules_of(floor) for name in imports(module)]
    assert ["crformula"] not in names
    inside = {name[1] for name in names if name[0] == "crformula"}
    assert inside & set(FLOORS) <= set(FLOORS[: FLOORS.index(floor) + 1])
    assert floor == "formula" or not {name[0] for name in names} & {"formulaic", "patsy"}
    assert floor != "engine" or inside <= {"engine", "errors"}


def test_no_modules_import_one_another_in_a_circle():
    order = TopologicalSorter({module: set(imports(module)) & TREES.keys() for module in TREES})
    assert set(order.static_order()) == TREES.keys()


@pytest.mark.parametrize("floor", FLOORS[:-1])
def test_nothing_below_the_faces_reaches_into_private_members(floor):
    reaches = [
        f"{module}:{node.lineno}"
        for module in modules_of(floor)
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and node.attr not in ("_replace", "_asdict", "_fields")
        and getattr(node.value, "id", None) not in ("self", "cls")
    ]
    assert reaches == []


def test_names_that_are_imported_late_are_listed_and_leave_the_collector_on():
    code = """
import gc, sys, crformula as crf
assert gc.isenabled() and "crformula.api.planning" not in sys.modules
assert set(crf.__all__) <= set(dir(crf)) and not hasattr(crf, "cjz")
from crformula import *
assert simulate is crf.simulate is sys.modules["crformula.api.planning"].simulate
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_is_documented():
    assert [name for name in crf.__all__ if name != "__version__" and not getattr(crf, name).__doc__] == []
    assert (PACKAGE / "py.typed").exists()

"""How kernels are compiled, and the vector instructions that they use."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES = 8


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code wherever numba may write."""
    return _cached(function)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references: its records of arrays cost no time."""
    return _cached(function, _nrt=False, no_rewrites=True)


def step(function: Callable[..., Any]) -> Any:
    """A part of a kernel, which only compiled code may call and which may not allocate. It is cached in its kernel."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    options["no_rewrites"] = True  # They speed up whole-array expressions only, and take time to compile.
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)


def outline(function: Callable[..., Any]) -> Any:
    """A step that mostly calls others. It is pasted into its kernel, or they would all be compiled once more for it."""
    return numba.njit(inline="always")(function)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    """Key numba's cache on all that a kernel compiles in.

    numba watches only the kernel's own file, though constants, records and functions come from others, and its
    cache outlives an upgrade. It names the cache after the function, so the name gets a fingerprint of them all.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        function.__qualname__ += f"_{_fingerprint(function.__module__)}"
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # There is no source to read, or no folder to write to.
        return numba.njit(**options)(function)


@cache
def _fingerprint(module: str) -> str:
    """A digest of a module's source, and of all in its package that it imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        new = _own_imports(waiting.pop()) - found
        found |= new
        waiting += new
    sources = [inspect.getsource(sys.modules[name]) for name in sorted(found)]
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


@cache
def _own_imports(name: str) -> frozenset[str]:
    """The modules of the same package that a module imports."""
    module, names = sys.modules[name], []
    for statement in ast.parse(inspect.getsource(module)).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), module.__package__)
            members = [f"{origin}.{alias.name}" for alias in statement.names]
            names += [member if member in sys.modules else origin for member in members]
    package = name.partition(".")[0]
    return frozenset(other for other in names if other.partition(".")[0] == package)


def _emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
    """Store, in the row that the first two arguments name, the sum of the terms that follow.

    A row is LANES floats. Each term is (factor, span, row), though the last may have no factor. Rows may
    overlap, so numba would not vectorise the same thing written as a loop.
    """
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def row(at: int) -> Any:
        index = context.cast(builder, args[at + 1], signature.args[at + 1], numba.intp)
        return builder.gep(builder.bitcast(builder.extract_value(args[at], 0), vector.as_pointer()), [index])

    total = builder.load(row(len(args) - 2), align=8) if len(args) % 3 == 1 else None
    for at in range(2, len(args) - 2, 3):
        first = builder.insert_element(vector(None), args[at], ir.IntType(32)(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        term = builder.fmul(factor, builder.load(row(at + 1), align=8), flags=["contract"])
        total = term if total is None else builder.fadd(term, total, flags=["contract"])
    builder.store(vector(None) if total is None else total, row(0), align=8)


def _clear(typing: Any, out: Any, i: Any) -> Any:
    """``out[i] = 0``"""
    return numba.void(out, i), _emit


def _scaled(typing: Any, out: Any, i: Any, a: Any, x: Any, j: Any) -> Any:
    """``out[i] = a * x[j]``"""
    return numba.void(out, i, numba.float64, x, j), _emit


def _add(typing: Any, out: Any, i: Any, a: Any, x: Any, j: Any, z: Any, m: Any) -> Any:
    """``out[i] = a * x[j] + z[m]``"""
    return numba.void(out, i, numba.float64, x, j, z, m), _emit


def _add_two(typing: Any, out: Any, i: Any, a: Any, x: Any, j: Any, b: Any, y: Any, k: Any, z: Any, m: Any) -> Any:
    """``out[i] = a * x[j] + b * y[k] + z[m]``"""
    return numba.void(out, i, numba.float64, x, j, numba.float64, y, k, z, m), _emit


def _join(typing: Any, out: Any, i: Any, a: Any, x: Any, j: Any, b: Any, y: Any, k: Any, c: Any, z: Any, m: Any) -> Any:
    """``out[i] = a * x[j] + b * y[k] + c * z[m]``"""
    return numba.void(out, i, numba.float64, x, j, numba.float64, y, k, numba.float64, z, m), _emit


clear: Any = intrinsic(_clear)
scaled: Any = intrinsic(_scaled)
join: Any = intrinsic(_join)
add: Any = intrinsic(_add)
add_two: Any = intrinsic(_add_two)

"""How kernels are compiled, and the one vector instruction that they share."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES = 8


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code wherever numba may write."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def _blend(typing: Any, out: Any, i: Any, a: Any, x: Any, j: Any, b: Any, y: Any, k: Any, z: Any, m: Any) -> Any:
    """``out[i] = a * x[j] + b * y[k] + z[m]`` on rows of LANES floats.

    The rows may overlap, so numba would not vectorise the same thing written as a loop.
    """
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(at: int) -> Any:
            array = context.make_array(signature.args[at])(context, builder, args[at])
            index = context.cast(builder, args[at + 1], signature.args[at + 1], numba.intp)
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [index])

        def load(at: int) -> Any:
            return builder.load(row(at), align=8, typ=vector)

        def scaled(at: int) -> Any:
            blank = ir.Constant(vector, ir.Undefined)
            first = builder.insert_element(blank, args[at], ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), LANES)(None))
            return builder.fmul(spread, load(at + 1), flags=["contract"])

        total = builder.fadd(scaled(5), load(8), flags=["contract"])
        builder.store(builder.fadd(scaled(2), total, flags=["contract"]), row(0), align=8)

    return numba.void(out, i, numba.float64, x, j, numba.float64, y, k, z, m), generate


blend: Any = intrinsic(_blend)

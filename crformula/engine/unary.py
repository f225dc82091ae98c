"""The functions of one argument that a circuit may apply, with their derivatives."""

import math

from crformula.engine.circuit import (
    EXP,
    EXPIT,
    EXPM1,
    LOG,
    LOG1P,
    NORMAL_CDF,
    NOT_EXPIT,
    NOT_NORMAL_CDF,
    POWER,
    RECIPROCAL,
    SINE,
)
from crformula.engine.jit import step

# Above this, 1 - x has lost four digits.
NEARLY_ONE = 0.9999
# Below this, 1 / x is about to overflow, and a probability counts as zero.
NEARLY_ZERO = 1e-300


@step
def unary(kind: int, x: float, b: float, c: float) -> tuple[float, float, float]:
    """A function's value, and its first two derivatives in x. A few also read the operation's b and c."""
    if kind >= NOT_EXPIT:
        if not x > NEARLY_ONE:
            return 1 - x, -1.0, 0.0
        if kind == NOT_EXPIT:
            rest = 1 / (1 + math.exp(b))
        else:
            rest = math.erfc(b / math.sqrt(2.0)) / 2 if kind == NOT_NORMAL_CDF else math.exp(b)
        return -math.expm1(c * math.log1p(-rest)), -1.0, 0.0
    if kind == EXPIT:
        small = math.exp(-abs(x))
        large = 1 / (1 + small)
        value, slope = large if x >= 0 else small * large, small * large * large
        return value, slope, slope * (1 - 2 * value)
    if kind == LOG:
        slope = 1 / x
        return (-math.inf, 0.0, 0.0) if abs(x) < NEARLY_ZERO else (math.log(x), slope, -slope * slope)
    if kind == EXP:
        value = math.exp(x)
        return value, value, value
    if kind == RECIPROCAL:
        value = 1 / x
        return value, -value * value, 2 * value * value * value
    if kind == POWER:
        if x == 0:
            return 0.0, 0.0, 0.0
        value = x**b
        return value, b * value / x, b * (b - 1) * value / x / x
    if kind == EXPM1:
        slope = math.exp(x)
        return math.expm1(x), slope, slope
    if kind == LOG1P:
        slope = 1 / (1 + x)
        return math.log1p(x), slope, -slope * slope
    if kind == NORMAL_CDF:
        slope = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return math.erfc(-x / math.sqrt(2.0)) / 2, slope, -x * slope
    if kind == SINE:
        return math.sin(x), math.cos(x), -math.sin(x)
    return 1 / x if x > NEARLY_ZERO else 1.0, 0.0, 0.0  # RESCALE: the factor cancels, so it counts as a constant.

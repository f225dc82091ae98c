"""What the operators inside a term or a condition do."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from crformula.formula.functions import Factor, NamesInOrder, Unusable, is_column, numbers, plain, sequence
from crformula.formula.grammar import BINDINGS, Binding

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%": np.mod, "%%": np.mod, "//": np.floor_divide, "%/%": np.floor_divide,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
_COMPARISONS = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
PREFIXES: dict[str, Callable[[Any], np.ndarray]] = {
    "!": lambda x: numbers(x) == 0,
    "-": lambda x: -numbers(x),
    "+": numbers,
}


def elementwise(work: Callable[..., Any], operands: Sequence[Any], version_1: bool) -> Any:
    """Work on each value, keeping lists and columns apart.

    R would recycle a list down a column, which depends on the order of rows that the user never sees.
    """
    if version_1:
        return work(*operands)
    if not any(map(is_column, operands)):
        return np.asarray(work(*operands)).tolist()
    if any(isinstance(operand, list) and len(operand) != 1 for operand in operands):
        raise Unusable(
            "it pairs a variable with a list. To test for any of several values, use %in%; to give each "
            "occasion a value, read the data with occasions="
        )
    if any(isinstance(operand, np.ndarray) and operand.ndim == 2 for operand in operands):
        # A variable meets each column of a basis, as in poly(x, 2) * y.
        operands = [plain(x)[:, None] if is_column(x) and plain(x).ndim == 1 else x for x in operands]
    return work(*operands)


def apply_chain(marks: Sequence[str], operands: Sequence[Any], version_1: bool) -> Any:
    """From the left, except that ``a < b < c`` asks both questions, as in Python."""
    if BINDINGS[marks[0]] is Binding.COMPARISON:
        answers = [_apply(mark, operands[at], operands[at + 1], version_1) for at, mark in enumerate(marks)]
        return reduce(np.logical_and, answers)
    result = operands[0]
    for mark, operand in zip(marks, operands[1:], strict=True):
        result = _apply(mark, result, operand, version_1)
    return result


def _apply(mark: str, left: Any, right: Any, version_1: bool) -> Any:
    if mark in _ARITHMETIC:
        return elementwise(lambda a, b: _ARITHMETIC[mark](numbers(a), numbers(b)), (left, right), version_1)
    if mark in _COMPARISONS:
        return elementwise(lambda a, b: _COMPARISONS[mark](*_comparable(a, b)), (left, right), version_1)
    if mark == ":":
        if is_column(left) or is_column(right):
            raise Unusable(
                "inside a call ':' counts, as in 2:4. Cross factors with interaction(), and numbers with '*'"
            )
        return sequence(left, right)
    found = _is_among(left, right, version_1)
    return ~found if mark == "not in" else found


def _is_among(values: Any, choices: Any, version_1: bool) -> np.ndarray:
    if version_1:
        pairs = (_comparable(values, choice) for choice in (choices if isinstance(choices, list) else [choices]))
        return reduce(np.logical_or, (left == right for left, right in pairs))
    if is_column(choices):
        raise Unusable("%in% needs a list on its right, as in c(1, 3). Compare two variables with '=='")
    if isinstance(choices, list) and not choices:
        return np.zeros(np.shape(plain(values)), bool)
    choices = choices if isinstance(choices, list) else [choices]
    texts = [choice for choice in choices if isinstance(choice, str)]
    others = [choice for choice in choices if not isinstance(choice, str)]
    return reduce(np.logical_or, (np.isin(*_comparable(values, group)) for group in (texts, others) if group))


def _comparable(left: Any, right: Any) -> tuple[np.ndarray, np.ndarray]:
    orders = [side.levels for side in (left, right) if isinstance(side, Factor)]
    if orders and isinstance(orders[0], NamesInOrder):
        return orders[0].places(left), orders[0].places(right)
    left, right = np.asarray(plain(left)), np.asarray(plain(right))
    if (left.dtype.kind == "U") == (right.dtype.kind == "U"):
        return left, right
    # States are text even when they look like numbers, and occasions are numbers even when quoted.
    try:
        return left.astype(float), right.astype(float)
    except ValueError:
        raise Unusable("it compares text with a number. Put text in quotes, as in state == 'A'") from None

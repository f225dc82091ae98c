"""The integers that stand for what was seen of an animal on an occasion."""

import re
import string
from collections.abc import Sequence

import numpy as np

MISSED = 0
UNSAMPLED = -1
UNKNOWN = -2

# Enough single characters for the limit on states, the ones that MARK accepts first.
_SYMBOLS = string.ascii_uppercase + "123456789" + string.ascii_lowercase + "".join(map(chr, range(256, 320)))
_DIGITS = re.compile(r"([0-9]{1,18})")


def is_caught(codes: np.ndarray) -> np.ndarray:
    """Where an animal was caught, whether or not its state was recorded."""
    return (codes > 0) | (codes == UNKNOWN)


def without_unseen_states(codes: np.ndarray, states: Sequence[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes and states, less the states that no capture has."""
    is_seen = np.array([(codes == code).any() for code in range(1, len(states) + 1)])
    recode = np.array([MISSED, *np.cumsum(is_seen), UNKNOWN, UNSAMPLED], dtype=np.int8)
    return recode[codes], tuple(state for state, seen in zip(states, is_seen, strict=True) if seen)


def natural_key(text: str) -> tuple:
    """A sort key that puts 'site2' before 'site10'."""
    parts: list = _DIGITS.split(text.casefold())
    parts[1::2] = map(int, parts[1::2])
    return parts, text


def symbols_for(states: Sequence[str], unknown: str | None) -> dict[str, str]:
    """One character for each state and the unknown code: its own where every name is one."""
    names = [*states, *([] if unknown is None else [unknown])]
    if all(len(name) == 1 and name.isalnum() and name != "0" for name in names):
        return {name: name for name in names}
    kept = {name for name in names if len(name) == 1 and name in _SYMBOLS}
    spare = (symbol for symbol in _SYMBOLS if symbol not in kept)
    return {name: name if name in kept else next(spare) for name in names}


def spell(codes: np.ndarray, symbols: Sequence[str], unknown: str = "?") -> list[str]:
    """Each row of codes as a history."""
    points = np.array([ord(symbol) for symbol in ("0", *symbols, unknown, ".")], dtype=np.uint32)
    return np.ascontiguousarray(points[codes]).view(f"U{codes.shape[1]}").ravel().tolist()

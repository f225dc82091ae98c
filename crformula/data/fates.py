"""What was learnt of an animal in the interval after each occasion: the D of MARK's LDLD pairs."""

from enum import StrEnum

import numpy as np

from crformula.data.codes import MISSED, UNSAMPLED

# Besides these, a fate may be MISSED (no news) or UNSAMPLED (nobody looked).
DEAD = 1
RESIGHTED = 2

# The time-varying covariate that holds the age of a nest.
NEST_AGE = "Age"


class Kind(StrEnum):
    """What a study records. Saved fits hold these words."""

    LIVE = "live captures"
    LIVE_DEAD = "live-dead histories"
    KNOWN_FATES = "known fates"
    NESTS = "nests"

    @property
    def is_watched(self) -> bool:
        """Whether a 1 in L is known to mean "under watch in this interval", and not "caught"."""
        return self in (Kind.KNOWN_FATES, Kind.NESTS)


def interleaved(codes: np.ndarray, fates: np.ndarray) -> np.ndarray:
    """L and D in turn."""
    return np.stack([codes, fates], axis=2).reshape(len(codes), -1)


def with_fates(histories: list[str], fates: np.ndarray | None) -> list[str]:
    """Histories of one character for each occasion, as LDLD pairs if there are fates."""
    if fates is None or not histories:
        return histories
    live = np.array(histories).view(np.uint32).reshape(fates.shape)
    dead = np.array([ord(symbol) for symbol in "012."], dtype=np.uint32)[fates]
    return interleaved(live, dead).view(f"U{2 * fates.shape[1]}").ravel().tolist()


def after_death(fates: np.ndarray) -> np.ndarray:
    """The occasions that follow a known death."""
    is_later = np.zeros(fates.shape, bool)
    is_later[:, 1:] = np.logical_or.accumulate(fates[:, :-1] == DEAD, axis=1)
    return is_later


def settled_watch(codes: np.ndarray, fates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Watched animals' histories in their one plain form, in which only the time of a death can be in doubt.

    An interval that ends without a check was survived if the next check finds the animal alive. If no check
    follows, nothing is known of it, and it does not count as watched.
    """
    is_watched = (codes > 0) & ~after_death(fates)
    next_check = np.where(is_watched, fates, np.int8(UNSAMPLED))
    for t in range(codes.shape[1] - 2, -1, -1):
        is_open = is_watched[:, t] & (fates[:, t] == UNSAMPLED)
        next_check[is_open, t] = next_check[is_open, t + 1]
    is_watched &= next_check != UNSAMPLED
    return is_watched.astype(np.int8), np.where(is_watched & (next_check == DEAD), fates, np.int8(MISSED))

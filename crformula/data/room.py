"""The memory that one reading may take. Each step claims its part before it allocates any."""

from collections.abc import Callable
from contextvars import ContextVar

from crformula.errors import DataError

# The rest is for Python itself, and for what the claims overlook.
SHARE_OF_MEMORY = 0.8
# Any machine has so many bytes, and asking it would slow a small reading.
ALWAYS_FREE = 2**26


class Room:
    """Adds up the claims made inside a `with`. `memory` gives the bytes that the process may have."""

    def __init__(self, memory: Callable[[], int]) -> None:
        self.memory = memory
        self.claims: dict[str, float] = {}

    def __enter__(self) -> None:
        self._token = _open.set(self)

    def __exit__(self, *failure: object) -> None:
        _open.reset(self._token)


_open: ContextVar[Room | None] = ContextVar("room", default=None)


def claim(n_bytes: float, what: str, mend: str) -> None:
    """Refuse `what` if it does not fit beside the earlier claims. One for the same thing replaces the last."""
    if (room := _open.get()) is None:
        return
    room.claims[what] = n_bytes
    needed = sum(room.claims.values())
    if needed > ALWAYS_FREE and needed > (allowed := SHARE_OF_MEMORY * room.memory()):
        raise DataError(
            f"There is too little memory for {what}: reading would take about {needed / 2**30:,.2f} GiB, and the "
            f"limit on this machine is {allowed / 2**30:,.2f} GiB. {mend}"
        )

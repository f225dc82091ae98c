"""The record of one reading's decisions.

A question about a file has three outcomes. If the content allows one reading, it is taken. If there is a usual
reading, it is taken and noted with `assume`, or with `doubt` when there is evidence against it. If there is none,
a `DataError` names the option that settles it.
"""

from contextvars import ContextVar

from crformula.data.assumptions import Assumption, Topic
from crformula.errors import DataWarning, warn

_MOST_SHOWN = 3


class Ledger:
    """Collects the decisions made inside a `with`. At its end, the doubts on each topic make one warning."""

    def __init__(self) -> None:
        self.entries: list[Assumption] = []
        self.doubts: dict[Topic, list[str]] = {}

    def __enter__(self) -> "Ledger":
        self._token = _open.set(self)
        return self

    def __exit__(self, *failure: object) -> None:
        _open.reset(self._token)
        for texts in self.doubts.values():
            message = "\n".join(texts[:_MOST_SHOWN])
            if len(texts) > _MOST_SHOWN:
                message += f"\nThe data's assumptions list {len(texts) - _MOST_SHOWN} more of this kind."
            warn(message, DataWarning)


_open: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def assume(topic: Topic, text: str) -> None:
    """Note that the usual reading was taken."""
    if (ledger := _open.get()) is not None:
        ledger.entries.append(Assumption(topic, text))


def doubt(topic: Topic, text: str) -> None:
    """Note a reading that there is evidence against, and warn of it."""
    if (ledger := _open.get()) is None:
        warn(text, DataWarning)
    elif text not in ledger.doubts.setdefault(topic, []):
        ledger.doubts[topic].append(text)
        assume(topic, text)


def is_doubted(topic: Topic) -> bool:
    """Whether this reading already has a doubt on a topic."""
    return (ledger := _open.get()) is not None and topic in ledger.doubts

"""A line that shows long work to be going on, in a terminal or notebook. Logs and pipes get nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

SECONDS_BEFORE_SHOWN = 2.0


def is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


class _Line:
    """It is opened only once the work has lasted, so that a quick fit pays nothing for it."""

    def __init__(self, title: str | None) -> None:
        self.title, self.began, self.n_passes, self.remark = title, time.monotonic(), 0, ""
        self._bar: Any = None
        self._drawing = threading.Lock()

    def advance(self) -> None:
        self.n_passes += 1
        if self.title is None or (seconds := time.monotonic() - self.began) < SECONDS_BEFORE_SHOWN:
            return
        text = f"{self.title}: {seconds:.0f} s, {self.n_passes} passes over the data{self.remark}"
        with self._drawing:
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=1)
            self._bar.set_description_str(text, refresh=False)
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def progress(title: str | None) -> Iterator[None]:
    """Show the progress of what is done inside, or with no title, hide it. The outermost call decides."""
    if _line.get() is not None:
        yield
        return
    line = _Line(title if is_watched() else None)
    token = _line.set(line)
    try:
        yield
    finally:
        _line.reset(token)
        line.close()


def count_pass() -> None:
    if (line := _line.get()) is not None:
        line.advance()


def remark(text: str) -> None:
    """Say how far the work has come, from the next pass on."""
    if (line := _line.get()) is not None:
        line.remark = f", {text}"

"""A line that shows long work to be going on, in a terminal or notebook. Logs and pipes get nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

SECONDS_BEFORE_SHOWN = 2.0
SECONDS_BETWEEN_DRAWINGS = 0.2


def is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


def is_notebook() -> bool:
    """Whether a kernel runs this code. Spyder's console has one too, but cannot redraw an output."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and "spyder_kernels" not in sys.modules


class _TerminalText:
    def __init__(self, text: str) -> None:
        from tqdm import tqdm

        self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)

    def show(self, text: str) -> None:
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


class _NotebookText:
    """One output that is redrawn. On stderr it would look like an error, and every drawing would be saved."""

    def __init__(self, text: str) -> None:
        self._output: Any = sys.modules["IPython"].display.display({"text/plain": text}, raw=True, display_id=True)

    def show(self, text: str) -> None:
        self._output.update({"text/plain": text}, raw=True)

    def close(self) -> None:
        self.show("")


class _Line:
    """It is opened only once the work has lasted, so that a quick fit pays nothing for it."""

    def __init__(self, title: str | None) -> None:
        self.title, self.began, self.n_passes, self.remark = title, time.monotonic(), 0, ""
        self._due = SECONDS_BEFORE_SHOWN
        self._text: _TerminalText | _NotebookText | None = None
        self._drawing = threading.Lock()

    def advance(self) -> None:
        self.n_passes += 1
        if self.title is None or (seconds := time.monotonic() - self.began) < self._due:
            return
        with self._drawing:
            if self.title is None:  # Another thread has closed it.
                return
            self._due = seconds + SECONDS_BETWEEN_DRAWINGS
            text = f"{self.title}: {seconds:.0f} s, {self.n_passes} passes over the data{self.remark}"
            if self._text is None:
                self._text = _NotebookText(text) if is_notebook() else _TerminalText(text)
            else:
                self._text.show(text)

    def close(self) -> None:
        with self._drawing:
            self.title = None
            if self._text is not None:
                self._text.close()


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

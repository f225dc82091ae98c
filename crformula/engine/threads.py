"""How many threads the engine may use."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

Job = TypeVar("Job")
Done = TypeVar("Done")

_worker = threading.local()
_lock = threading.Lock()
_limits: list[list[int]] = []


@cache
def _cores() -> int:
    from joblib import cpu_count  # It knows of containers' limits, but is slow to import.

    return cpu_count()


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: Sequence[int]) -> list[int]:
    """Returns the counts that the libraries had. threadpoolctl's own `limit` takes as long as a small fit's step."""
    before = [library.num_threads for library in _libraries()]
    for library, had, count in zip(_libraries(), before, counts, strict=True):
        if count is not None and count != had:
            library.set_num_threads(count)
    return before


class _Team:
    """The threads of one call of `in_threads`. Its jobs share the `size` threads for any work of their own."""

    def __init__(self, size: int) -> None:
        self.size, self.outer, self.is_abandoned = size, _team.get(), False
        self._context, self._errors = copy_context(), np.geterr()
        self.running: set[int] = set()

    def run(self, work: Callable[[Job], Done], job: Job) -> Done:
        """Do a job under the caller's settings."""

        def as_member() -> Done:
            _team.set(self)
            self.running.add(threading.get_ident())
            try:
                with np.errstate(**self._errors):
                    return work(job)
            finally:
                self.running.discard(threading.get_ident())

        return self._context.copy().run(as_member)


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def thread_count() -> int:
    if getattr(_worker, "alone", False):
        return 1
    if (team := _team.get()) is not None:
        return max(1, team.size // max(len(team.running), 1))
    asked = os.environ.get("CRFORMULA_THREADS", "")
    return max(1, int(asked)) if asked.isdecimal() else _cores()


def in_threads(work: Callable[[Job], Done], jobs: Sequence[Job]) -> Iterator[Done]:
    """What each job gives, in the order of the jobs."""
    if len(jobs) <= 1 or (size := thread_count()) == 1:
        yield from map(work, jobs)
        return
    team = _Team(size)
    with ThreadPoolExecutor(size) as pool:
        try:
            yield from pool.map(partial(team.run, work), jobs)
        finally:
            team.is_abandoned = True


def stop_if_abandoned() -> None:
    """Only the main thread hears Ctrl-C, and it waits for the others. So a long job must call this now and then."""
    team = _team.get()
    while team is not None:
        if team.is_abandoned:
            raise CancelledError
        team = team.outer


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small: more BLAS threads would only spin.

    The limit belongs to the process, so the first thread in sets it and the last one out lifts it.
    """
    with _lock:
        _limits.append(_limits[0] if _limits else _set_blas_threads([1] * len(_libraries())))
    try:
        yield
    finally:
        with _lock:
            before = _limits.pop()
            if not _limits:
                _set_blas_threads(before)


@contextmanager
def as_worker() -> Iterator[None]:
    """One thread only, because the other cores have jobs of their own."""
    before, _worker.alone = getattr(_worker, "alone", False), True
    try:
        with one_blas_thread():
            yield
    finally:
        _worker.alone = before

"""How many threads the engine may use."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Generic, TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

Job = TypeVar("Job")
Done = TypeVar("Done")

MOST_THREADS = 64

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


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads are kept, since a new one takes longer to reach a free core than most jobs last. A fork needs its own."""
    return ThreadPoolExecutor(MOST_THREADS, "crformula")


class _Team(Generic[Job, Done]):
    """The threads of one call of `in_threads`. Its jobs share the `size` threads for any work of their own."""

    def __init__(self, work: Callable[[Job], Done], jobs: Sequence[Job], size: int) -> None:
        self.size, self.outer, self.is_abandoned = size, _team.get(), False
        self.running: set[int] = set()
        self.results: deque[Future[Done]] = deque(Future() for _ in jobs)
        self._work, self._waiting = work, deque(zip(jobs, self.results, strict=True))
        self._context, self._errors = copy_context(), np.geterr()

    def do_next(self) -> bool:
        """Do a job under the caller's settings, if there is one left."""
        try:
            job, result = self._waiting.popleft()
        except IndexError:
            return False
        try:
            result.set_result(self._context.copy().run(self._as_member, job))
        except BaseException as error:
            result.set_exception(error)
            raise
        return True

    def help(self) -> None:
        while not self.is_abandoned and self.do_next():
            pass

    def _as_member(self, job: Job) -> Done:
        _team.set(self)
        self.running.add(threading.get_ident())
        try:
            with np.errstate(**self._errors):
                return self._work(job)
        finally:
            self.running.discard(threading.get_ident())


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def thread_count() -> int:
    if getattr(_worker, "alone", False):
        return 1
    if (team := _team.get()) is not None:
        return max(1, team.size // max(len(team.running), 1))
    asked = os.environ.get("CRFORMULA_THREADS", "")
    return max(1, int(asked)) if asked.isdecimal() else _cores()


def in_threads(work: Callable[[Job], Done], jobs: Sequence[Job]) -> Iterator[Done]:
    """What each job gives, in the order of the jobs. The calling thread takes its share of them."""
    if len(jobs) <= 1 or (size := thread_count()) == 1:
        yield from map(work, jobs)
        return
    team = _Team(work, jobs, size)
    helpers = [_pool(os.getpid()).submit(team.help) for _ in range(min(size, len(jobs)) - 1)]
    try:
        while team.results:
            while not team.results[0].done() and team.do_next():
                pass
            yield team.results.popleft().result()
    finally:
        team.is_abandoned = True
        wait([helper for helper in helpers if not helper.cancel()])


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

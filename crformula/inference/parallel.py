"""Running many fits through joblib, on this machine or on whatever backend the user has set."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar

import joblib
import numpy as np

from crformula.engine.progress import is_notebook, is_watched, progress
from crformula.engine.threads import as_worker, one_blas_thread
from crformula.errors import held_warnings
from crformula.likelihood.simulation import Seed

Result = TypeVar("Result")
# Each chunk sends the model to a worker once, and the bar moves once for each.
CHUNKS_PER_WORKER = 12
SECONDS_BEFORE_BAR = 2


def root_seed(seed: Seed) -> int:
    """One integer from which every replicate derives a stream of its own."""
    return int(np.random.default_rng(seed).integers(2**63))


def stream(root: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng([root, replicate])


def require_count(count: Any, name: str) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"{name} is {count!r}, but must be a whole number of replicates, 1 or more.")
    return int(count)


def _run_chunk(task: Callable[[Any], Result], items: Sequence[Any], shared: bool) -> list[Result]:
    with as_worker() if shared else nullcontext(), one_blas_thread(), held_warnings(), progress(None):
        return [task(item) for item in items]


def _pickle_ufuncs_by_their_library() -> None:
    """Without this, a function that a script imports from scipy.special may not reach the workers.

    Pickle names a ufunc after the first module that holds it, which can be multiprocessing's alias of the script.
    Putting the alias last in `sys.modules` lets the library come first.
    """
    if (script := sys.modules.pop("__mp_main__", None)) is not None:
        sys.modules["__mp_main__"] = script


def _bar(total: int, title: str) -> Any:
    """A widget in a notebook that has them, and else text. `tqdm.auto` would warn that it had found none."""
    has_widgets = is_notebook() and find_spec("ipywidgets") is not None
    tqdm = import_module("tqdm.notebook" if has_widgets else "tqdm").tqdm
    return tqdm(total=total, desc=title, disable=not is_watched(), delay=SECONDS_BEFORE_BAR, leave=False)


def run_all(task: Callable[[Any], Result], items: Sequence[Any], n_jobs: int | None, title: str) -> list[Result]:
    """The task's result for each item, in order. A bar appears if it takes long in a terminal or notebook."""
    workers = joblib.effective_n_jobs(n_jobs)
    if workers > 1:
        _pickle_ufuncs_by_their_library()
    size = 1 if workers == 1 else -(-len(items) // (workers * CHUNKS_PER_WORKER)) or 1
    chunks = [items[start : start + size] for start in range(0, len(items), size)]
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # A backend that can only return everything at once.
        parallel = joblib.Parallel(n_jobs=n_jobs)
    results: list[Result] = []
    with _bar(len(items), title) as bar:
        for chunk in parallel(joblib.delayed(_run_chunk)(task, chunk, workers > 1) for chunk in chunks):
            results += chunk
            bar.update(len(chunk))
    return results

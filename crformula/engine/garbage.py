"""Sparing Python's garbage collector a search that can find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many small objects and keeps them all.

    Each time their number grew by a quarter, the collector would go through every object of every library.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def collector_paused_for_imports() -> Iterator[None]:
    """What an import makes is there to stay, so it joins the oldest generation without being looked at."""
    with collector_paused():
        yield
        if not gc.get_freeze_count():  # Objects that the program has frozen must stay so.
            gc.freeze()
            gc.unfreeze()

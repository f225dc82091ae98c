"""Threads change no answer, keep the caller's settings, and stop when the caller does."""

import threading

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.engine.threads import in_threads, stop_if_abandoned, thread_count
from crformula.likelihood import fitting


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("CRFORMULA_THREADS", "2")


def test_starts_side_by_side_find_what_they_find_in_turn(monkeypatch):
    rng = np.random.default_rng(2)
    codes = rng.integers(1, 4, (60, 6)) * (rng.random((60, 6)) < 0.4)
    frame = pd.DataFrame({"ch": ["".join(row) for row in np.array(list("0ABC"))[codes[codes.any(axis=1)]]]})
    model = crf.cjs("phi ~ state; p ~ state", frame)
    in_turn = model.fit()
    monkeypatch.setattr(fitting, "WORTH_THREADS", 0)
    together = model.fit()
    monkeypatch.setenv("CRFORMULA_THREADS", "1")
    np.testing.assert_array_equal(model.fit().params, together.params)
    assert together.llf == pytest.approx(in_turn.llf, abs=1e-6)


def test_jobs_keep_the_callers_treatment_of_errors():
    with np.errstate(divide="ignore"):
        assert list(in_threads(lambda x: np.log(np.float64(x)), [0, 1])) == [-np.inf, 0]


def test_jobs_share_the_threads():
    both_running = threading.Barrier(2)

    def count(_):
        both_running.wait(60)
        found = thread_count()
        both_running.wait(60)
        return found

    assert list(in_threads(count, [0, 1])) == [1, 1]


def test_a_failure_stops_the_other_jobs():
    has_begun, pause, ended_by_itself = threading.Event(), threading.Event(), []

    def job(fails):
        if fails:
            has_begun.wait(60)
            raise KeyboardInterrupt
        has_begun.set()
        for _ in range(60_000):
            stop_if_abandoned()
            pause.wait(0.001)
        ended_by_itself.append(True)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(job, [True, False]))
    assert not ended_by_itself

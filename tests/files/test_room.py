"""What can be read depends on the machine's memory, and what cannot is refused before it is allocated."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.api import reading
from crformula.data import limits, room
from crformula.errors import DataError

LONG = {"id": "ring", "occasion": "day", "repeats": "first"}


def captures(n_rows, n_days):
    rng = np.random.default_rng(0)
    ring = rng.integers(0, n_rows // 3, n_rows)
    day = np.arange(n_rows) % n_days + 1
    return pd.DataFrame({"ring": ring, "day": day, "sex": ring % 2, "mass": rng.normal(20, 2, n_rows).round(1)})


def histories(n_rows):
    return [f"1{number:019b}" for number in range(n_rows)]


@pytest.fixture
def machine(monkeypatch):
    monkeypatch.setattr(room, "ALWAYS_FREE", 0)
    return lambda megabytes: monkeypatch.setattr(reading, "memory_limit", lambda: megabytes * 10**6)


def test_time_varying_values_are_limited_by_memory_alone(machine, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    machine(1000)
    assert "mass (by animal and occasion)" in str(crf.read(captures(3000, 1000), **LONG).summary())


def test_too_many_are_refused_before_they_are_allocated_and_the_mend_works(machine):
    frame = captures(9000, 1000)
    machine(40)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=r"too little memory for the time-varying.* of 'mass'\. Drop the columns"):
            crf.read(frame, **LONG)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 1000 * frame.ring.nunique()
    assert crf.read(frame.drop(columns="mass"), **LONG).n_animals == frame.ring.nunique()


@pytest.mark.parametrize(
    ("make", "options", "what"),
    [
        (lambda: io.StringIO("ch\n" + "\n".join(histories(50_000))), {}, "the text of"),
        (lambda: io.StringIO("ch\n" + "\n".join(histories(15_000))), {}, "the cells of"),
        (lambda: io.StringIO("ch,a\n11" + "," * 1000 + "\n11,1" * 1000), {}, "the short lines of"),
        (lambda: io.StringIO("11 1;\n" * 10_000), {}, "the records of"),
        (lambda: pd.DataFrame({"ch": histories(50_000)}), {}, "the histories of"),
        (lambda: captures(30_000, 3), LONG, "the 30,000 rows of"),
    ],
)
def test_each_step_asks_for_its_memory(machine, make, options, what):
    machine(2)
    with pytest.raises(DataError, match=f"too little memory for {what}"):
        crf.read(make(), **options)
    machine(1000)
    assert crf.read(make(), **options).n_animals > 1000

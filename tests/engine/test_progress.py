"""Long work shows that it is going on, where somebody is watching."""

import io
import sys

import pandas as pd
import pytest

import crformula as crf
from crformula.engine import progress

BIRDS = pd.DataFrame({"ch": ["111", "110", "101", "100"], "freq": 8})


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, seconds):
    monkeypatch.setattr(progress, "SECONDS_BEFORE_SHOWN", seconds)
    monkeypatch.setattr(sys, "stderr", stream)
    crf.cjs("phi ~ 1", BIRDS).fit().summary()
    return stream.getvalue()


def test_a_terminal_sees_long_work(monkeypatch):
    text = shown(monkeypatch, Terminal(), 0)
    assert "Fitting: 0 s, 1 passes over the data" in text
    assert "Summarizing" in text


def test_so_does_a_notebook(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert "Fitting" in shown(monkeypatch, io.StringIO(), 0)


@pytest.mark.parametrize(("stream", "seconds"), [(io.StringIO, 0), (Terminal, 600)])
def test_logs_and_quick_fits_get_nothing(monkeypatch, stream, seconds):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert shown(monkeypatch, stream(), seconds) == ""

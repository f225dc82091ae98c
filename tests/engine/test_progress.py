"""Long work shows that it is going on, where somebody is watching."""

import io
import sys
from contextvars import copy_context
from types import SimpleNamespace

import pandas as pd
import pytest

import crformula as crf
from crformula.engine import progress
from crformula.inference import parallel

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


@pytest.fixture
def outputs(monkeypatch):
    """A kernel's outputs, each as the texts that it has shown in turn."""
    drawn = []

    def display(bundle, raw, display_id):
        texts = [bundle["text/plain"]]
        drawn.append(texts)
        return SimpleNamespace(update=lambda bundle, raw: texts.append(bundle["text/plain"]))

    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=None), display=SimpleNamespace(display=display)
    )
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    return drawn


def test_a_notebook_has_one_output_that_is_redrawn_and_then_emptied(monkeypatch, outputs):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_DRAWINGS", 0)
    assert shown(monkeypatch, io.StringIO(), 0) == ""
    fitting, summarizing = outputs
    assert "Fitting" in fitting[0] and "2 passes" in fitting[1] and "Summarizing" in summarizing[0]
    assert fitting[-1] == summarizing[-1] == ""


def test_a_notebook_without_widgets_gets_a_bar_of_text_and_no_warning(monkeypatch, outputs, capsys, recwarn):
    monkeypatch.setattr(parallel, "SECONDS_BEFORE_BAR", 0)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    assert parallel.run_all(abs, [-1, 2], 1, "counting") == [1, 2]
    assert "counting" in capsys.readouterr().err and not recwarn


def test_spyder_gets_the_line_of_a_terminal(monkeypatch, outputs):
    monkeypatch.setitem(sys.modules, "spyder_kernels", object())
    assert "Fitting" in shown(monkeypatch, io.StringIO(), 0) and not outputs


def test_a_thread_that_outlasts_an_interrupted_fit_draws_nothing(monkeypatch, outputs):
    monkeypatch.setattr(progress, "SECONDS_BEFORE_SHOWN", 0)
    with progress.progress("Fitting"):
        of_thread = copy_context()
    of_thread.run(progress.count_pass)
    assert not outputs


@pytest.mark.parametrize(("stream", "seconds"), [(io.StringIO, 0), (Terminal, 600)])
def test_logs_and_quick_fits_get_nothing(monkeypatch, stream, seconds):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert shown(monkeypatch, stream(), seconds) == ""

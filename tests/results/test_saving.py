import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from surveys import fitted, survey

import crformula as crf
from crformula.results.saving import _checksum

VERSION_1 = Path(__file__).with_name("fit_version_1.json")


def rewritten(path, **changes):
    """A well-formed file, as someone who meant harm could make it."""
    document = json.loads(path.read_text())
    document["fit"] |= changes
    path.write_text(json.dumps(document | {"sha256": _checksum(document["fit"])}))
    return path


@pytest.fixture
def saved(tmp_path):
    fitted("cjs").save(tmp_path / "fit.json")
    return tmp_path / "fit.json"


def test_a_version_1_file_opens_whole():
    fit = crf.load(VERSION_1)
    stored = json.loads(VERSION_1.read_text())["fit"]
    assert fit.converged
    assert fit.params.to_dict() == stored["coefficients"]
    assert fit.model.loglike(fit.params) == pytest.approx(stored["llf"], abs=1e-9)
    assert (fit.model.captures.states, fit.model.captures.times) == (("A", "B"), (2001, 2002, 2004, 2005, 2006))
    assert fit.model.fit().llf == pytest.approx(fit.llf, abs=1e-7)
    assert fit.abundance(by="state")["se"].notna().all()


def test_flags_survive_saving(tmp_path):
    fit = crf.cjs("phi ~ time; p ~ time", survey("cjs")).fit()
    fit.save(tmp_path / "fit")
    assert str(crf.CaptureResults.load(tmp_path / "fit").summary()) == str(fit.summary())


def test_own_functions_must_be_given_again(tmp_path):
    context = {"double": lambda x: 2 * x, "unused": np.exp}
    fit = crf.cjs("phi ~ double(Time)", survey("cjs"), context=context).fit()
    fit.save(tmp_path / "fit")
    with pytest.raises(crf.FormulaError, match="uses double from context="):
        crf.load(tmp_path / "fit")
    with pytest.raises(crf.DataError, match="same context="):
        crf.load(tmp_path / "fit", context={"double": lambda x: 30 * x})
    pd.testing.assert_frame_equal(
        crf.load(tmp_path / "fit", {"double": context["double"]}).predict("phi"), fit.predict("phi")
    )


@pytest.mark.parametrize("code", ["open('{}', 'w')", "__import__('pathlib').Path('{}').touch()", "np.save('{}', 1)"])
def test_loading_runs_no_code(saved, code):
    trace = saved.with_name("trace")
    call = code.format(trace.as_posix())
    for change in ({"formulas": [f"phi ~ I({call})"]}, {"formulas": [], "options": {"fixed": {"p": {call: 0.5}}}}):
        with pytest.raises(crf.FormulaError):
            crf.load(rewritten(saved, **change))
    assert [path.name for path in saved.parent.iterdir()] == ["fit.json"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"llf": -', '"llf": -1'), "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "newer crformula"),
        (lambda text: "ch,freq\n11,1\n", "not a saved crformula fit"),
        (lambda text: "[" * 100_000, "not a saved crformula fit"),
    ],
)
def test_damaged_and_newer_files(saved, damage, words):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(crf.DataError, match=words):
        crf.load(saved)


@pytest.mark.parametrize("change", [{"family": "eval"}, {"coefficients": {}}, {"data": None}, {"options": 3}])
def test_a_file_at_odds_with_itself(saved, change):
    with pytest.raises(crf.DataError):
        crf.load(rewritten(saved, **change))


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        fitted("closed").save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])

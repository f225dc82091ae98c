import json
import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from surveys import fitted, survey

import crformula as crf
from crformula.api.saving import _checksum

VERSION_1 = Path(__file__).with_name("fit_version_1.json")
# Saved by release 0.1.0 from simulated data, each with a formula that it read otherwise or without a warning.
OLD_READINGS = Path(__file__).with_name("version_1")
OLD_PREDICTIONS = json.loads((OLD_READINGS / "predictions.json").read_text())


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


def assert_as_released(fit, name):
    stored = json.loads((OLD_READINGS / f"{name}.json").read_text())["fit"]
    assert list(fit.params.items()) == list(stored["coefficients"].items())
    assert fit.model.loglike(fit.params) == pytest.approx(stored["llf"], abs=1e-8)
    for parameter, released in OLD_PREDICTIONS[name].items():
        table = fit.predict(parameter)
        np.testing.assert_allclose(table["estimate"], released["estimate"], atol=1e-8)
        np.testing.assert_allclose(table["se"], np.array(released["se"], float), atol=1e-6)


@pytest.mark.parametrize("name", OLD_PREDICTIONS)
def test_a_version_1_fit_keeps_its_reading(name, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = crf.load(OLD_READINGS / f"{name}.json")
        fit.save(tmp_path / "again.json")
        for copy in (fit, crf.load(tmp_path / "again.json"), pickle.loads(pickle.dumps(fit))):
            assert_as_released(copy, name)
    np.testing.assert_allclose(fit.model.fit().params, fit.params, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "name", sorted(OLD_PREDICTIONS.keys() - {"membership_in_a_variable", "logical", "labels_as_numbers"})
)
def test_the_same_text_in_version_2_is_read_otherwise(name):
    old = crf.load(OLD_READINGS / f"{name}.json")
    options = json.loads((OLD_READINGS / f"{name}.json").read_text())["fit"]["options"]
    new = crf.cjs(old.model.formulas, old.model.captures, **options)
    assert new.exog_names != old.model.exog_names or abs(new.loglike(old.params) - old.llf) > 1e-3


@pytest.mark.parametrize("kind", ["predictive", "parametric"])
def test_a_version_1_fit_is_bootstrapped_under_its_reading(kind):
    fit = crf.load(OLD_READINGS / "bracketed_intercept.json")
    replicates = fit.bootstrap(20, kind, seed=1, n_jobs=1).params
    assert list(replicates.columns) == ["phi.Intercept", "phi.k", "p.Intercept"]
    assert (abs(replicates.mean() - fit.params) < fit.bse).all()


def test_the_home_folder_may_be_written_with_a_tilde(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    fitted("cjs").save("~/fit.json")
    assert (tmp_path / "fit.json").exists()
    assert crf.load("~/fit.json").llf == fitted("cjs").llf


MOVES = {
    "state": ["A", "B"],
    "tostate": ["B", "A"],
    "km": [2.0, np.inf],
    "opened": pd.to_datetime(["2020-01-01", "2021-01-01"]),
}


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        ("phi ~ age_class", {"age_bins": [-np.inf, 1]}),
        ("psi ~ I(1 / km)", {"transitions": MOVES}),
        ("phi ~ Intercept", {}),
        ("phi ~ 1", {"context": {"phi": 1, 2: "unused"}}),
    ],
)
def test_any_model_that_fits_can_be_saved(formulas, options, tmp_path):
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3], [0.2, 0.8]]}
    data = crf.simulate(crf.cjs, truth, 200, n_occasions=4, animals={"Intercept": [0.5, 2]}, seed=1)
    fit = crf.cjs(formulas, data, **options).fit()
    fit.save(tmp_path / "fit.json")
    opened = crf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(opened.params, fit.params)
    pd.testing.assert_frame_equal(opened.predict("phi"), fit.predict("phi"), rtol=1e-5)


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

"""The reference cases: results from MARK, marked, mra, openCR and the papers' equations."""

import importlib.util
import json

import pytest
from conftest import REFERENCE

import crformula as crf

FOLDERS = [
    "",
    "analyses",
    "dead",
    "events",
    "formulas",
    "multistate_fit",
    "random",
    "records",
]
CASES = [
    pytest.param(folder, case, id=case["id"])
    for folder in FOLDERS
    for path in sorted((REFERENCE / folder).glob("*.json"))
    for case in json.loads(path.read_text())
]


@pytest.fixture(scope="module")
def checker(reference):
    spec = importlib.util.spec_from_file_location("check_reference", reference.parent / "tools" / "check_reference.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(("folder", "case"), CASES or [(None, None)])
def test_case_agrees(reference, checker, folder, case):
    assert list(checker.case_faults(crf, reference / folder, case)) == []


@pytest.fixture(scope="module")
def dipper(reference):
    return crf.read(reference / "files" / "dipper.inp", groups={"sex": ["M", "F"]})


def test_dipper_model_set(dipper):
    table = crf.select(crf.cjs, dipper, phi=["1", "time"], p=["1", "time"]).table
    assert table["npar"].tolist() == [2, 7, 7, 11]
    assert table["model"][0] == "phi ~ 1; p ~ 1"
    assert table["aicc"][0] == pytest.approx(670.866, abs=1e-3)


def test_dipper_confounds_only_its_last_phi_and_p(dipper):
    fit = crf.cjs("phi ~ time; p ~ time", dipper).fit()
    assert fit.diagnostics().query("issue == 'confounded'")["estimate"].tolist() == ["phi[time=6]", "p[time=7]"]
    assert fit.predict("phi")["se"].isna().tolist() == [False] * 5 + [True]
    assert fit.predict("p")["se"].isna().tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("error")
def test_dipper_abundance_draws_no_warning(dipper):
    assert "note" not in crf.cjs("p ~ time", dipper).fit().abundance()


def test_red_knots_make_sense(reference):
    data = crf.read(reference / "data" / "red_knots.inp")
    fit = crf.stopover("arrival ~ Time; p ~ time", data, links={"arrival": "cumulative"}).fit()
    total, present = fit.population_size()["estimate"][0], fit.abundance()["estimate"]
    assert fit.converged
    assert (present.to_numpy() >= data.counts()["caught"].to_numpy()).all()
    assert present.max() < total
    # Bird-days counted by occasion and by bird are the same total.
    assert present.sum() == pytest.approx(total * fit.stopover_duration()["estimate"][0], rel=0.02)
    assert "Superpopulation" in str(fit.summary())

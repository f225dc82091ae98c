"""Fits of simulated data agree with marked, mra and VGAM.

answers.json holds each package's version, the R call and what it gave; answers.R wrote it. The data were drawn
once by `crf.simulate`, and are stored so that they do not depend on a random stream.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

import crformula as crf

HERE = Path(__file__).parent
ANSWERS = json.loads((HERE / "answers.json").read_text(encoding="utf-8"))


@dataclass
class Case:
    """Our call, and our coefficients in the order of theirs, if the order differs."""

    family: Callable
    formulas: str
    data: str
    reading: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    order: list[int] | slice = field(default_factory=lambda: slice(None))
    variance: str = "delta"


HUGGINS = {"likelihood": "conditional"}
CASES = {
    "marked covariates": Case(crf.cjs, "phi ~ sex + mass; p ~ time + mass", "birds"),
    "marked uneven_gaps": Case(crf.cjs, "phi ~ time; p ~ sex", "birds", reading={"intervals": [1, 2, 0.5, 1, 1.5]}),
    "marked age_trend": Case(crf.cjs, "phi ~ Age; p ~ I(Time - 1)", "birds"),  # marked's Time is 0 at the first p.
    "marked states": Case(crf.cjs, "phi ~ state; psi ~ 0 + state:tostate", "sites"),
    "marked popan": Case(crf.popan, "entry ~ time", "frogs"),
    "mra abundance": Case(crf.cjs, "phi ~ sex + mass; p ~ mass", "birds", order=[3, 4, 0, 1, 2]),
    "mra abundance_by_time": Case(crf.cjs, "p ~ time", "birds", order=[1, 2, 3, 4, 5, 0]),
    "mra published_variance": Case(crf.cjs, "p ~ mass", "birds", order=[1, 2, 0], variance="taylor"),
    "VGAM time": Case(crf.closed, "p ~ 0 + time + sex + mass", "voles", options=HUGGINS),
    "VGAM behaviour": Case(crf.closed, "p ~ c + sex + mass", "voles", options=HUGGINS, order=[1, 0, 2, 3]),
}
COUNTED = [name for name in CASES if "abundance" in ANSWERS[name]]


@cache
def fitted(name):
    case = CASES[name]
    return case.family(case.formulas, crf.read(HERE / f"{case.data}.csv", **case.reading), **case.options).fit()


def test_every_stored_answer_is_checked():
    assert CASES.keys() == ANSWERS.keys()


@pytest.mark.parametrize("name", CASES)
def test_log_likelihood(name):
    constant = 0
    if name == "marked popan":  # marked divides by u!, for the u animals first caught on each occasion.
        frogs = crf.read(HERE / "frogs.csv").to_frame()
        constant = gammaln(frogs.groupby(frogs["ch"].str.find("1"))["freq"].sum() + 1).sum()
    assert fitted(name).llf - constant == pytest.approx(ANSWERS[name]["llf"], abs=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_coefficients(name):
    assert_allclose(fitted(name).params.iloc[CASES[name].order], ANSWERS[name]["params"], atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_standard_errors(name):
    assert_allclose(fitted(name).bse.iloc[CASES[name].order], ANSWERS[name]["bse"], rtol=2e-3)


def counted(name):
    case, fit = CASES[name], fitted(name)
    return fit.abundance(variance=case.variance) if case.family is crf.cjs else fit.population_size()


@pytest.mark.parametrize("name", COUNTED)
def test_horvitz_thompson_abundance(name):
    assert_allclose(counted(name)["estimate"], ANSWERS[name]["abundance"], rtol=1e-4)


# VGAM's error of N rests on the expected information, which under a trap response is not the observed one.
@pytest.mark.parametrize("name", [name for name in COUNTED if name != "VGAM behaviour"])
def test_standard_error_of_abundance(name):
    assert_allclose(counted(name)["se"], ANSWERS[name]["abundance_se"], rtol=2e-3)

"""Special cases in which one family is another."""

import numpy as np
import pandas as pd
import pytest
from plain.cases import CONDITIONAL, UNEVEN, Case

import crformula as crf

FORMULAS = "phi ~ Time + sex; p ~ time + c"


def drawn(**options):
    return Case("popan", "", **options).draw(np.random.default_rng(1))


def assert_same_likelihood(model, other, **renamed):
    theta = pd.Series(Case("", "").coefficients(model.exog_names, np.random.default_rng(2)), model.exog_names)
    theirs = theta.rename(lambda name: renamed.get(head := name.split(".")[0], head) + name[len(head) :])
    assert sorted(theirs.index) == sorted(other.exog_names)
    assert np.isfinite(model.loglike(theta))
    assert other.loglike(theirs[other.exog_names]) == pytest.approx(model.loglike(theta), abs=1e-9)


@pytest.mark.parametrize("codes", ["1", "AB"])
@pytest.mark.parametrize("options", [{"groups": "sex"}, CONDITIONAL])
class TestWithEitherLikelihood:
    def test_stopover_without_age_is_popan(self, codes, options):
        data = crf.read(drawn(codes=codes, losses=True), **UNEVEN)
        stopover = crf.stopover(f"{FORMULAS}; arrival ~ time", data, **options)
        assert_same_likelihood(stopover, crf.popan(f"{FORMULAS}; entry ~ time", data, **options), arrival="entry")

    def test_popan_without_deaths_or_entry_is_closed(self, codes, options):
        data = drawn(codes=codes, losses=True)
        popan = crf.popan("p ~ time + c", data, fixed={"phi": 1, "entry": {"time > 1": 0}}, **options)
        assert_same_likelihood(popan, crf.closed("p ~ time + c", data, **options))

    def test_one_season_is_the_single_season_model(self, codes, options):
        frame, formulas = drawn(codes=codes), "phi ~ Age + sex; p ~ time + age; arrival ~ Time"
        nested = crf.stopover(formulas, crf.read(frame, periods=[5]), **options)
        assert_same_likelihood(nested, crf.stopover(formulas, frame, **options))

    def test_seasons_of_one_occasion_are_popan(self, codes, options):
        frame = drawn(codes=codes).replace({"ch": {"[AB]": "A"}}, regex=True)
        nested = crf.stopover("s ~ sex; p ~ c", crf.read(frame, periods=[1] * 5, **UNEVEN), **options)
        popan = crf.popan("phi ~ sex; p ~ c", crf.read(frame, **UNEVEN), **options)
        assert_same_likelihood(nested, popan, s="phi", recruitment="entry")


@pytest.mark.parametrize("form", ["lambda ~ time", "f ~ mass"])
def test_conditional_popan_is_pradel(form):
    data, formulas = crf.read(drawn(losses=True), **UNEVEN), f"p ~ time; {form}"
    assert_same_likelihood(crf.pradel(formulas, data), crf.popan(formulas, data, **CONDITIONAL))


def test_robust_periods_of_one_occasion_are_cjs():
    frame = drawn(codes="AB", losses=True)
    robust = crf.robust("phi ~ Age + state; p ~ state", crf.read(frame, periods=[1] * 5, **UNEVEN), **CONDITIONAL)
    assert_same_likelihood(robust, crf.cjs("phi ~ Age + state; p ~ state", crf.read(frame, **UNEVEN)))


@pytest.mark.parametrize("family", [crf.cjs, crf.closed, crf.popan, crf.pradel, crf.stopover])
def test_one_state_is_the_single_state_model(family):
    frame = drawn(losses=True)
    lettered, single = frame.assign(ch=frame.ch.str.replace("1", "A")), family("p ~ time", frame)
    assert_same_likelihood(family("p ~ time", lettered), single)
    shut = {"psi": {"state != tostate": 0}} | ({} if family is crf.cjs else {"alpha": {"state == 'B'": 0}})
    assert_same_likelihood(family("p ~ time", lettered, states=["A", "B"], fixed=shut), single)


def test_the_three_forms_of_pradel_reach_one_optimum():
    data = crf.simulate(crf.pradel, {"phi": 0.8, "p": 0.5, "f": 0.3}, 900, seed=1, **UNEVEN)
    forms = ("lambda", "f", "seniority")
    fits = [crf.pradel(f"{form} ~ time", data).fit() for form in forms]
    for fit in fits[1:]:
        assert fit.llf == pytest.approx(fits[0].llf, abs=1e-7)
        for form in forms:
            expected = fits[0].predict(form)[["estimate", "se"]].to_numpy()
            assert fit.predict(form)[["estimate", "se"]].to_numpy() == pytest.approx(expected, rel=1e-4)

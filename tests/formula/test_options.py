"""Bad data and options are refused, with their cause."""

import pandas as pd
import pytest
from surveys import survey

import crformula as crf


@pytest.mark.parametrize(
    ("histories", "words"),
    [
        ([], "no (rows|histories|animals)"),
        (["1", "1"], "occasion"),
        (["101", "1011"], "row 1"),
        (["100", "010"], "no recaptures"),
    ],
)
def test_data_that_cannot_be_modelled(histories, words):
    with pytest.raises(crf.DataError, match=words):
        crf.cjs("phi ~ 1", pd.DataFrame({"ch": histories}))


def test_animals_first_caught_last_change_nothing_and_need_no_covariate():
    frame = pd.DataFrame({"ch": ["110", "101", "111", "100", "011", "010"], "mass": [1.0, 2, 3, 4, 2, 1]})
    more = pd.concat([frame, pd.DataFrame({"ch": ["001"]})])
    assert crf.cjs("phi ~ mass", more).fit().llf == pytest.approx(crf.cjs("phi ~ mass", frame).fit().llf)


@pytest.mark.parametrize(
    ("family", "case", "formulas", "options", "words"),
    [
        (crf.cjs, "cjs", "", {"link": {}}, "Did you mean 'links'"),
        (crf.cjs, "cjs", "", {"likelihood": "full"}, "no option 'likelihood'"),
        (crf.cjs, "cjs", "", {"links": {"p": "logti"}}, "Did you mean 'logit'"),
        (crf.cjs, "cjs", "", {"links": {"p": "cumulative"}}, "no link"),
        (crf.cjs, "cjs", "", {"fixed": {"p": 2}}, "from 0 to 1"),
        (crf.cjs, "cjs", "", {"fixed": {"p": {"time == 1": 0}}}, "time takes 2, 3, 4, 5, 6"),
        (crf.cjs, "cjs", "", {"fixed": {"p": {"time = 2": 0}}}, "'=='"),
        (crf.cjs, "cjs", "", {"fixed": {"p": {"time > 2": 0.5, "time > 3": 0.4}}}, "overlaps"),
        (crf.cjs, "cjs", "", {"fixed": {"p": {"time == 3": 0}}}, "impossible under this model"),
        (crf.cjs, "cjs", "", {"age_bins": [2, 1]}, "rising"),
        (crf.cjs, "cjs", "phi ~ age_class", {"age_bins": [1, 2]}, "below age_bins"),
        (crf.cjs, "cjs", "", {"mixtures": 0}, "whole number"),
        (crf.cjs, "cjs", "", {"engine": "R"}, "formulaic, patsy"),
        (crf.cjs, "robust", "", {}, "primary periods"),
        (crf.cjs, "cjs-states", "", {"states": ["A", "C"]}, "leaves out B"),
        (crf.cjs, "cjs-states", "", {"fixed": {"psi": 0.9}}, "must sum to 1"),
        (
            crf.cjs,
            "cjs-states",
            "psi ~ km",
            {"transitions": {"state": ["A"], "tostate": ["B"], "km": [1]}},
            "from B to A",
        ),
        (crf.closed, "closed", "p ~ sex", {}, "groups='sex'.*likelihood='conditional'"),
        (crf.closed, "closed", "p ~ c; c ~ 1", {}, "Keep one"),
        (crf.closed, "closed", "N ~ sex", {}, "groups="),
        (crf.closed, "closed", "p ~ time", {"heterogeneity": "beta"}, "logit-normal"),
        (crf.closed, "closed", "", {"groups": "sx"}, "Did you mean 'sex'"),
        (crf.popan, "popan", "entry ~ 1; lambda ~ 1", {}, "Keep one"),
        (crf.robust, "cjs", "", {}, "periods="),
        (crf.stopover, "stopover", "", {"max_age": 1}, "max_age="),
    ],
)
def test_bad_options(family, case, formulas, options, words):
    with pytest.raises((crf.FormulaError, crf.DataError), match=words):
        family(formulas, survey(case), **options)


def test_swapped_arguments():
    with pytest.raises((crf.FormulaError, crf.DataError), match="formulas come first"):
        crf.cjs(survey("cjs"), "phi ~ 1")


def test_a_chain_past_the_limit_is_refused_before_it_is_built():
    with pytest.raises(crf.FormulaError, match="limit is 3,000,000"):
        crf.cjs("phi ~ Age", pd.DataFrame({"ch": ["11" + "0" * 1998]}))


def test_a_model_with_everything_fixed_has_a_likelihood():
    fit = crf.cjs("", pd.DataFrame({"ch": ["11", "10"]}), fixed={"phi": 0.8, "p": 0.5}).fit()
    assert (fit.npar, fit.llf) == (0, pytest.approx(-0.916290732 - 0.510825624))
    assert "fixed" in str(fit.summary())

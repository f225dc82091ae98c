"""A set of models answers what a fit does, and its models may differ in more than formulas."""

import json
from functools import cache
from itertools import combinations

import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from surveys import CUMULATIVE, fitted, survey

import crformula as crf


@cache
def birds():
    return crf.select(crf.cjs, survey("cjs"), phi=["1", "sex", "Time"])


@pytest.mark.parametrize(
    ("name", "family", "candidates", "ask"),
    [
        ("popan", crf.popan, {"entry": ["1", "time"]}, "births"),
        ("stopover", crf.stopover, {"phi": ["Age"], "p": ["1", "Time"], "options": CUMULATIVE}, "stopover_duration"),
        ("cjs-states", crf.cjs, {"phi": ["1", "state"]}, "equilibrium"),
    ],
)
def test_a_set_averages_what_its_fits_say(name, family, candidates, ask):
    models = crf.select(family, survey(name), **candidates)
    each, weights = [getattr(fit, ask)() for fit in models.fits], models.table["weight"]
    mean = sum(w * table["estimate"] for w, table in zip(weights, each, strict=True))
    variance = sum(w * (t["se"] ** 2 + (t["estimate"] - mean) ** 2) for w, t in zip(weights, each, strict=True))
    table = getattr(models, ask)()
    assert_allclose(table["estimate"], mean)
    assert_allclose(table["se"] ** 2, variance)


def test_c_hat_given_to_a_question_weighs_the_models_afresh():
    pd.testing.assert_frame_equal(birds().predict("phi", c_hat=2), crf.compare(birds().fits, c_hat=2).predict("phi"))


def test_c_hat_widens_a_bootstrap():
    replicates = fitted("closed").bootstrap(60, seed=1)
    for ask in (replicates.population_size, lambda **options: replicates.predict("p", **options)):
        plain, wide = ask(), ask(c_hat=4)
        assert_allclose(wide["se"], 2 * plain["se"])
        assert_allclose(wide["upper"] - wide["lower"], 2 * (plain["upper"] - plain["lower"]), rtol=0.15)


def test_plots_draw_the_averaged_tables():
    line = birds().plot("survivorship", newdata={"sex": "F"}, start=2).lines[0]
    assert_allclose(line.get_xdata(), [2, 3, 4, 5, 6])
    assert_allclose(line.get_ydata(), [1, *birds().survivorship({"sex": "F"}, start=2)["estimate"]])
    assert_allclose(birds().plot("abundance").lines[0].get_ydata(), birds().abundance()["estimate"])
    assert_allclose(
        birds().plot("phi", per=2).lines[0].get_ydata(), birds().predict("phi", {"sex": "F"}, per=2)["estimate"]
    )
    axes = pyplot.subplots()[1]
    assert birds().plot(axes) is axes
    assert len(axes.patches) == 3
    with pytest.raises(crf.FormulaError, match="best.plot"):
        birds().plot("profile")


def test_a_summary_has_the_ranking_and_the_averages():
    text = birds().summary().as_text()
    assert "3 models by aicc" in text
    assert f"{birds().predict('p')['estimate'].item():.4f}" in text


def test_a_set_comes_back_whole(tmp_path):
    with pytest.warns(crf.EstimationWarning, match="failed"):
        models = crf.step(crf.cjs, survey("cjs"), phi=["1", "half(Time)", "absent"], c_hat=1.5, criterion="bic",
                          options={"context": {"half": lambda x: x / 2}})  # fmt: skip
    models.save(tmp_path / "set.json")
    again = crf.load(tmp_path / "set.json", {"half": lambda x: x / 2})
    pd.testing.assert_frame_equal(again.table, models.table)
    pd.testing.assert_frame_equal(again.predict("phi"), models.predict("phi"))
    assert (again.path, again.criterion, again.c_hat) == (models.path, "qbic", 1.5)
    assert len(json.loads((tmp_path / "set.json").read_text())["set"]["data"]) == 1
    with pytest.raises(crf.FormulaError, match="context="):
        crf.load(tmp_path / "set.json")
    with pytest.raises(crf.DataError, match="holds a set, not a fit"):
        crf.CaptureResults.load(tmp_path / "set.json")
    (tmp_path / "set.json").write_text((tmp_path / "set.json").read_text().replace('"bic"', '"aic"'))
    with pytest.raises(crf.DataError, match="checksum"):
        crf.load(tmp_path / "set.json")


def test_each_model_has_its_own_options():
    data, held = survey("cjs"), {"p": {"time == 6": 0.5}}
    phi = ["1", *({"formula": "age_class", "age_bins": [0, edge]} for edge in (1, 2))]
    models = crf.select(crf.cjs, data, phi=phi, p=["1", {"formula": "time", "fixed": held}],
                        options={"fixed": {"phi": {"time == 1": 0.75}}})  # fmt: skip
    row = models.table.set_index("model").loc[f"phi ~ age_class; p ~ time; age_bins=[0, 2]; fixed={held}"]
    alone = crf.cjs("phi ~ age_class; p ~ time", data, age_bins=[0, 2], fixed=held | {"phi": {"time == 1": 0.75}}).fit()
    assert (len(models), row["llf"]) == (6, pytest.approx(alone.llf))
    assert set(models.predict("phi")["age_class"]) == {"[0,1)", "[1,2)", "[2,inf)"}


def test_options_are_tried_in_turn():
    options = [{}, {"links": {"phi": "probit"}}]
    models = crf.step(crf.cjs, survey("cjs"), phi=["Time"], options=options)
    assert set(models.table["model"]) == {"phi ~ Time", "phi ~ Time; links={'phi': 'probit'}"}
    assert models.table["llf"].nunique() == 2


def test_candidates_that_disagree_fail_with_the_reason():
    young, old = ({"formula": "age_class", "age_bins": [0, edge]} for edge in (1, 2))
    with pytest.warns(crf.EstimationWarning, match="different values of age_bins"):
        assert len(crf.select(crf.cjs, survey("cjs"), phi=[young, old], p=[old]).fits) == 1


def test_subsets_respect_marginality():
    assert crf.subsets("sex * time") == ["1", "sex", "time", "sex + time", "sex + time + sex:time"]
    terms = [frozenset(term) for size in (1, 2, 3) for term in combinations("abc", size)]
    every = (set(chosen) for size in range(8) for chosen in combinations(terms, size))
    sound = [s for s in every if all(lower in s for term in s for lower in terms if lower < term)]
    found = [{frozenset(term.split(":")) for term in text.split(" + ") if term != "1"} for text in crf.subsets("a*b*c")]
    assert len(found) == len(sound) == 19
    assert all(each in sound for each in found)


def test_subsets_keep_what_they_must():
    assert crf.subsets("~ 0 + a + offset(log(x))") == ["0 + a + offset(log(x))"]
    assert crf.subsets("a * b + I(c + 1)", keep="b:a") == ["a + b + a:b", "a + b + I(c + 1) + a:b"]
    assert crf.subsets("a / b") == ["1", "a", "a + a:b"]
    many = " + ".join(f"x{at}" for at in range(30))
    assert len(crf.subsets(many, max_terms=2)) == 1 + 30 + 435
    with pytest.raises(crf.FormulaError, match="more than 10,000 subsets"):
        crf.subsets(many)
    with pytest.raises(crf.FormulaError, match="keep= names z"):
        crf.subsets("a", keep="z")


def test_subsets_are_candidates():
    models = crf.select(crf.cjs, survey("cjs"), phi=crf.subsets("sex * Time"))
    assert sorted(models.table["npar"]) == [2, 3, 3, 4, 5]


def test_subsets_take_random_and_smooth_terms():
    assert crf.subsets("sex + (1|time)") == ["1", "sex", "(1|time)", "sex + (1|time)"]
    assert crf.subsets("(1|a/b)") == ["1", "(1|a)", "(1|a) + (1|a:b)"]
    assert crf.subsets("s(Time, k=4) + (1|id)", keep="(1|id)") == [
        "(1|id)",
        "Time + (1|id)",
        "Time + (1|id) + s(Time, k=4)",
    ]
    assert crf.subsets("s(x, by=sex)") == ["1", "sex", "sex + sex:x", "sex + sex:x + s(x, by=sex)"]


def test_random_terms_have_weights_and_leave_the_null_model():
    models = crf.select(crf.cjs, survey("cjs"), phi=crf.subsets("sex + (1|time)"))
    assert models.term_weights().set_index("term")["models"].to_dict() == {"sex": 2, "(1|time)": 2}
    assert_allclose([fit.llnull for fit in models.fits], models.table.set_index("model").loc["phi ~ 1", "llf"])


def test_a_set_says_that_only_some_of_its_models_lack_a_parameter():
    data = crf.simulate(crf.robust, {"phi": 0.8, "p": 0.4}, [100, 30, 30, 30], periods=[3, 2, 4, 3], seed=1)
    models = crf.select(crf.robust, data, emigration=[None, "1"])
    with pytest.raises(crf.FormulaError, match="no average, as models with .*% of the weight .* no parameter 'emigr"):
        models.predict("emigration")
    with pytest.raises(crf.FormulaError, match="^This model has no parameter 'entry'"):
        models.predict("entry")
    with_zero = crf.select(crf.robust, data, emigration=[{"formula": "1", "fixed": {"emigration": 0}}, "1"])
    assert with_zero.table["llf"].tolist() == pytest.approx(models.table["llf"].tolist())
    free = with_zero.table["weight"][1] * with_zero.fits[1].predict("emigration")["estimate"][0]
    assert with_zero.predict("emigration")["estimate"].tolist() == pytest.approx([free])

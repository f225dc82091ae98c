"""What can be estimated, and what the fit says when something cannot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.cases import CASES

import crformula as crf

OPEN = crf.simulate(crf.popan, {"phi": 0.75, "p": 0.5, "f": 0.35}, 3000, n_occasions=6, seed=1)
CLOSED = crf.simulate(crf.closed, {"p": 0.3}, 500, n_occasions=5, seed=1)
ROBUST = crf.simulate(crf.robust, {"phi": 0.8, "p": 0.5, "emigration": 0.3}, [3000] * 5, periods=[3] * 5, seed=1)
CLASSES = {"p": {"mixture == 1": 0.15, "mixture == 2": 0.7}, "pi": [0.6, 0.4]}


def confounded(table):
    return table["note"].str.contains("confounded").tolist()


@pytest.mark.parametrize(
    ("family", "formulas", "data", "npar"),
    [
        (crf.cjs, "phi ~ time; p ~ time", OPEN, 2 * 6 - 3),
        (crf.cjs, "phi ~ time", OPEN, 6),
        (crf.popan, "phi ~ time; p ~ time; entry ~ time", OPEN, 3 * 6 - 3),
        (crf.pradel, "phi ~ time; p ~ time; f ~ time", OPEN, 3 * 6 - 4),
        (crf.closed, "p ~ time; c ~ time", CLOSED, 2 * 5 - 1),
        (crf.robust, "phi ~ period; emigration ~ period", ROBUST, 4 + 4 - 1 + 1 + 5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_npar_is_the_textbook_count(family, formulas, data, npar):
    assert family(formulas, data).fit().npar == npar


def test_the_last_phi_and_p_are_confounded_and_the_rest_keep_their_errors():
    with pytest.warns(crf.EstimationWarning, match="Only 9 of 10"):
        fit = crf.cjs("phi ~ time; p ~ time", OPEN).fit()
    pinned = crf.cjs("phi ~ time; p ~ time", OPEN, fixed={"p": {"time == 6": 1}}).fit()
    assert fit.llf == pytest.approx(pinned.llf, abs=1e-8)
    for table in (lambda f: f.predict("phi"), lambda f: f.predict("p"), lambda f: f.abundance(variance="delta")):
        assert confounded(table(fit)) == table(fit)["se"].isna().tolist() == [False] * 4 + [True]
        assert_allclose(table(fit)[["estimate", "se"]][:4], table(pinned)[["estimate", "se"]][:4], rtol=1e-5)


def test_what_rests_on_the_ends_of_a_popan_study_is_flagged():
    fit = crf.popan("phi ~ time; p ~ time; entry ~ time", OPEN).fit()
    assert confounded(fit.abundance()) == [True, False, False, False, False, True]
    assert confounded(fit.population_size()) == [True]
    assert fit.population_size()["se"].isna().all()


def test_a_boundary_is_flagged_and_still_counts():
    never_missed = pd.DataFrame({"ch": ["1111", "1110", "1100", "1000"], "freq": [20, 8, 9, 12]})
    fit = crf.cjs("", never_missed).fit()
    p = fit.predict("p").iloc[0]
    assert (fit.npar, fit.converged, p["note"]) == (2, True, "boundary")
    assert p["estimate"] == pytest.approx(1, abs=1e-6)
    phi, trials = fit.predict("phi").iloc[0], 49 + 37 + 28
    assert phi["estimate"] == pytest.approx((37 + 28 + 20) / trials)
    assert phi["se"] == pytest.approx(np.sqrt(phi["estimate"] * (1 - phi["estimate"]) / trials), rel=1e-5)


def test_time_in_both_p_and_c_gives_no_size():
    with pytest.warns(crf.EstimationWarning):
        fit = crf.closed("p ~ time; c ~ time", CLOSED).fit()
    assert fit.population_size()[["estimate", "se", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("family", [crf.popan, crf.pradel])
def test_growth_stops_at_survival(family):
    """Fewer new animals turn up than even a population without births would give."""
    frame = crf.simulate(crf.popan, {"phi": 0.8, "p": 0.5, "f": 0}, 600, n_occasions=5, seed=1).to_frame()
    frame = frame[~frame["ch"].str.startswith("000")]
    with pytest.warns(crf.EstimationWarning, match="negative births"):
        fit = family("lambda ~ 1", frame).fit()
    assert fit.converged
    assert 0 <= fit.predict("lambda")["estimate"][0] - fit.predict("phi")["estimate"][0] < 1e-6
    assert fit.llf == pytest.approx(family("", frame, fixed={"f": 0}).fit().llf, abs=1e-5)


def test_classes_come_out_in_one_order_from_any_start():
    data = crf.simulate(crf.closed, CLASSES, 600, n_occasions=7, mixtures=2, seed=1)
    model = crf.closed("p ~ mixture", data, mixtures=2)
    fits = [model.fit([level, gap, 0, 4], starts=0) for level, gap in ((-2, 3), (1, -3))]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-6)
    assert_allclose(fits[0].predict("p")["estimate"], [0.15, 0.7], atol=0.05)


def test_extra_starts_escape_a_poorer_optimum_and_say_so():
    """Two classes for three kinds of animal: the middle kind can join either end."""
    truth = {"p": {"mixture == 1": 0.1, "mixture == 2": 0.5, "mixture == 3": 0.9}, "pi": [0.4, 0.25, 0.35]}
    data = crf.simulate(crf.closed, truth, 400, n_occasions=40, mixtures=3, seed=1)
    model = crf.closed("p ~ mixture", data, mixtures=2)
    starts = [[-2.2, 3.2, 0.4, 1], [-1, 3.2, -0.6, 1]]
    poorer, better = sorted((model.fit(start, starts=0) for start in starts), key=lambda fit: fit.llf)
    assert poorer.llf < better.llf - 1
    with pytest.warns(crf.EstimationWarning, match="poorer optimum"):
        assert model.fit(poorer.params).llf == pytest.approx(better.llf)


def test_animals_first_caught_on_the_last_occasion_change_nothing_in_cjs():
    frame = OPEN.to_frame()
    with_them, without = (crf.cjs("", rows).fit() for rows in (frame, frame[frame["ch"] != "000001"]))
    assert with_them.model.captures.n_animals > without.model.captures.n_animals
    assert (with_them.llf, with_them.nobs) == pytest.approx((without.llf, without.nobs))


@pytest.mark.parametrize("seed", [2, 11, 19])
def test_a_fit_on_a_boundary_looks_further_afield(seed):
    """These random data have a poorer optimum that the first start falls into."""
    case = CASES["cjs-covariates"]
    model = case.model(case.draw(np.random.default_rng(seed)))
    default, single, thorough = (model.fit(starts=n).llf for n in (None, 0, 30))
    assert single < thorough - 1
    assert default == pytest.approx(thorough, abs=1e-3)


def test_a_prediction_in_the_gap_between_separated_animals_is_arbitrary():
    frame = pd.DataFrame({"ch": ["1111", "1111", "1000", "1000", "1011"], "mass": [3, 4, -3, -4, 5], "freq": 10})
    fit = crf.cjs("phi ~ mass", frame).fit()
    midway = -fit.params["phi.Intercept"] / fit.params["phi.mass"]
    table = fit.predict("phi", {"mass": [-400, -4, midway, 4, 400]})
    assert table["note"].tolist() == ["boundary", "boundary", "confounded", "boundary", "boundary"]
    assert table["se"].isna().all()


def test_a_p_on_the_edge_at_zero_gives_no_abundance():
    frame = pd.DataFrame({"ch": ["1101", "1100", "0101", "1001", "0010"], "freq": [9, 8, 7, 6, 5]})
    table = crf.cjs("p ~ time", frame, links={"p": "identity"}).fit().abundance(variance="delta")
    assert table["note"][1] == "no estimate: unbounded"
    assert table["estimate"].isna().tolist() == [False, True, False]


def test_an_unbounded_population_is_not_simulated():
    fit = crf.closed("p ~ c", pd.DataFrame({"ch": ["110", "010", "001"], "freq": [5, 15, 30]})).fit()
    for call in (fit.simulate, fit.gof, lambda: fit.bootstrap(9, "parametric")):
        with pytest.raises(crf.DataError, match="unbounded"):
            call()


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
def test_merged_classes_have_no_errors_of_their_own():
    """Their curvature depends on pi, which is arbitrary. What they share keeps its error."""
    data = crf.simulate(crf.closed, {"p": 0.3}, 80, n_occasions=6, seed=0)
    with pytest.warns(crf.EstimationWarning, match="hidden classes have the same estimates"):
        fit = crf.closed("p ~ mixture + Time", data, mixtures=2).fit()
    plain = crf.closed("p ~ Time", data).fit()
    assert fit.llf == pytest.approx(plain.llf, abs=1e-6)
    assert all(confounded(fit.predict("p")))
    assert fit.bse[["p.Intercept", "p.mixture[T.2]"]].isna().all()
    assert_allclose(fit.bse["p.Time"], plain.bse["p.Time"], rtol=1e-4)
    assert_allclose(fit.population_size()["se"], plain.population_size()["se"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
def test_a_class_that_stands_apart_keeps_its_error_when_two_others_merge():
    counts = {"1" * k + "0" * (10 - k): n for k, n in {1: 30, 2: 60, 3: 30, 8: 60, 9: 50}.items()}
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    three, two = (crf.closed("p ~ mixture", table, mixtures=k).fit().predict("p") for k in (3, 2))
    assert sum(confounded(three)) == 2
    apart = three.dropna(subset="se").iloc[0]
    same = two.loc[(two["estimate"] - apart["estimate"]).abs().idxmin()]
    assert_allclose(apart[["estimate", "se"]].astype(float), same[["estimate", "se"]].astype(float), rtol=1e-3)

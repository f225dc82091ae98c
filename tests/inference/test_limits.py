"""Intervals on and near boundaries, and of averages."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from surveys import fitted, survey

import crformula as crf
from crformula.engine import tilting
from crformula.inference import real_profiles

DROP = stats.chi2.ppf(0.95, 1) / 2
NEVER_DIED = pd.DataFrame({"ch": ["1111", "1011", "1101", "0111", "0101", "1001"], "freq": 5})


def sparse(seed, phi=0.8):
    return crf.simulate(crf.popan, {"phi": phi, "p": 0.3, "f": 0.25}, 120, n_occasions=6, seed=seed)


def fall(family, formulas, data, name, condition, value, **options):
    held = family(formulas, data, fixed={name: {condition: value}}, **options).fit(starts=4)
    return family(formulas, data, **options).fit().llf - held.llf


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "sin", "log", "identity"])
@pytest.mark.parametrize(("alpha", "c_hat"), [(0.05, 1), (0.2, 2)])
def test_a_boundary_has_the_binomial_profile_limit_under_any_link(link, alpha, c_hat):
    frame = pd.DataFrame({"ch": ["111", "011"], "freq": [6, 5]})
    row = crf.cjs("", frame, fixed={"p": 1}, links={"phi": link}).fit().predict("phi", alpha=alpha, c_hat=c_hat).iloc[0]
    assert (row["note"], row["upper"]) == ("boundary", 1)
    assert row["lower"] == pytest.approx(np.exp(-c_hat * stats.chi2.ppf(1 - alpha, 1) / 2 / 17), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_holding_a_sparse_estimate_at_its_profile_limit_costs_the_drop(seed):
    data = sparse(seed)
    table = crf.cjs("phi ~ time", data).fit().profile("phi")
    for row in table.itertuples():
        for limit in (row.lower, row.upper):
            cost = fall(crf.cjs, "phi ~ time", data, "phi", f"time == {row.time}", limit)
            assert cost == pytest.approx(DROP, abs=3e-3) or (limit == 1 and cost < DROP)


def test_a_rate_and_a_share_have_profiles_too():
    data = survey("pradel")
    for limit in crf.pradel("f ~ time", data).fit().profile("f", {"time": 3})[["lower", "upper"]].iloc[0]:
        assert fall(crf.pradel, "f ~ time", data, "f", "time == 3", limit) == pytest.approx(DROP, abs=3e-3)
    for limit in crf.popan("entry ~ time", data).fit().profile("entry", {"time": 3})[["lower", "upper"]].iloc[0]:
        assert fall(crf.popan, "entry ~ time", data, "entry", "time == 3", limit) == pytest.approx(DROP, abs=3e-3)


def test_a_derived_rate_has_the_profile_that_it_has_as_a_parameter():
    tables = [crf.pradel(text, survey("pradel")).fit().profile("lambda") for text in ("f ~ 1", "lambda ~ 1")]
    assert_allclose(*(table[["lower", "upper"]] for table in tables), rtol=1e-4)


def test_a_real_parameter_has_the_profile_of_its_coefficient():
    fit = fitted("huggins")
    limits = special.expit(fit.profile("p.Intercept")[["lower", "upper"]])
    assert_allclose(fit.profile("p")[["lower", "upper"]], limits, rtol=1e-4)


def test_a_fit_with_no_boundary_keeps_its_wald_limits():
    row = fitted("huggins").predict("p").iloc[0]
    reach = stats.norm.ppf(0.975) * row["se"] / row["estimate"] / (1 - row["estimate"])
    assert_allclose(row[["lower", "upper"]], special.expit(special.logit(row["estimate"]) + np.array([-reach, reach])))


def test_intervals_allow_for_a_survival_of_one():
    """Were survival lower, p would be higher and abundance lower than the errors alone allow."""
    fit = next(f for seed in range(40) if "note" in (f := crf.cjs("", sparse(seed, 0.95)).fit()).predict("phi"))
    data = fit.model.captures
    known = crf.cjs("", data, fixed={"phi": 1}).fit()
    released = crf.cjs("", data, fixed={"phi": fit.predict("phi")["lower"][0]}).fit()
    assert_allclose(fit.abundance()[["estimate", "se"]], known.abundance()[["estimate", "se"]], rtol=1e-4)
    assert (fit.abundance()["lower"] < known.abundance()["lower"]).all()
    assert (fit.abundance()["lower"] < released.abundance()["estimate"] + 0.5).all()
    assert fit.predict("p")["upper"][0] > known.predict("p")["upper"][0]
    assert fit.predict("p")["upper"][0] == pytest.approx(fit.profile("p")["upper"][0], abs=0.015)


def test_a_boundary_that_the_data_hold_firmly_changes_no_other_interval():
    frame = NEVER_DIED.assign(freq=50)
    free, known = (crf.cjs("", frame, **options).fit().predict("p") for options in ({}, {"fixed": {"phi": 1}}))
    assert_allclose(free, known, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_fit_takes_a_shorter_way_to_nearly_the_same_limits(monkeypatch, seed):
    moves = [[0.8, 0.2, 0, 0], [0.1, 0.7, 0.2, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.3, 0.7]]
    data = crf.simulate(
        crf.cjs, {"phi": 0.8, "p": 0.5, "psi": moves, "alpha": [0.25] * 4}, 1500, n_occasions=6, seed=seed
    )
    monkeypatch.setattr(real_profiles, "MOST_WORK", 0)
    fit = crf.cjs("phi ~ state; p ~ state", data).fit()
    quick, exact = fit.predict("psi"), fit.profile("psi")
    rows = quick["note"] == "boundary"
    assert rows.sum() >= 4
    assert_allclose(quick["upper"][rows], exact["upper"][rows], rtol=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_lower_limit_is_n_just_where_the_likelihood_allows_it(seed):
    data = crf.simulate(crf.closed, {"p": 0.35}, 35, n_occasions=6, seed=seed)
    fit, n = crf.closed("", data).fit(), data.n_animals
    captures = data.counts()["caught"].sum()
    at_n = (
        special.gammaln(n + 1)
        + captures * np.log(captures / (6 * n))
        + (6 * n - captures) * np.log1p(-captures / (6 * n))
    )
    assert (fit.population_size()["lower"][0] == n) == (fit.llf - at_n < DROP)
    if abs(fit.llf - at_n - DROP) > 0.5:
        conditional = crf.closed("", data, likelihood="conditional").fit()
        assert (conditional.population_size()["lower"][0] == n) == (fit.llf - at_n < DROP)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_a_total_that_was_caught_whole_has_both_limits(likelihood):
    frame = pd.DataFrame({"ch": ["1111", "1101", "1011", "1111"], "sex": list("FFMM"), "freq": 3})
    row = crf.closed("", frame, groups="sex", likelihood=likelihood).fit().population_size([]).iloc[0]
    assert row["lower"] == 12 <= row["estimate"] < row["upper"] < 13


@pytest.mark.parametrize(("seed", "low", "high"), [(3, 0, 2), (1, 2.5, 5.5), (5, 6, 99)])
def test_averaged_limits_span_those_of_the_models_with_support(seed, low, high):
    data = crf.simulate(crf.closed, {"p": 0.25, "c": 0.33}, 400, n_occasions=5, seed=seed)
    models = crf.select(crf.closed, data, p=["1", "c"])
    delta, (best, other) = models.table["delta"][1], models.fits
    tables = [best.population_size()]
    if (allowed := 2 * DROP - max(delta - 2, 0)) > 0:
        tables.append(other.population_size(alpha=stats.chi2.sf(allowed, 1)))
    rows, averaged = pd.concat(tables), models.population_size().iloc[0]
    assert low < delta < high
    assert_allclose([averaged["lower"], averaged["upper"]], [rows["lower"].min(), rows["upper"].max()])


@pytest.mark.parametrize("seed", range(3))
def test_the_average_of_one_model_has_its_limits(seed):
    fit = crf.cjs("phi ~ time", sparse(seed)).fit()
    for table in (lambda x: x.predict("phi"), lambda x: x.abundance()):
        assert_allclose(table(crf.compare([fit]))[["lower", "upper"]], table(fit)[["lower", "upper"]], atol=1e-6)


def test_a_weighty_model_with_no_upper_bound_leaves_the_average_without_one():
    frame = pd.DataFrame({"ch": ["1000", "0100", "0010", "0001", "1100", "0101"], "freq": [7, 8, 9, 10, 2, 1]})
    row = crf.select(crf.closed, frame, p=["1", "c"]).population_size().iloc[0]
    assert "unbounded" in row["note"]
    assert 37 < row["lower"] < row["estimate"] < row["upper"] == np.inf


def test_rows_that_the_fit_says_nothing_about_leave_the_profiles_of_the_others_alone():
    """No animal is recaptured in the youngest class, so the table has such rows to drop."""
    frame = sparse(0).to_frame()
    frame["born"] = np.resize([0, 0, 1, 3], len(frame))
    model = crf.cjs("p ~ time + age_class", frame, age_bins=[0, 1, 3], initial_age="born")
    table = model.fit().profile("p")
    alone = model.fit().profile("p", table.iloc[[3], :2])
    assert_allclose(table[["lower", "upper"]].iloc[[3]], alone[["lower", "upper"]], atol=1e-3)
    assert (table["upper"] - table["lower"] > 2 * model.fit().predict("p")["se"]).all()


def test_a_search_that_cannot_set_out_gives_no_limit():
    likelihood = crf.cjs("", sparse(0))._likelihood
    share = tilting.Composed(lambda x: (x, np.nan, 0.0), likelihood.probes.reals.cell(0))
    walk = tilting.Walk(likelihood.start, likelihood.basis, DROP)
    assert np.isnan(tilting.highest(likelihood, share, likelihood.value(likelihood.start), DROP, walk).share)


@pytest.mark.parametrize(("seed", "time", "sex"), [(53, 1, "F"), (190, 3, "M"), (200, 1, "F")])
def test_a_profile_with_branches_gives_the_furthest_limit(seed, time, sex):
    animals = pd.DataFrame({"sex": ["F", "M"]})
    data = crf.simulate(crf.cjs, {"phi": 0.9, "p": 0.7}, 30, n_occasions=5, seed=seed, animals=animals)
    model = crf.cjs("phi ~ time + sex; p ~ sex + Time", data)
    fit = model.fit()
    limit = fit.predict("phi").set_index(["time", "sex"]).loc[(time, sex), "lower"]
    row = model.design("phi", {"time": time, "sex": sex}).reindex(columns=fit.params.index, fill_value=0).to_numpy()[0]

    def held_fall(others):
        return fit.llf - model.loglike(np.append(special.logit(limit) - row[1:] @ others, others))

    starts = np.random.default_rng(0).normal(0, 2, (12, len(row) - 1))
    assert min(optimize.minimize(held_fall, start).fun for start in starts) == pytest.approx(DROP, abs=0.01)


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
def test_a_narrow_peak_beside_a_broad_rival_has_its_limit():
    truth = {"p": {"state == 'A'": 0.2, "state == 'B'": 0.4}, "psi": [[0.7, 0.3], [0.2, 0.8]], "alpha": [0.4, 0.6]}
    rng = np.random.default_rng([1, 137, *b"sparse_closed_states"])
    data = crf.simulate(crf.closed, truth, 60, n_occasions=6, seed=rng)
    fit = crf.closed("p ~ state", data).fit()
    leaving = "state == 'A' and tostate == 'B'"
    held = {"psi": {leaving: fit.predict("psi").query(leaving)["lower"].item()}}
    assert fit.llf - crf.closed("p ~ state", data, fixed=held).fit().llf == pytest.approx(DROP, abs=0.05)


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
def test_a_count_that_a_boundary_lets_grow_without_end_has_no_upper_limit():
    """Four animals were caught once each. Their p is put at 1, but any p down to 0 fits nearly as well."""
    histories = ["100000", "010000", "001000", "000100", "000010", "000001", "110000", "101000", "000011"]
    common = pd.DataFrame({"ch": histories, "freq": [17, 12, 11, 7, 18, 11, 1, 2, 2], "site": "a"})
    rare = pd.DataFrame({"ch": histories[2:6], "freq": 1, "site": "b"})
    fit = crf.popan("p ~ site; entry ~ Time", pd.concat([common, rare], ignore_index=True), groups="site").fit()
    counts = fit.abundance(by="site")
    assert np.isinf(fit.abundance()["upper"]).all()
    assert fit.predict("p")["lower"].iloc[1] < 1e-4
    assert np.isinf(counts.loc[counts["site"] == "b", "upper"]).all()
    assert (counts.loc[counts["site"] == "a", "upper"] < 1e4).all()

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from surveys import fitted, survey

import crformula as crf

DROP = stats.chi2.ppf(0.95, 1) / 2


def m0_profile(size, data):
    captures, trials = data.counts()["caught"].sum(), size * data.n_occasions
    orderings = special.gammaln(size + 1) - special.gammaln(size - data.n_animals + 1)
    return orderings + captures * np.log(captures / trials) + (trials - captures) * np.log1p(-captures / trials)


def test_the_size_agrees_with_the_closed_form():
    data = survey("closed")
    fit = crf.closed("", data).fit()
    row = fit.profile("N").iloc[0]
    for end, bracket in (("lower", (data.n_animals, row["estimate"])), ("upper", (row["estimate"], 1000))):
        assert row[end] == pytest.approx(
            optimize.brentq(lambda size: m0_profile(size, data) - fit.llf + DROP, *bracket)
        )


def test_a_size_on_its_boundary_starts_at_n():
    data = crf.read(pd.DataFrame({"ch": ["1111", "1101", "0110", "1010"], "freq": 5}))
    fit = crf.closed("", data).fit()
    row = fit.profile("N").iloc[0]
    assert row["lower"] == 20
    assert m0_profile(row["upper"], data) == pytest.approx(fit.llf - DROP, abs=1e-4)


def test_an_unbounded_size_has_only_a_lower_limit():
    rising = pd.DataFrame({"ch": ["1000", "0100", "0010", "0001", "1100"], "freq": [8, 9, 9, 10, 2]})
    row = crf.closed("c ~ 1", rising).fit().profile("N").iloc[0]
    assert 38 < row["lower"] < 500
    assert row["upper"] == np.inf


@pytest.mark.parametrize(("family", "formulas"), [(crf.cjs, "p ~ time"), (crf.popan, "lambda ~ 1")])
def test_fixing_a_coefficient_at_its_limit_costs_the_allowed_drop(family, formulas):
    data = survey("popan-lambda")
    fit = family(formulas, data).fit()
    for limit in fit.profile("phi.Intercept")[["lower", "upper"]].to_numpy()[0]:
        assert family(formulas, data, fixed={"phi": special.expit(limit)}).fit().llf == pytest.approx(
            fit.llf - DROP, abs=1e-4
        )


def test_a_coefficient_on_a_boundary_is_open_on_that_side():
    frame = pd.DataFrame({"ch": ["1111", "1011", "1101", "0111", "0101"], "freq": 6})
    fit = crf.cjs("", frame).fit()
    row = fit.profile("phi.Intercept").iloc[0]
    assert (row["upper"], row["note"]) == (np.inf, "boundary")
    assert crf.cjs("", frame, fixed={"phi": special.expit(row["lower"])}).fit().llf == pytest.approx(
        fit.llf - DROP, abs=1e-4
    )


def test_a_profile_follows_the_edge_of_the_valid_region():
    data = crf.simulate(crf.popan, {"phi": 0.8, "p": 0.5, "lambda": 0.8}, 300, n_occasions=5, seed=4)
    fit = crf.popan("lambda ~ 1", data).fit()
    lower = fit.profile("lambda.Intercept")["lower"].iloc[0]
    assert crf.popan("", data, fixed={"lambda": np.exp(lower)}).fit().llf == pytest.approx(fit.llf - DROP, abs=1e-3)


def test_each_group_has_its_row():
    assert fitted("closed").profile("N")["sex"].tolist() == ["F", "M"]


def test_what_has_no_profile():
    with pytest.raises(crf.FormulaError, match="likelihood='full'"):
        fitted("huggins").profile("N")
    with pytest.raises(crf.FormulaError, match="Did you mean 'p.Intercept'"):
        fitted("huggins").profile("p.intercept")


def best_fall(fit, name, value):
    """With one coefficient held, by plain searches from many starts."""
    at, model = fit.params.index.get_loc(name), fit.model

    def fall(others):
        theta = np.insert(others, at, value)
        return fit.llf - model.loglike(theta), -np.delete(model.score(theta), at)

    starts = np.delete(model.start_params, at) + np.random.default_rng(0).normal(0, 1, (16, len(fit.params) - 1))
    return np.nanmin([optimize.minimize(fall, start, jac=True).fun for start in starts])


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning", "ignore::RuntimeWarning")
def test_the_limits_of_a_size_follow_the_best_branch():
    """A larger N fits by a p that rises with time, though the optimum has one that falls."""
    data = crf.simulate(crf.popan, {"p": 0.35, "phi": 0.8, "f": 0.2}, 80, n_occasions=7, seed=68)
    fit = crf.popan("p ~ Time", data).fit()
    upper = fit.profile("N")["upper"].item()
    assert best_fall(fit, "N.log_unseen", np.log(upper - data.n_animals)) == pytest.approx(DROP, abs=0.01)
    assert fit.profile("N.log_unseen")["upper"].item() == pytest.approx(np.log(upper - data.n_animals), abs=1e-3)
    size, height = fit.plot("profile").lines[0].get_data()
    assert height[(size > fit.population_size()["estimate"].item()) & (size < upper)].min() > -DROP


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
@pytest.mark.parametrize("table", ["predict", "profile"])
def test_the_limits_of_a_probability_follow_the_best_branch(table):
    truth = {"p": {"state == 'A'": 0.5, "state == 'B'": 0.3}, "psi": [[0.8, 0.2], [0.2, 0.8]], "phi": 0.8}
    data = crf.simulate(crf.cjs, truth | {"alpha": [0.5, 0.5]}, 40, n_occasions=6, states=["A", "B"], seed=418)
    formulas, leaving = "p ~ state; phi ~ state", "state == 'A' and tostate == 'B'"
    fit = crf.cjs(formulas, data).fit()
    held = {"psi": {leaving: getattr(fit, table)("psi").query(leaving)["upper"].item()}}
    assert fit.llf - crf.cjs(formulas, data, fixed=held).fit(starts=14).llf == pytest.approx(DROP, abs=0.02)

"""The likelihood of models with random terms, against plain versions of its integrals."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from surveys import survey

import crformula as crf

SITES = pd.DataFrame({"site": list("abcdef"), "mass": [3.0, 1, 4, 1.5, 9, 2.6]})


@pytest.fixture(scope="module")
def birds():
    truth = {"phi": 0.7, "p": 0.5, "phi.time": 0.8, "phi.site": 0.7, "p.id": 1.0}
    return crf.simulate(crf.cjs, truth, 300, n_occasions=6, animals=SITES, seed=2)


def plain_cjs(history, phi, p):
    first, last, chi = history.index("1"), history.rindex("1"), 1.0
    for _ in range(len(history) - 1 - last):
        chi = 1 - phi + phi * (1 - p) * chi
    between = history[first + 1 : last + 1]
    return chi * phi ** len(between) * p ** between.count("1") * (1 - p) ** between.count("0")


def test_individual_effects_are_integrated_exactly():
    table = pd.DataFrame({"ch": ["11011", "10000", "01100", "00101"], "freq": [2, 3, 1, 4]})

    def chance(z, history):
        return plain_cjs(history, special.expit(0.8 + 1.3 * z), special.expit(0.2)) * stats.norm.pdf(z)

    logs = [np.log(integrate.quad(chance, -9, 9, args=(history,))[0]) for history in table["ch"]]
    assert crf.cjs("phi ~ (1|id)", table).loglike([0.8, 0.2, np.log(1.3)]) == pytest.approx(table["freq"] @ logs)


def test_two_individual_effects_are_independent():
    table = pd.DataFrame({"ch": ["11011", "10000", "01100"]})
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    phi, p = special.expit(0.8 + 0.6 * z)[:, None], special.expit(0.2 + 0.9 * z)
    plain = sum(np.log(weights @ plain_cjs(history, phi, p) @ weights / (2 * np.pi)) for history in table["ch"])
    model = crf.cjs("phi ~ (1|id); p ~ (1|id)", table)
    assert model.loglike([0.8, 0.2, np.log(0.6), np.log(0.9)]) == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(
    ("family", "formulas", "options"),
    [
        (crf.closed, "p ~ c + (1|id); psi ~ (1|id)", {"likelihood": "conditional"}),
        (crf.popan, "phi ~ (1|id); f ~ 1", {"likelihood": "conditional"}),
        (crf.stopover, "arrival ~ Time + (1|id)", {"likelihood": "conditional", "links": {"arrival": "cumulative"}}),
    ],
)
def test_histories_sum_to_one(family, formulas, options):
    histories = ["".join(history) for history in product("0AB", repeat=3)][1:]
    model = family(formulas, crf.read(pd.DataFrame({"ch": histories})), nodes=21, **options)
    params = model.start_params + np.random.default_rng(0).normal(0, 0.2, model.nparams)
    assert np.exp(model.loglikeobs(params)).sum() == pytest.approx(1)


def plain_laplace(fixed, coefficients_at, size):
    """From a model with a fixed effect for each level. `coefficients_at` is linear in the standard normal effects."""
    origin = coefficients_at(np.zeros(size))
    slopes = np.array([coefficients_at(z) - origin for z in np.eye(size)])

    def information(z):
        return np.eye(size) - slopes @ fixed.hessian(coefficients_at(z)) @ slopes.T

    z = optimize.root(
        lambda z: z - slopes @ fixed.score(coefficients_at(z)), np.zeros(size), jac=information, tol=1e-12
    ).x
    return fixed.loglike(coefficients_at(z)) - z @ z / 2 - np.linalg.slogdet(information(z))[1] / 2


def test_separate_groups_agree_with_a_plain_laplace(birds):
    plain = plain_laplace(crf.cjs("phi ~ 0 + site", birds), lambda z: np.append(0.7 + 0.6 * z, 0.1), 6)
    assert crf.cjs("phi ~ (1|site)", birds).loglike([0.7, 0.1, np.log(0.6)]) == pytest.approx(plain, abs=1e-8)


def test_crossed_terms_agree_with_a_plain_laplace(birds):
    fixed = crf.cjs("phi ~ 0 + site; p ~ 0 + time", birds)
    plain = plain_laplace(fixed, lambda z: np.append(0.7 + 0.6 * z[:6], 0.1 + 0.4 * z[6:]), 11)
    model = crf.cjs("phi ~ (1|site); p ~ (1|time)", birds)
    assert model.loglike([0.7, 0.1, np.log(0.6), np.log(0.4)]) == pytest.approx(plain, abs=1e-8)


def test_the_never_caught_are_integrated_too():
    data = survey("closed")
    plain = plain_laplace(crf.closed("p ~ 0 + time", data), lambda z: np.append(-1 + 0.5 * z, 3.5), 6)
    assert crf.closed("p ~ (1|time)", data).loglike([-1, np.log(0.5), 3.5]) == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize("formulas", ["phi ~ mass + (1|site)", "phi ~ s(mass) + (1|time); p ~ (1|id)"])
def test_derivatives_match_finite_differences(birds, formulas):
    model = crf.cjs(formulas, birds, nodes=15 if "id" in formulas else None)
    params, steps = model.start_params + 0.05, 1e-4 * np.eye(model.nparams)
    slopes = [(model.loglike(params + step) - model.loglike(params - step)) / 2e-4 for step in steps]
    bends = [(model.score(params + step) - model.score(params - step)) / 2e-4 for step in steps]
    assert model.score(params) == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    assert model.hessian(params) == pytest.approx(np.array(bends), rel=1e-3, abs=2e-3)


def test_errors_come_from_the_marginal_hessian(birds):
    fit = crf.cjs("phi ~ (1|time) + (1|site)", birds).fit()
    assert list(fit.params.index) == ["phi.Intercept", "p.Intercept", "phi.time.log_sd", "phi.site.log_sd"]
    assert (fit.npar, fit.llf) == (4, pytest.approx(fit.model.loglike(fit.params)))
    assert fit.cov_params().to_numpy() == pytest.approx(np.linalg.inv(-fit.hessv), rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_id_on_p_is_logit_normal_heterogeneity(likelihood):
    data = crf.simulate(crf.closed, {"p": 0.3, "p.id": 1.0}, 200, n_occasions=7, seed=1)
    term = crf.closed("p ~ time + (1|id)", data, likelihood=likelihood).fit()
    option = crf.closed("p ~ time", data, heterogeneity="logit-normal", likelihood=likelihood).fit()
    assert (term.llf, term.npar) == (pytest.approx(option.llf, abs=1e-8), option.npar)
    assert term.population_size().to_numpy() == pytest.approx(option.population_size().to_numpy(), rel=1e-6)
    assert term.random_sd()["se"].item() == pytest.approx(option.predict("sigma")["se"].item(), rel=1e-6)


@pytest.mark.parametrize("term", ["time", "id"])
def test_a_sigma_fixed_at_zero_gives_the_plain_model(birds, term):
    fit = crf.cjs(f"phi ~ (1|{term})", birds, fixed={f"phi.{term}": 0}).fit()
    assert (fit.llf, fit.npar) == (pytest.approx(crf.cjs("", birds).fit().llf), 2)
    assert fit.random_sd()["note"].item() == "fixed"


def test_merged_rows_give_the_same_fit(birds):
    table = birds.to_frame()
    single = table.loc[table.index.repeat(table["freq"].astype(int))].drop(columns="freq")
    merged, apart = (crf.cjs("phi ~ s(mass); p ~ (1|id)", data, nodes=31).fit() for data in (birds, single))
    assert merged.llf == pytest.approx(apart.llf, abs=1e-6)


def test_nested_groups_are_two_terms(birds):
    table = birds.to_frame().assign(region=lambda rows: np.where(rows["site"] < "d", "north", "south"))
    nested, spelled_out = crf.cjs("phi ~ (1|region/site)", table), crf.cjs("phi ~ (1|region) + (1|site)", table)
    assert nested.exog_names[2:] == ["phi.region.log_sd", "phi.region:site.log_sd"]
    assert nested.loglike(nested.start_params) == pytest.approx(spelled_out.loglike(nested.start_params))


@pytest.mark.parametrize(
    ("name", "formulas", "options", "reason"),
    [
        ("cjs", "phi ~ (Time|sex)", {}, "Only intercepts"),
        ("cjs", "phi ~ (1||sex)", {}, "A factor must follow"),
        ("cjs", "phi ~ (1|sex + time)", {}, "A factor must follow"),
        ("cjs", "phi ~ sex * (1|time)", {}, "term of its own"),
        ("cjs", "phi ~ sex - (1|time)", {}, "term of its own"),
        ("cjs", "phi ~ (1|time) +", {}, "incomplete"),
        ("cjs", "phi ~ (1|time) + (1 | time)", {}, "appears twice"),
        ("cjs", "phi ~ time + (1|time)", {}, "already fit"),
        ("cjs", "phi ~ time + s(Time)", {}, "already fit"),
        ("cjs", "phi ~ (1|sex/id)", {}, "stands alone"),
        ("cjs", "phi ~ (1|sites)", {}, "not a variable"),
        ("cjs", "phi ~ (1|time)", {"links": {"phi": "identity"}}, "needs a link"),
        ("cjs", "phi ~ (1|time)", {"fixed": {"phi": 0.7}}, "would change nothing"),
        ("cjs", "phi ~ (1|time)", {"fixed": {"phi.tim": 0.7}}, "Did you mean 'phi.time'"),
        ("cjs", "phi ~ (1|time)", {"nodes": 41}, "Neither is used"),
        ("cjs-states", "phi ~ (1|id); p ~ (1|id); psi ~ (1|id)", {}, "two formulas at most"),
        ("closed", "p ~ (1|id)", {"heterogeneity": "logit-normal"}, "the same thing"),
        ("closed", "p ~ (1|sex)", {}, "never caught"),
        ("popan", "entry ~ (1|id)", {}, "no meaning"),
        ("popan", "f ~ (1|id)", {}, "describes the population"),
        ("popan", "lambda ~ (1|time)", {}, "Model f or seniority"),
        ("robust", "p ~ (1|id)", {}, "missed before"),
        ("robust", "f0 ~ (1|period)", {}, "no random terms"),
    ],
)
def test_what_cannot_be_fitted_rightly_is_refused(name, formulas, options, reason):
    with pytest.raises(crf.FormulaError, match=reason):
        getattr(crf, name.partition("-")[0])(formulas, survey(name), **options)


def test_a_level_for_each_animal_must_be_called_id():
    table = pd.DataFrame({"ch": ["110", "101", "111", "100"], "ring": list("abcd")})
    with pytest.raises(crf.FormulaError, match=r"Write \(1\|id\)"):
        crf.cjs("p ~ (1|ring)", table)


def test_a_column_id_that_repeats_is_not_passed_over():
    table = pd.DataFrame({"ch": ["110", "101", "111", "100"], "ring": list("abca")})
    data = crf.Captures(replace(study := crf.read(table)._study, covariates={"id": study.covariates["ring"]}))
    with pytest.raises(crf.FormulaError, match="same value in the column 'id'"):
        crf.cjs("p ~ (1|id)", data)


def test_a_coarse_quadrature_is_reported(birds):
    with pytest.warns(crf.EstimationWarning, match=r"Refit with nodes=\d+"):
        crf.cjs("p ~ (1|id)", birds, nodes=11).fit()


def test_laplace_on_pairs_is_reported():
    pairs = pd.DataFrame({"pair": range(150)})
    data = crf.simulate(
        crf.cjs, {"phi": 0.7, "p": 0.8, "phi.pair": 1.5}, [300, 0, 0, 0], n_occasions=5, animals=pairs, seed=1
    )
    with pytest.warns(crf.EstimationWarning, match="Laplace's approximation leaves"):
        crf.cjs("phi ~ (1|pair)", data).fit()


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_a_vanishing_mode_lends_no_false_likelihood(seed):
    """On these 40 animals Laplace's approximation rises by about 5 where the mode of the effects flattens out."""
    kinds = pd.DataFrame({"sex": list("FMFMFM"), "mass": [1, 2, 3, 4.5, 6, 2.2]})
    data = crf.simulate(crf.cjs, {"phi": 0.85, "p": 0.3}, 40, seed=seed, animals=kinds, times=[0, 1, 3, 4, 4.5, 7])
    fit = crf.cjs("phi ~ (1|time)", data).fit()
    assert fit.converged
    assert fit.llf == pytest.approx(crf.cjs("", data).fit().llf, abs=1e-4)
    assert fit.llf < crf.cjs("phi ~ time", data).fit().llf


def plain_marginal(table, params, n_draws=40_000):
    """For `phi ~ (1|time)` with the cloglog link and a constant p, averaged over draws of the effects."""
    z = np.random.default_rng(0).standard_normal((4, n_draws))
    phi, p = -np.expm1(-np.exp(params.iloc[0] + np.exp(params.iloc[2]) * z)), special.expit(params.iloc[1])
    chi = [np.ones(n_draws)]
    for survival in phi[::-1]:
        chi.insert(0, 1 - survival + survival * (1 - p) * chi[0])
    chance = np.ones(n_draws)
    for history, count in zip(table["ch"], table["freq"], strict=True):
        first, last = history.index("1"), history.rindex("1")
        between = history[first + 1 : last + 1]
        own = chi[last] * phi[first:last].prod(axis=0) * p ** between.count("1") * (1 - p) ** between.count("0")
        chance *= own**count
    return np.log(chance.mean())


def test_a_poor_peak_does_not_hide_a_higher_likelihood_where_laplace_breaks_down():
    """The only true peak of the approximation has phi = 1 and a log-likelihood of -84.33."""
    counts = {"00010": 4, "00011": 9, "00100": 4, "00101": 1, "00110": 3, "00111": 4, "01000": 6, "01001": 1}
    counts |= {"01010": 3, "01011": 3, "10000": 1, "11000": 4, "11001": 1, "11010": 3, "11011": 3}
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    with pytest.warns(crf.EstimationWarning, match="Use a fixed factor"):
        fit = crf.cjs("phi ~ (1|time)", table, links={"phi": "cloglog"}).fit()
    assert not fit.converged
    assert plain_marginal(table, fit.params) > -84.33 + 2


@pytest.mark.filterwarnings("ignore:The optimum could not be verified")
def test_a_fit_keeps_the_mode_that_gave_its_likelihood():
    """Survival near 1 in all years but one gives the effects two modes."""
    data = crf.simulate(crf.cjs, {"phi": [0.95, 0.95, 0.95, 0.2, 0.9], "p": 0.3}, 50, n_occasions=6, seed=5)
    fit = crf.cjs("phi ~ (1|time)", data).fit()
    assert fit.model._likelihood.value(fit._fit.solution.theta) == pytest.approx(fit.llf, abs=1e-6)

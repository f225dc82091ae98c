"""Real parameters and what follows from them, with errors from the numerical delta method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain.cases import CUMULATIVE, Case, nudged
from plain.chain import Condition
from plain.fits import assert_estimates, at_estimate, fitted
from scipy.special import expit, logit

import crformula as crf


def test_probabilities_and_their_intervals():
    fit, plain = fitted("cjs")
    table = fit.predict("p", {"mass": [-1, 2]})
    assert len(table) == 8
    assert_estimates(table, fit, [plain.real("p", row) for row in table.to_dict("records")])
    reach = 1.959964 * table.se / (table.estimate * (1 - table.estimate))
    assert_allclose([table.lower, table.upper], expit([logit(table.estimate) - reach, logit(table.estimate) + reach]))


def test_a_covariate_stands_at_its_mean_over_animals():
    fit, plain = fitted("pradel")
    mean = np.average([a["mass"] for a in plain.animals], weights=[abs(a["freq"]) for a in plain.animals])
    assert_estimates(fit.predict("p"), fit, [plain.real("p", {"mass": mean})])


def test_multinomials_include_their_reference_cells():
    fit, plain = fitted("closed-states")
    animal = plain.animals[0]
    assert_estimates(fit.predict("alpha"), fit, [x for _, x in plain.settle(animal, 0, Condition("here"))])
    moves = [x for state in "AB" for _, x in plain.move(animal, 0, Condition("here", state))]
    assert_estimates(fit.predict("psi").sort_values(["state", "tostate"]), fit, moves)


@pytest.mark.parametrize("name", ["popan", "popan-states"])
def test_growth_recruitment_seniority_and_entry(name):
    fit, plain = fitted(name)
    for quantity in ("lambda", "seniority", "entry", *["f"] * (name == "popan")):
        table, values = fit.predict(quantity), []
        for row in table.to_dict("records"):
            t, (entering, alive, surviving) = plain.labels.index(row["time"]), plain.project(plain.animals[0] | row)
            if quantity == "entry":
                values.append(entering[t])
                continue
            growth, phi = ((x / alive[t]) ** (1 / plain.gap(t)) for x in (surviving[t] + entering[t + 1], surviving[t]))
            values.append({"lambda": growth, "f": growth - phi, "seniority": phi / growth}[quantity])
        assert_estimates(table, fit, values)


@pytest.mark.parametrize("gross", [False, True])
@pytest.mark.parametrize(("name", "by"), [("popan", "sex"), ("popan-states", "state"), ("pradel", None)])
def test_births(name, by, gross):
    fit, plain = fitted(name)
    table, totals, variances = fit.births(by, gross=gross), [], []
    groups = dict(plain.groups())
    stands_for = {
        id(a): 1 + plain.n_unseen(label) / sum(abs(b["freq"]) for b in animals)
        if plain.full
        else 1 / plain.ever_caught(a)
        for label, animals in groups.items()
        for a in animals
    }
    entering = {id(animal): plain.project(animal)[0] for animal in plain.animals}
    for row in table.to_dict("records"):
        t, total, variance = plain.labels.index(row["time"]), 0, 0
        for animal in groups[row.get("sex", "")]:
            share, weight = 0, stands_for[id(animal)]
            for h, chance in plain.entrants(animal, t):
                s = plain.survival(animal, t - 1, h)
                share += chance * (row.get("state", h.state) == h.state) * (np.log(s) / (s - 1) if gross else 1)
            share *= entering[id(animal)][t]
            total += abs(animal["freq"]) * weight * share
            variance += 0 if plain.full else abs(animal["freq"]) * weight * (weight - 1) * share**2
        totals.append(total)
        variances.append(variance)
    assert_estimates(table, fit, totals, at_estimate(variances))


def test_equilibrium():
    case = Case("cjs", "psi ~ state:tostate + sex", {"times": [1, 2, 3]})
    truth = {"phi": 0.8, "p": 0.7, "psi": [[0.5, 0.4, 0.1], [0.2, 0.6, 0.2], [0.3, 0.1, 0.6]]}
    frame = crf.simulate(crf.cjs, truth, 1500, animals={"sex": ["F", "M"]}, seed=1, **case.design).to_frame()
    fit = case.model(frame).fit()
    plain, table, values = case.plain(frame, fit.model.exog_names, nudged(fit.params)), fit.equilibrium(), []
    for row in table.to_dict("records"):
        psi = np.array(
            [[x for _, x in plain.move(plain.animals[0] | row, 0, Condition("here", state))] for state in "ABC"]
        )
        values.append(np.linalg.matrix_power(psi.transpose(2, 0, 1), 200)[:, 0, "ABC".index(row["state"])])
    assert len(table) == 6
    assert_estimates(table, fit, values)


def mean_stay(plain, season, tenure=0):
    animal = plain.animals[0] | {"ch": "." * plain.T}
    mass, total = list(plain.attend(animal, season, Condition("waiting", mixture=1, tenure=tenure))), 0
    for t in season:
        total += sum(x for h, x in mass if h.where == "here")
        mass = [(to, x * chance) for h, x in mass for to, chance in plain.step(animal, t, h)] if t < season[-1] else []
    return total


@pytest.mark.parametrize("name", ["stopover", "stopover-states", "seasons-states"])
def test_stopover_duration(name):
    fit, plain = fitted(name)
    assert_estimates(fit.stopover_duration(), fit, [mean_stay(plain, season) for season in plain.seasons])


def test_stopover_duration_averages_over_the_tenures_attending():
    fit, plain = fitted("seasons")
    prior, values = plain.posterior({"ch": "." * plain.T, "freq": 1}), []
    for season in plain.seasons:
        attending = [(h.tenure, x) for h, x in prior[season[0]].items() if h.where in ("here", "waiting")]
        values.append(sum(x * mean_stay(plain, season, k) for k, x in attending) / sum(x for _, x in attending))
    assert_estimates(fit.stopover_duration(), fit, values)


def test_cumulative_arrival():
    case, truth = Case("stopover", "arrival ~ Time", **CUMULATIVE), {"phi": 0.7, "p": 0.5}
    truth["arrival"] = [0.1, 0.3, 0.35, 0.2, 0.05]
    frame = crf.simulate(crf.stopover, truth, 800, n_occasions=5, seed=1).to_frame()
    fit = case.model(frame).fit()
    plain = case.plain(frame, fit.model.exog_names, nudged(fit.params))
    assert_estimates(fit.predict("arrival"), fit, plain.real.shares("arrival", [{"Time": t} for t in range(5)]))


@pytest.mark.parametrize("name", ["cjs", "closed", "popan-states", "robust-huggins", "seasons"])
def test_estimates_are_a_maximum_of_the_plain_likelihood(name):
    fit, plain = fitted(name)
    values = plain.loglike()
    assert fit.llf == pytest.approx(values[0], abs=1e-8)
    assert values.max() < values[0] + 1e-8
    assert_allclose(fit.cov_params() @ -fit.model.hessian(fit.params), np.eye(len(fit.params)), atol=1e-6)

"""Plain logits, age classes across gaps and losses on capture, against truths simulated without the package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import crformula as crf

TIMES = np.array([2000, 2001, 2004, 2005, 2007, 2010])
LOGIT = {"links": {"psi": "logit"}}


def read(caught, lost=False, covariates=None, **design):
    histories = ["".join(row) for row in caught.astype(int).astype(str)]
    frame = pd.DataFrame({"ch": histories, "freq": np.where(lost, -1, 1), **(covariates or {})})
    return crf.read(frame[caught.any(axis=1)], **design)


def assert_recovers(table, truth):
    assert len(table) == np.size(truth)
    assert (abs(table.estimate - truth) < 3.5 * table.se).all(), table


def three_states(psi, n=600):
    return crf.simulate(crf.cjs, {"phi": 0.85, "p": 0.7, "psi": psi}, n, n_occasions=4, seed=1)


def test_each_move_has_its_own_logit_and_staying_takes_the_rest():
    fit = crf.cjs("psi ~ Time", three_states([[0.5, 0.3, 0.2], [0.2, 0.6, 0.2], [0.3, 0.2, 0.5]]), **LOGIT).fit()
    table = fit.predict("psi")
    move = expit(fit.params["psi.Intercept"] + fit.params["psi.Time"] * table.Time)
    assert_allclose(table.estimate, np.where(table.state == table.tostate, 1 - 2 * move, move))


@pytest.mark.parametrize("n", [50, 600])
def test_staying_put_stops_at_zero(n):
    data = three_states([[0, 0.5, 0.5], [0.2, 0.6, 0.2], [0.3, 0.2, 0.5]], n)
    fit = crf.cjs("", data, **LOGIT).fit()
    assert fit.llf == pytest.approx(crf.cjs("", data).fit().llf, abs=1e-3)
    assert 0 <= fit.predict("psi", {"state": "A", "tostate": "A"}).estimate[0] < 1e-4


@pytest.mark.parametrize("fixed", [{}, {"entry": {"time == 2": 0.5}}])
def test_a_logit_for_each_entry_is_the_same_saturated_model(fixed):
    data = crf.simulate(crf.popan, {"phi": 0.8, "p": 0.5, "f": 0.3}, 500, n_occasions=6, seed=1)
    own, multinomial = (crf.popan("entry ~ time", data, fixed=fixed, links=x).fit() for x in ({"entry": "logit"}, {}))
    for column in ("estimate", "se"):
        assert_allclose(own.predict("entry")[column], multinomial.predict("entry")[column], atol=1e-4)


def ageing_animals(rates, edges, initial_ages):
    """Who is alive and marked on each occasion, if each quarter of a year has the survival of its age class."""
    rng, n = np.random.default_rng(1), 6000
    marked, born = TIMES[rng.integers(5, size=n)], rng.choice(initial_ages, n)
    classes = np.searchsorted(edges, born[:, None] + np.arange(40) / 4, side="right") - 1
    lived = np.cumprod(rng.random((n, 40)) < np.array(rates)[classes] ** 0.25, axis=1).sum(axis=1) / 4
    elapsed = TIMES - marked[:, None]
    return elapsed == 0, (elapsed >= 0) & (elapsed <= lived[:, None]), born, rng


@pytest.mark.parametrize("initial_ages", [[0], [0, 0.25, 1.5, 4]])
def test_cjs_splits_a_gap_at_the_edges_of_age_classes(initial_ages):
    rates, edges = [0.4, 0.7, 0.9], [0, 1, 2]
    first, alive, born, rng = ageing_animals(rates, edges, initial_ages)
    data = read(first | (alive & (rng.random(alive.shape) < 0.6)), covariates={"born": born}, times=TIMES)
    initial_age = "born" if len(initial_ages) > 1 else None
    assert_recovers(
        crf.cjs("phi ~ age_class", data, age_bins=edges, initial_age=initial_age).fit().predict("phi"), rates
    )


def test_robust_splits_a_gap_too():
    first, alive, _, rng = ageing_animals([0.4, 0.85], [0, 1], [0])
    caught = np.repeat(alive, 3, axis=1) & (rng.random((len(alive), 18)) < 0.4)
    caught &= (caught.reshape(-1, 6, 3).any(axis=2) & first).any(axis=1, keepdims=True)
    data = read(caught, times=TIMES, periods=[3] * 6)
    assert_recovers(crf.robust("phi ~ age_class", data, age_bins=[0, 1]).fit().predict("phi"), [0.4, 0.85])


def test_a_class_inside_a_gap_is_simulated_and_has_a_row():
    rates = {"age_class == '[0,1)'": 0.5, "age_class == '[1,2)'": 0.8, "age_class == '[2,inf)'": 0.9}
    data = crf.simulate(crf.cjs, {"phi": rates, "p": 1}, [20000, 0], times=[0, 3, 4], age_bins=[0, 1, 2], seed=1)
    assert data.truth["alive"][1] / 20000 == pytest.approx(0.5 * 0.8 * 0.9, abs=0.01)
    fixed = {"p": 1, "phi": {"age_class == '[0,1)'": 0.5}}
    table = crf.cjs("phi ~ age_class", data, age_bins=[0, 1, 2], fixed=fixed).fit().predict("phi")
    assert table.age_class.tolist() == ["[0,1)", "[1,2)", "[2,inf)"]
    assert_recovers(table[1:], [0.8, 0.9])


def test_age_keeps_its_value_at_the_start_of_an_interval():
    data = crf.simulate(crf.cjs, {"phi": "0.5 + 0.3 * (Age > 0)", "p": 1}, [20000, 0], times=[0, 3, 4], seed=1)
    assert data.truth["alive"][1] / 20000 == pytest.approx(0.5**3, abs=0.01)


def harvested(share_lost, size=6000, seed=1):
    """phi = 0.8 and f = 0.25 among the animals left. Gives the histories, the losses and the numbers alive."""
    rng, alive = np.random.default_rng(seed), np.ones(size, bool)
    caught, lost, numbers = np.zeros((size, 7), bool), np.zeros(size, bool), []
    for t in range(7):
        numbers.append(alive.sum())
        caught[:, t] = alive & (rng.random(len(alive)) < 0.4)
        lost |= caught[:, t] & (rng.random(len(alive)) < share_lost)
        alive &= ~lost
        born = rng.poisson(0.25 * alive.sum())
        alive = np.append(alive & (rng.random(len(alive)) < 0.8), np.ones(born, bool))
        caught, lost = np.pad(caught, [(0, born), (0, 0)]), np.pad(lost, (0, born))
    return caught, lost, numbers


@pytest.mark.parametrize(
    ("family", "formula"),
    [(crf.pradel, "f"), (crf.pradel, "lambda"), (crf.pradel, "seniority"), (crf.popan, "lambda"), (crf.popan, "entry")],
)
def test_removed_animals_recruit_no_more(family, formula):
    caught, lost, numbers = harvested(0.4)
    fit = family("entry ~ time" if formula == "entry" else f"{formula} ~ 1", read(caught, lost)).fit()
    for name, truth in {"f": 0.25, "lambda": 1.05, "seniority": 0.8 / 1.05}.items():
        assert_recovers(fit.predict(name), [truth] * (6 if formula == "entry" else 1))
    assert_recovers(fit.abundance(), numbers)


def test_a_harvest_of_one_sex_leaves_the_other_alone():
    (males, lost, _), (females, kept, _) = harvested(0.6), harvested(0, seed=2)
    sex = {"sex": ["M"] * len(males) + ["F"] * len(females)}
    fit = crf.pradel("f ~ sex", read(np.vstack([males, females]), np.append(lost, kept), sex)).fit()
    assert_recovers(fit.predict("f"), [0.25, 0.25])
    assert_allclose(fit.predict("entry").groupby("sex").estimate.sum(), 1)


def test_a_fit_with_losses_simulates_its_own_population():
    caught, lost, numbers = harvested(0.4)
    fit = crf.pradel("f ~ 1", read(caught, lost)).fit()
    again = fit.simulate(seed=1)
    assert_allclose(again.truth["alive"], numbers, rtol=0.07)
    assert_recovers(crf.pradel("f ~ 1", again).fit().predict("f"), fit.predict("f").estimate[0])


@pytest.mark.parametrize(
    ("file", "parameter", "llf", "estimates", "errors"),
    [
        ("logit_moves", "psi", -270.881128094, [0.57303558, 0.47590735], [0.08118453, 0.0638833]),
        ("age_classes", "phi", -226.776361271, [0.80540959, 0.69708948], [0.02925469, 0.05410342]),
        ("losses", "entry", -559.551035342, [0.46329734, 0.15378204], [0.04364148, 0.00870298]),
    ],
)
def test_a_fit_in_format_version_1_keeps_its_model(file, parameter, llf, estimates, errors):
    """The files and the figures come from the release that wrote that format."""
    fit = crf.load(Path(__file__).parent / "version_1" / f"{file}.json")
    assert fit.model.loglike(fit.params) == pytest.approx(llf, abs=1e-8)
    assert_allclose(fit.predict(parameter)[["estimate", "se"]][:2].T, [estimates, errors], atol=1e-7)

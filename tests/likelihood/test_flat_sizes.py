"""A fit warns exactly when the limit of its model at an endless N fits about as well as its optimum."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import crformula as crf

pytestmark = pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")

CLASSES = {"p": {"mixture == 1": 0.15, "mixture == 2": 0.5}, "pi": {"mixture == 1": 0.6, "mixture == 2": 0.4}}
DROP = 1.9207


def captures(data):
    frame = data.to_frame()
    return np.array([list(map(int, history)) for history in frame["ch"]]).repeat(frame["freq"].astype(int), axis=0)


def llf_with_a_ghost_class(seen):
    """One class has p near zero. Those of its endless number that are caught, are caught once."""
    k, times = seen.shape[1], seen.sum(axis=1)

    def deviance(logits):
        p, ghosts = special.expit(logits)
        usual = p**times * (1 - p) ** (k - times) / (1 - (1 - p) ** k)
        return -np.log((1 - ghosts) * usual + ghosts * (times == 1) / k).sum()

    return -optimize.minimize(deviance, [-1.0, -1.0]).fun


def llf_without_depletion(seen):
    """First captures fall evenly on the occasions, and recaptures have their own chance."""
    k, recaptures = seen.shape[1], seen.sum() - len(seen)
    trials = (k - 1 - seen.argmax(axis=1)).sum()
    c = recaptures / trials
    return -len(seen) * np.log(k) + recaptures * np.log(c) + (trials - recaptures) * np.log(1 - c)


def is_flagged(table):
    return table.get("note", pd.Series("", table.index)).ne("").tolist()


@pytest.mark.parametrize("seed", range(4, 12))
def test_two_classes(seed):
    data = crf.simulate(crf.closed, CLASSES, 120, n_occasions=7, mixtures=2, seed=seed)
    fit = crf.closed("p ~ mixture", data, mixtures=2, likelihood="conditional").fit()
    assert is_flagged(fit.population_size()) == [fit.llf - llf_with_a_ghost_class(captures(data)) < DROP]


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_a_rare_bold_class_does_not_hide_that_a_ghost_class_fits_as_well(likelihood):
    data = crf.simulate(crf.closed, {"p": 0.3}, 400, n_occasions=6, seed=109)
    fit = crf.closed("p ~ mixture", data, mixtures=2, likelihood=likelihood).fit()
    assert fit.predict("pi")["estimate"].iloc[1] < 0.01
    assert is_flagged(fit.population_size()) == [True]
    if likelihood == "full":
        assert fit.profile("N")["upper"].item() == np.inf
    else:
        assert fit.llf - llf_with_a_ghost_class(captures(data)) < DROP


@pytest.mark.parametrize("seed", range(8))
def test_a_response_to_capture(seed):
    data = crf.simulate(crf.closed, {"p": 0.22, "c": 0.4}, 90, n_occasions=5, seed=seed)
    fit = crf.closed("p ~ c", data, likelihood="conditional").fit()
    assert is_flagged(fit.population_size()) == [fit.llf - llf_without_depletion(captures(data)) < DROP]


def test_only_the_group_that_may_be_endless_is_flagged():
    def site(name, n, seed):
        return crf.simulate(crf.closed, CLASSES, n, n_occasions=7, mixtures=2, seed=seed).to_frame().assign(site=name)

    table = pd.concat([site("large", 3000, 1), site("small", 120, 0)], ignore_index=True)
    model = crf.closed("p ~ mixture * site; pi ~ mixture * site", table, mixtures=2, likelihood="conditional")
    with pytest.warns(crf.EstimationWarning, match="Much larger sizes fit almost as well"):
        fit = model.fit()
    assert is_flagged(fit.population_size("site")) == [False, True]
    assert is_flagged(fit.population_size()) == [True]


@pytest.mark.parametrize("seed", range(6))
def test_cjs_abundance_is_unbounded_if_a_class_may_never_be_caught_again(seed):
    data = crf.simulate(crf.cjs, CLASSES | {"phi": 0.85}, 250, n_occasions=8, mixtures=2, seed=seed)
    fit = crf.cjs("p ~ mixture", data, mixtures=2).fit()
    with_newly_marked = fit.abundance().iloc[:-1]
    assert set(is_flagged(with_newly_marked)) == {fit.profile("p")["lower"].min() < 1e-4}

"""An average joins only the rows that mean the same in every model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import survey

import crformula as crf

ANIMALS = pd.DataFrame({"size": [1, 2, 4], "born": [0, 2, 0], "mass": [0.1, 0.7, 1.3]})


@pytest.fixture(scope="module")
def birds():
    return crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.6}, 500, times=[1, 2, 4, 5, 6], animals=ANIMALS, seed=1)


@pytest.fixture(scope="module")
def voles():
    return crf.simulate(crf.closed, {"p": "0.25 + 0.3 * c"}, 300, n_occasions=6, seed=1)


def weighted(models, values):
    """`values` has each model's estimates, by its name."""
    return models.table.weight.to_numpy() @ np.array([values[name] for name in models.table.model])


@pytest.mark.parametrize(("parameter", "newdata"), [("p", None), ("c", None), ("p", {"c": 1}), ("p", {"c": 0})])
def test_two_ways_to_write_one_model_average_to_it(voles, parameter, newdata):
    shared, apart = (crf.closed(text, voles).fit() for text in ("p ~ c", "p ~ 1; c ~ 1"))
    for fits in ([shared, apart], [apart, shared]):
        averaged, alone = crf.compare(fits).predict(parameter, newdata), shared.predict(parameter, newdata)
        assert_allclose(averaged[["c", "estimate", "se"]], alone[["c", "estimate", "se"]], rtol=1e-5)


def test_p_of_an_animal_caught_before_is_c(voles):
    fit = crf.closed("p ~ 1; c ~ 1", voles).fit()
    assert_allclose(fit.predict("p", {"c": [0, 1]}).estimate, [fit.predict(name).estimate[0] for name in "pc"])


def test_an_animal_just_caught_has_been_caught_before(voles):
    fits = {"previous": crf.closed("p ~ previous", voles).fit(), "c": crf.closed("c ~ 1", voles).fit()}
    models = crf.compare(fits, c_hat=20)
    table = models.predict("p").sort_values(["c", "previous"])
    assert table[["c", "previous"]].to_numpy().tolist() == [[0, 0], [1, 0], [1, 1]]
    values = {
        "previous": fits["previous"].predict("p").estimate[[0, 0, 1]],
        "c": [fits["c"].predict(name).estimate[0] for name in "pcc"],
    }
    assert_allclose(table.estimate, weighted(models, values))


@pytest.mark.parametrize("initial_age", [None, "born"])
def test_age_classes_are_cut_at_every_model_s_edges(birds, initial_age):
    bins = {"early": [0, 1], "late": [0, 3]}
    fits = {k: crf.cjs("phi ~ age_class", birds, age_bins=x, initial_age=initial_age).fit() for k, x in bins.items()}
    models, own = crf.compare(fits), {name: fit.predict("phi").estimate for name, fit in fits.items()}
    table = models.predict("phi")
    assert table.age_class.tolist() == ["[0,1)", "[1,3)", "[3,inf)"]
    assert_allclose(
        table.estimate, weighted(models, {"early": own["early"][[0, 1, 1]], "late": own["late"][[0, 0, 1]]})
    )
    assert_allclose(models.predict("phi", {"age_class": "[1,3)"}).estimate, table.estimate[1])


def test_ages_from_different_origins_are_different_variables(birds):
    fits = {str(x): crf.cjs("phi ~ age_class", birds, age_bins=[0, 1], initial_age=x).fit() for x in (None, "born")}
    models = crf.compare(fits)
    row = models.predict("phi").set_index(["age_class", "age_class(born)"]).loc["[0,1)", "[1,inf)"]
    values = {"None": fits["None"].predict("phi").estimate[0], "born": fits["born"].predict("phi").estimate[1]}
    assert row.estimate == pytest.approx(weighted(models, values))


def test_a_covariate_that_one_model_takes_by_level_is_so_for_all(birds):
    fits = {side: crf.cjs(f"phi ~ {side}", birds).fit() for side in ("size", "factor(size)")}
    models, sizes = crf.compare(fits), {"size": [1, 2, 4]}
    table = models.predict("phi")
    assert table["size"].tolist() == sizes["size"]
    assert_allclose(
        table.estimate, weighted(models, {k: fit.predict("phi", sizes).estimate for k, fit in fits.items()})
    )


def test_means_match_whatever_the_order_of_the_animals(birds):
    backwards = crf.read(birds.to_frame()[::-1], times=[1, 2, 4, 5, 6])
    assert len(crf.compare([crf.cjs("phi ~ mass", data).fit() for data in (birds, backwards)]).predict("phi")) == 1


@pytest.mark.parametrize(("clock", "factor", "level"), [("Time", "time", 2), ("Age", "age", 1)])
def test_a_stated_clock_picks_the_level_of_its_factor(birds, clock, factor, level):
    fits = {side: crf.cjs(f"phi ~ {side}", birds).fit() for side in (clock, factor)}
    models = crf.compare(fits)
    values = {k: fit.predict("phi", {clock: 1, factor: level}).estimate for k, fit in fits.items()}
    assert_allclose(models.predict("phi", {clock: 1}).estimate, weighted(models, values))


@pytest.mark.parametrize("other", [{"mixtures": 3}, {"heterogeneity": "beta"}])
def test_unlike_classes_are_not_averaged(other):
    data = survey("closed")
    two = crf.closed("p ~ mixture", data, mixtures=2).fit(starts=0)
    models = crf.compare([two, crf.closed("p ~ mixture" if "mixtures" in other else "", data, **other).fit(starts=0)])
    with pytest.raises(crf.DataError, match="describe different animals"):
        models.predict("p")
    assert len(crf.compare([two, crf.closed("", data).fit()]).predict("p")) == 2


@pytest.mark.parametrize("parameter", ["lambda", "f"])
def test_growth_and_recruitment_meet_at_the_same_covariate(parameter):
    truth, food = {"phi": 0.8, "p": 0.5, "f": 0.25}, {"food": [1, 2, 1, 3, 2]}
    data = crf.simulate(crf.popan, truth, 600, n_occasions=5, occasions=food, seed=1)
    fits = {name: crf.popan(f"{name} ~ food", data).fit() for name in ("lambda", "f")}
    models, phi = crf.compare(fits), {name: fit.predict("phi").estimate[0] for name, fit in fits.items()}
    own = {name: fit.predict(name, {"food": 2.5}).estimate[0] for name, fit in fits.items()}
    values = {
        "lambda": {"lambda": own["lambda"], "f": own["f"] + phi["f"]},
        "f": {"lambda": own["lambda"] - phi["lambda"], "f": own["f"]},
    }
    assert_allclose(models.predict(parameter, {"food": 2.5}).estimate, weighted(models, values[parameter]))
    assert fits["f"].predict("entry", {"food": 2}).time.tolist() == [2, 5]


@pytest.mark.parametrize(("criterion", "c_hat"), [("aicc", 1), ("bic", 1), ("aicc", 2)])
def test_one_model_in_two_families_has_one_score(voles, criterion, c_hat):
    closed_off = crf.popan("", voles, fixed={"phi": 1, "entry": {"time > 1": 0}}).fit()
    models = crf.compare([crf.closed("", voles).fit(), closed_off], criterion, c_hat)
    assert_allclose(models.table.weight, 0.5, atol=1e-6)
    assert models.table[criterion][0] == pytest.approx(models.table[criterion][1])
    assert f"sample size {closed_off.nobs} for all" in repr(models)

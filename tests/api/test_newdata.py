"""The tables that `predict` takes, and statsmodels' sandwich estimators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_white_simple
from surveys import fitted

import crformula as crf

COLUMNS = {"mass": [15, 24], "sex": ["M", "F"]}


@pytest.fixture(scope="module")
def data():
    animals = pd.DataFrame({"sex": ["F", "M"] * 5, "mass": range(15, 25)})
    return crf.simulate(crf.cjs, {"phi": "expit(mass / 10 - 1)", "p": 0.6}, 400, n_occasions=4, animals=animals, seed=1)


@pytest.fixture(scope="module", params=["fit", "models", "bootstrap"])
def predictor(request, data):
    fit = crf.cjs("phi ~ sex + mass", data).fit()
    if request.param == "models":
        return crf.compare([fit, crf.cjs("phi ~ mass", data).fit()])
    return fit if request.param == "fit" else fit.bootstrap(5, seed=1)


@pytest.mark.parametrize("index", [[1, 0], ["b", "a"], [7, 7], pd.MultiIndex.from_tuples([("x", 2), ("x", 1)])])
def test_the_index_is_kept(predictor, index):
    new = pd.DataFrame(COLUMNS, index=index)
    table = predictor.predict("phi", new)
    assert table.index.equals(new.index)
    assert_allclose(table.estimate, predictor.predict("phi", COLUMNS).estimate)
    assert predictor.predict("phi", new[["mass"]]).index.equals(new.index.repeat(2))


def test_a_dict_has_no_index_to_keep(predictor):
    assert predictor.predict("phi", {"mass": [15, 24]}).index.tolist() == [0, 1, 2, 3]


def test_a_series_is_a_row_unless_it_is_a_variable_s_column(predictor):
    new = pd.DataFrame(COLUMNS, index=["b", "a"])
    pd.testing.assert_frame_equal(predictor.predict("phi", new.loc["a"]), predictor.predict("phi", new.loc[["a"]]))
    pd.testing.assert_frame_equal(predictor.predict("phi", new["mass"]), predictor.predict("phi", new[["mass"]]))


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("polars", "LazyFrame"), ("pyarrow", "table")])
def test_tables_of_other_libraries(predictor, library, maker):
    new = getattr(pytest.importorskip(library), maker)(COLUMNS)
    pd.testing.assert_frame_equal(predictor.predict("phi", new), predictor.predict("phi", COLUMNS))


@pytest.mark.parametrize("new", [[15, 24], np.array([[15.0, 1.0]]), pd.Series([15, 24])])
def test_values_without_names_are_refused(predictor, new):
    with pytest.raises(crf.DataError, match="does not name its variables"):
        predictor.predict("phi", new)


def test_a_table_in_first_place_gets_advice(predictor):
    with pytest.raises(TypeError, match=r"predict\('phi', newdata\)"):
        predictor.predict(pd.DataFrame(COLUMNS))


def test_sandwiches_do_not_depend_on_how_animals_are_pooled(data):
    pooled = data.to_frame()
    single = pooled.loc[pooled.index.repeat(pooled.freq)].assign(freq=1)
    fits = [crf.cjs("phi ~ sex + mass", frame).fit() for frame in (pooled, single)]
    for fit in fits:
        assert_allclose(cov_white_simple(fit, use_correction=False), fits[0].covjhj, rtol=1e-4)
    clustered = [cov_cluster(fit, fit.model.captures.to_frame().mass.to_numpy(), use_correction=False) for fit in fits]
    assert_allclose(*clustered, rtol=1e-4)


def test_sandwiches_refuse_a_full_likelihood():
    with pytest.raises(NotImplementedError, match="likelihood='conditional'"):
        cov_white_simple(fitted("closed"))

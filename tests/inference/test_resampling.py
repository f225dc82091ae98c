"""The bootstrap, tests of fit, power, and running them on many workers."""

import io
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from surveys import fitted, survey

import crformula as crf
from crformula.engine import tape
from crformula.inference import parallel


def many_fits(n_jobs):
    fit = fitted("closed")
    return [
        fit.bootstrap(8, "parametric", seed=5, n_jobs=n_jobs).params,
        fit.bootstrap(8, seed=5, n_jobs=n_jobs).population_size(),
        pd.DataFrame(fit.gof(6, seed=5, n_jobs=n_jobs).simulated),
        crf.select(crf.closed, survey("closed"), p=["1", "time", "half(Time)"], n_jobs=n_jobs,
                   options={"context": {"half": lambda x: x / 2}}).population_size(),
        crf.power(crf.closed, "", {"p": 0.3}, 100, n_occasions=4, replicates=6, seed=5, n_jobs=n_jobs).table,
    ]  # fmt: skip


def assert_same_as_one_worker(tables):
    for table, expected in zip(tables, many_fits(1), strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_seed_gives_the_same_result_for_any_workers(backend):
    with joblib.parallel_config(backend=backend):
        tables = many_fits(2)
    assert_same_as_one_worker(tables)


def test_a_scipy_function_in_a_script_reaches_the_workers():
    script = """
import multiprocessing
from scipy.special import expit
import crformula as crf

data = crf.simulate(crf.cjs, {"phi": 0.8, "p": 0.6}, 200, n_occasions=5, seed=1)
fit = crf.cjs("phi ~ rise(Time)", data, context={"rise": expit}).fit()
print(fit.bootstrap(4, seed=1, n_jobs=2).params.shape)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "(4, 3)", done.stderr


def test_the_same_calls_run_on_dask():
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None,
                           scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False})  # fmt: skip
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        tables = many_fits(None)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_same_as_one_worker(tables)


def test_threads_over_animals_do_not_change_a_digit(monkeypatch):
    monkeypatch.setattr(tape, "OPERATIONS_PER_SLICE", 20)
    fits = []
    for threads in "12":
        monkeypatch.setenv("CRFORMULA_THREADS", threads)
        fits.append(crf.cjs("phi ~ sex", survey("cjs")).fit())
    assert fits[0].params.equals(fits[1].params)
    assert_allclose(fits[0].bse, fitted("cjs").bse)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_only_in_a_terminal(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "SECONDS_BEFORE_BAR", 0)
    fitted("cjs").bootstrap(3, seed=1)
    assert ("bootstrap" in screen.getvalue()) == terminal


def test_holding_n_fixed_understates_the_spread_of_the_size():
    fit = fitted("huggins")
    se = {
        kind: fit.bootstrap(400, kind, seed=1).population_size()["se"][0]
        for kind in ("nonparametric", "population", "parametric")
    }
    assert_allclose([se["population"], se["parametric"]], fit.population_size()["se"][0], rtol=0.15)
    assert se["nonparametric"] < 0.8 * se["population"]


@pytest.mark.parametrize("name", ["closed", "huggins", "popan"])
def test_the_default_gives_a_size_its_whole_spread(name):
    fit = fitted(name)
    table = fit.bootstrap(300, seed=1).population_size()
    assert_allclose(table["se"], fit.population_size()["se"], rtol=0.15)


@pytest.mark.parametrize(("name", "method"), [("cjs", None), ("robust", None), ("popan", "decoded")])
def test_the_default_leaves_out_the_spread_of_the_population_itself(name, method):
    fit = fitted(name)
    table = fit.bootstrap(300, seed=1).abundance(method=method)
    assert_allclose(table["se"], fit.abundance(method=method)["se"], rtol=0.17)


def test_a_kind_that_holds_the_catch_fixed_says_so():
    with pytest.warns(crf.EstimationWarning, match="keeps the number caught fixed"):
        fitted("closed").bootstrap(3, "nonparametric", seed=1).population_size()
    with pytest.warns(crf.EstimationWarning, match="keeps the newly marked animals fixed"):
        fitted("cjs").bootstrap(3, "parametric", seed=1).abundance()


@pytest.mark.parametrize("kind", ["predictive", "population", "nonparametric"])
def test_replicates_stuck_on_a_boundary_give_way_to_the_profile(kind):
    frame = pd.DataFrame({"ch": ["1111", "1011", "1101", "0111"], "freq": [20, 5, 5, 5]})
    survival, size = crf.cjs("", frame).fit(), crf.closed("", frame).fit()
    replicates = survival.bootstrap(40, kind, seed=1)
    pairs = [
        (replicates.predict("phi"), survival.predict("phi")),
        (size.bootstrap(40, kind, seed=1).population_size(), size.population_size()),
    ]
    for table, own in pairs:
        assert "the replicates do not leave it" in table["note"][0]
        assert table["upper"][0] > table["lower"][0] + 0.01
        assert_allclose(table[["se", "lower", "upper"]], own[["se", "lower", "upper"]])
    with pytest.warns(crf.EstimationWarning, match="boundary, where phi.Intercept"):
        replicates.conf_int()


def test_intervals_are_percentiles_of_the_replicates():
    replicates = fitted("cjs").bootstrap(199, seed=1)
    p = 1 / (1 + np.exp(-replicates.params["p.Intercept"]))
    assert_allclose(replicates.predict("p", alpha=0.1)[["lower", "upper"]].to_numpy()[0], np.sort(p)[[9, 189]])
    assert_allclose(replicates.conf_int().T, np.sort(replicates.params, axis=0)[[4, 194]])
    assert_allclose(replicates.bse, fitted("cjs").bse, rtol=0.2)


def test_failed_replicates_are_counted_and_reported():
    fit = crf.closed("", pd.DataFrame({"ch": ["110", "100", "010", "001"], "freq": [1, 3, 3, 3]})).fit()
    with pytest.warns(crf.EstimationWarning, match=r"failed.*no recaptures \(\d+\)"):
        replicates = fit.bootstrap(50, seed=1)
    assert 5 < replicates.failed == 50 - len(replicates.params)


def test_a_replicate_without_a_group_says_nothing_about_it():
    frame = pd.concat([survey("huggins").to_frame(), pd.DataFrame({"ch": ["110100"], "freq": 1, "sex": "X"})])
    replicates = crf.closed("p ~ sex", frame, likelihood="conditional").fit().bootstrap(40, seed=1)
    assert 5 < replicates.params["p.sex[T.X]"].isna().sum() < 30
    assert replicates.predict("p")["note"].str.startswith("no estimate in").tolist() == [False, False, True]


def test_replicates_leave_a_boundary_that_the_fit_is_on():
    fit = crf.closed("", pd.DataFrame({"ch": ["1110", "1001", "0111", "1000", "0010"], "freq": [4, 3, 4, 1, 1]})).fit()
    assert fit.population_size()["note"][0] == "boundary"
    assert fit.bootstrap(200, seed=1).population_size()["upper"][0] > 13.01


def test_expected_counts_of_a_closed_model_are_the_papers():
    fit = crf.closed("", survey("closed")).fit()
    p, size = fit.predict("p")["estimate"][0], fit.population_size()["estimate"][0]
    table = fit.gof(2, seed=1).table.set_index(["count", "release", "next"]).sort_index()
    caught, statistics = survey("closed").counts()["caught"], survey("closed").sufficient_statistics()
    assert_allclose(table.loc["first caught", "expected"], size * p * (1 - p) ** np.arange(6))
    assert_allclose(table.loc["first caught", "observed"], statistics.z.iloc[:, -1])
    assert table.loc[("next caught", "2", "5"), "expected"] == pytest.approx(caught[2] * (1 - p) ** 2 * p)
    assert table.loc[("never again", "2", ""), "expected"] == pytest.approx(caught[2] * (1 - p) ** 4)


def test_a_mixture_is_tested_on_the_schnabel_census():
    data = crf.simulate(
        crf.closed, {"p": {"mixture == 1": 0.2, "mixture == 2": 0.7}, "pi": [0.6, 0.4]}, 300, n_occasions=6, seed=1
    )
    table = crf.closed("p ~ mixture", data, mixtures=2).fit().gof(2, seed=1).table
    assert_allclose(table["observed"], np.ravel(data.schnabel_census()["animals"]))
    assert table["expected"].sum() == pytest.approx(data.n_animals, rel=0.01)


def test_lack_of_fit_is_found_and_overdispersion_measured():
    transients = crf.simulate(
        crf.cjs, {"phi": {"age == 0": 0.3, "age > 0": 0.9}, "p": 0.6}, 1500, n_occasions=7, seed=1
    )
    assert crf.cjs("", transients).fit().gof(39, seed=1).pvalue == 1 / 40
    frame = survey("cjs").to_frame()
    single, triple = (crf.cjs("", frame.assign(freq=k * frame["freq"])).fit().gof(150, seed=1) for k in (1, 3))
    assert single.pvalue > 0.05
    assert triple.c_hat == pytest.approx(3 * single.c_hat, rel=0.25)


def test_power_is_near_alpha_without_a_trend_and_high_with_one():
    def run(growth):
        return crf.power(
            crf.popan, "lambda ~ 1", {"phi": 0.8, "p": 0.4, "lambda": growth}, 600, n_occasions=6, replicates=40, seed=1
        )

    steady, growing = run(1.0), run(1.15)
    assert steady.power["lambda = 1"] < 0.2 < 0.9 < growing.power["lambda = 1"]
    assert steady.table.loc["N", "truth"] == 600
    assert abs(steady.table.loc["N", "relative_bias"]) < 0.02
    assert steady.table["coverage"].mean() > 0.88


@pytest.mark.parametrize(
    ("truth", "n", "words"),
    [
        ({"phi": 0.8}, 100, "no value of p"),
        ({"phi": 0.8, "p": [0.1, 0.2]}, 100, "wrong shape"),
        ({"phi": 0.8, "p": 0.5, "lambda": 0.5}, 100, "negative births"),
        ({"phi": 0.8, "p": 0.5, "entry": [0.5] * 5}, 100, "must sum to 1"),
        ({"phi": 0.8, "p": 0.5}, None, "how many animals"),
    ],
)
def test_a_faulty_plan_is_refused(truth, n, words):
    with pytest.raises(ValueError, match=words):
        crf.simulate(crf.popan, truth if "entry" in truth else {"lambda": 1} | truth, n, n_occasions=5)

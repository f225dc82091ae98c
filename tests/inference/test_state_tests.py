import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

from crformula import DataError, DataWarning, EstimationWarning, gof_tests, read
from crformula.inference.mixture_table import fitted_counts, mixture_test
from crformula.inference.two_way import independence

TESTS = ["3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC"]


def survey(n, seed=1, states="AB", transients=0.0, memory=0.0, trap=0.0):
    """Six occasions of animals that move at random between states, unless told otherwise."""
    rng, k = np.random.default_rng(seed), len(states)
    first, state, alive = rng.integers(0, 5, n), rng.integers(0, k, n), rng.random(n) >= transients
    before, codes = state, np.zeros((n, 6), int)
    for t in range(6):
        alive &= (first >= t) | (rng.random(n) < 0.75)
        moved = np.where(rng.random(n) < 0.45, rng.integers(0, k, n), state)
        before, state = state, np.where(rng.random(n) < memory, before, moved)
        caught = rng.random(n) < 0.4 + 0.1 * state + trap * (codes[:, t - 1] > 0)
        codes[:, t] = (state + 1) * ((first == t) | (first < t) & alive & caught)
    return pd.DataFrame({"ch": ["".join(row) for row in np.array(["0", *states])[codes]], "freq": 1})


def by_state(data, **options):
    return gof_tests(data, by_state=True, **options)


def respelt(data, change):
    return data.assign(ch=data["ch"].map(change))


@pytest.fixture(scope="module")
def sound():
    return survey(1500)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("study", "file"),
    [("geese", "data/geese.csv"), ("shearwaters_states", "multistate_fit/data/shearwaters_states.csv")],
)
def test_components_agree_with_r2ucare(reference, study, file):
    peer = json.loads((reference / "multistate_fit/components/r2ucare.json").read_text())[f"jmv.{study}"]
    data = read(reference / file)
    sums, parts = by_state(data), by_state(data, components=True)
    assert_allclose(sums.loc["overall", "statistic"], peer["overall"]["converged_stat"], atol=2e-3)
    for test in TESTS:
        details = peer["tests"][test]["details"]
        assert list(parts.loc[test].index) == [(row["occasion"], row.get("state", "")) for row in details]
        assert list(parts.loc[test, "df"]) == [row["df"] for row in details]
        wanted = [row.get("converged_stat", row["stat"]) for row in details]
        assert_allclose(parts.loc[test, "statistic"], wanted, atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_sound_data_pass_quietly(sound):
    result = by_state(sound)
    assert list(result.index) == [*TESTS, "overall"]
    assert (result["pvalue"] > 0.01).all()
    assert_allclose(result.loc[TESTS, ["statistic", "df"]].sum(), result.loc["overall", ["statistic", "df"]])


@pytest.mark.parametrize(("fault", "test"), [("transients", "3G.SR"), ("memory", "WBWA"), ("trap", "M.ITEC")])
def test_each_fault_shows_most_in_its_own_test(fault, test):
    pvalues = by_state(survey(3000, **{fault: 0.4}))["pvalue"][TESTS]
    assert pvalues.idxmin() == test
    assert pvalues[test] < 1e-4


def test_transience_is_positive():
    assert (by_state(survey(3000, transients=0.4), components=True).loc["3G.SR", "signed"] > 0).all()


def test_one_state_gives_the_single_state_tests():
    data = survey(3000, states="1")
    assert_allclose(by_state(data).loc[["3G.SR", "M.ITEC"]], gof_tests(data).loc[["3.SR", "2.CT"]], rtol=1e-5)
    assert by_state(data).loc["WBWA", "df"] == 0


def test_a_state_of_new_animals_only_is_no_base():
    data = respelt(survey(3000, states="A"), lambda ch: ch.replace("A", "J", 1))
    parts = by_state(data, components=True)
    assert list(parts.loc["M.ITEC", "df"]) == [1, 2, 2]
    assert parts.loc["M.ITEC", "pvalue"].min() > 0.01
    assert not parts.loc["3G.SR", "df"].any()


def test_a_state_missed_on_one_occasion_spoils_only_that_occasion(sound):
    data = respelt(sound, lambda ch: ch[:2] + ch[2].replace("B", "0") + ch[3:]).query("ch != '000000'")
    assert [df > 0 for df in by_state(data, components=True).loc["M.ITEC", "df"]] == [True, False, True]


def test_losses_are_not_releases(sound):
    lost = pd.DataFrame({"ch": ["0A0000", "00B000"], "freq": -200})
    assert_frame_equal(by_state(pd.concat([sound, lost])), by_state(sound))


def test_unknown_states_count_as_misses(sound):
    more = pd.DataFrame({"ch": ["UA0B00", "0BU0A0", "0AU000", "00U000"], "freq": [30, 20, -10, 5]})
    same = pd.DataFrame({"ch": ["0A0B00", "0B00A0", "0A0000"], "freq": [30, 20, 10]})
    with pytest.warns(DataWarning, match=r"take 65 of \d+ captures for misses"):
        result = by_state(read(pd.concat([sound, more]), unknown="U"))
    assert_frame_equal(result, by_state(pd.concat([sound, same])))


@pytest.mark.filterwarnings("error")
def test_periods_intervals_and_unsampled_occasions_change_nothing(sound):
    doubled = respelt(sound, lambda ch: "".join(c + ("0" if c == "0" else "U") for c in ch))
    for data in (
        read(doubled, periods=[2] * 6, unknown="U"),
        read(sound, intervals=[1, 3, 0.5, 2, 1]),
        respelt(sound, lambda ch: f"{ch[:3]}.{ch[3:]}"),
    ):
        assert_frame_equal(by_state(data), by_state(sound))


def test_moves_within_a_period_are_refused(sound):
    with pytest.raises(DataError, match="one state for each primary period.*several in period"):
        by_state(read(sound, periods=[2, 2, 2]))


@pytest.mark.filterwarnings("error")
def test_groups_are_tested_apart_each_in_its_own_states(sound):
    other = survey(1500, seed=2, states="BC")
    data = pd.concat([sound.assign(sex="M"), other.assign(sex="F")], ignore_index=True)
    sums, parts = by_state(data, by="sex"), by_state(data, by="sex", components=True)
    assert_frame_equal(sums.loc["F"], by_state(other))
    assert sums.loc[("total", "WBWA"), "df"] == sums.loc[("F", "WBWA"), "df"] + sums.loc[("M", "WBWA"), "df"]
    assert parts.index.names == ["sex", "test", "time", "state"]
    assert_frame_equal(parts.loc[("M", "WBWA")], by_state(sound, components=True).loc["WBWA"])


@given(st.lists(st.text("00ABC", min_size=6, max_size=6).filter(lambda ch: ch != "000000"), min_size=1, max_size=60))
def test_any_small_study_gives_finite_tests(histories):
    data = pd.DataFrame({"ch": [*histories, "AB000C"]})
    for adjusted in (False, True):
        result = by_state(data, adjusted=adjusted)
        assert np.isfinite(result).all(axis=None)
        assert (result["statistic"][result["df"] == 0] == 0).all()


def test_an_exact_mixture_fits_and_one_beyond_the_bases_does_not():
    bases = np.array([[60.0, 20, 10, 10], [20, 40, 20, 20]])
    inside, beyond = (mixture_test(np.array([weights]) @ bases, bases) for weights in ([0.3, 0.7], [1.5, -0.5]))
    assert (inside.statistic, inside.df) == (pytest.approx(0, abs=1e-6), 2)
    assert beyond.statistic > 5


@pytest.mark.parametrize("seed", range(5))
def test_mixture_reaches_the_optimum_of_a_long_plain_em(seed):
    rng = np.random.default_rng(seed)
    mixtures, bases = rng.poisson(6, (2, 5)) + 0.0, rng.poisson(rng.gamma(2, 4, (3, 5))) + 0.0
    shares, futures = np.full((2, 3), 1 / 3), (bases + 1) / (bases + 1).sum(axis=1, keepdims=True)
    for _ in range(2000):
        split = mixtures[:, None] * shares[:, :, None] * futures / (shares @ futures)[:, None]
        shares, futures = split.sum(axis=2) / mixtures.sum(axis=1, keepdims=True), bases + split.sum(axis=0)
        futures /= futures.sum(axis=1, keepdims=True)
    observed = np.vstack([mixtures, bases])
    plain = np.vstack([shares @ futures, futures]) * observed.sum(axis=1, keepdims=True)
    ours = fitted_counts(mixtures, bases)
    assert_allclose(ours.sum(axis=1), observed.sum(axis=1), rtol=1e-5)
    assert special.kl_div(observed, ours).sum() <= special.kl_div(observed, plain).sum() + 1e-6


def test_fishers_null_moments_are_those_of_every_table_with_the_margins():
    tables = [np.array([[a, 4 - a], [5 - a, 11 + a]], float) for a in range(5)]
    chances = stats.hypergeom.pmf(range(5), 20, 4, 5)
    statistics = np.array([stats.chi2.isf(min(stats.fisher_exact(table).pvalue, 1), 1) for table in tables])
    mean = chances @ statistics
    for test in map(independence, tables):
        assert_allclose([test.null_mean, test.null_variance], [mean, chances @ (statistics - mean) ** 2])


@pytest.mark.parametrize(("states", "n"), [("1", 30), ("AB", 60)])
def test_small_studies_are_called_sparse(states, n):
    with pytest.warns(EstimationWarning, match="too sparse for these tests.*adjusted=True"):
        gof_tests(survey(n, states=states), by_state=len(states) > 1)


def test_a_lack_of_fit_that_sparse_tables_hide_is_pointed_out():
    studies = (read(survey(400, seed, transients=0.3)) for seed in itertools.count())
    data = next(
        data
        for data in itertools.islice(studies, 30)
        if by_state(data, adjusted=True)["pvalue"]["overall"] < 0.05 < by_state(data)["pvalue"]["overall"]
    )
    with pytest.warns(EstimationWarning, match="may hide a lack of fit"):
        by_state(data)


def test_adjusting_makes_c_hat_fair_and_leaves_rich_tables_alone():
    studies = [read(survey(60, seed, states="1")) for seed in range(60)]
    for adjusted, low, high in ((False, 0.45, 0.8), (True, 0.85, 1.2)):
        overall = pd.DataFrame([gof_tests(data, adjusted=adjusted).loc["overall"] for data in studies])
        assert low < (overall["statistic"] / overall["df"]).mean() < high
    rich = survey(5000, states="1")
    assert_allclose(gof_tests(rich, adjusted=True), gof_tests(rich))

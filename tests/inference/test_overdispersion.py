import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from surveys import CASES, fitted, survey

import crformula as crf
from crformula.data.sample import Sample
from crformula.inference.overdispersion import in_clusters

NUMBERS = ["statistic", "df", "c_hat"]


def chance(history, phi, p):
    """Of a single-state history, given its first capture."""
    first, last = history.index("1"), history.rindex("1")
    never = 1.0
    for _ in history[last + 1 :]:
        never = 1 - phi + phi * (1 - p) * never
    return never * np.prod([phi * (p if code == "1" else 1 - p) for code in history[first + 1 : last + 1]])


def plain(cohorts, npar):
    """The first three rows, from the observed and expected counts of every cell of each cohort."""
    observed, expected = (np.concatenate(part) for part in zip(*cohorts, strict=True))
    seen, free = observed > 0, len(observed) - len(cohorts)
    deviance = 2 * observed[seen] @ np.log(observed[seen] / expected[seen])
    pearson = ((observed - expected) ** 2 / expected).sum()
    fletcher = pearson / (1 + ((observed - expected) / expected).sum() / free)
    dfs = seen.sum() - len(cohorts) - npar, free - npar, free - npar
    return [[value, df, value / df] for value, df in zip((deviance, pearson, fletcher), dfs, strict=True)]


def plain_cjs(animals, phi, p, npar):
    """`phi` has a value for each animal."""
    cohorts, k = [], len(animals["ch"][0])
    for first, members in animals.groupby(animals["ch"].str.index("1")):
        cells = ["0" * first + "1" + "".join(rest) for rest in itertools.product("01", repeat=k - first - 1)]
        observed = [(members["ch"] == cell).sum() for cell in cells]
        cohorts.append((observed, [sum(chance(cell, phi[at], p) for at in members.index) for cell in cells]))
    return plain(cohorts, npar)


def estimate(fit, name):
    return fit.predict(name)["estimate"][0]


def table(counts):
    return pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})


@pytest.fixture(scope="module")
def animals():
    rng = np.random.default_rng(1)
    mass, first = rng.normal(size=150), rng.integers(0, 4, 150)
    last = first + rng.geometric(1 - expit(1 + mass)) - 1
    t = np.arange(5)
    caught = (t == first[:, None]) | (t > first[:, None]) & (t <= last[:, None]) & (rng.random((150, 5)) < 0.6)
    histories = ["".join(row) for row in np.where(caught, "1", "0")]
    return pd.DataFrame({"ch": histories, "mass": mass, "sex": rng.choice(["F", "M"], 150)})


def test_dipper_deviances_are_marks(reference):
    data = crf.read(reference / "data" / "dipper.csv")
    fit = crf.cjs("phi ~ 1; p ~ 1", data).fit()
    assert fit.overdispersion().loc["deviance", "statistic"] == pytest.approx(58.158, abs=5e-4)
    assert fit.overdispersion("sex").loc["deviance", "statistic"] == pytest.approx(84.361, abs=5e-4)


def test_statistics_equal_sums_over_every_possible_history(animals):
    fit = crf.cjs("", animals).fit()
    result = fit.overdispersion()
    assert list(result.index) == ["deviance", "pearson", "fletcher"]
    assert_allclose(result[NUMBERS], plain_cjs(animals, [estimate(fit, "phi")] * 150, estimate(fit, "p"), 2))
    assert [note.startswith("unreliable") for note in result["note"]] == [True, True, False]


def test_a_measured_covariate_is_summed_over_the_cohort(animals):
    fit = crf.cjs("phi ~ mass", animals).fit()
    phi = fit.predict("phi", animals[["mass"]])["estimate"]
    assert_allclose(fit.overdispersion()[NUMBERS], plain_cjs(animals, phi, estimate(fit, "p"), 3))


def test_deviances_differ_by_the_likelihood_ratio_and_factors_need_no_naming(animals):
    lossy = animals.assign(freq=np.where(np.arange(150) % 7, 1, -1))
    small, large = (crf.cjs(formula, lossy).fit() for formula in ("", "phi ~ sex; p ~ time"))
    assert_frame_equal(large.overdispersion(), large.overdispersion("sex"))
    drop = small.overdispersion("sex")[NUMBERS].loc["deviance"] - large.overdispersion()[NUMBERS].loc["deviance"]
    assert_allclose(drop[["statistic", "df"]], [2 * (large.llf - small.llf), large.npar - small.npar])


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_closed_histories_are_taken_given_a_capture(likelihood):
    cells = ["".join(codes) for codes in itertools.product("01", repeat=3)][1:]
    observed = np.array([30, 22, 14, 35, 9, 12, 11])
    fit = crf.closed("", table(dict(zip(cells, observed, strict=True))), likelihood=likelihood).fit()
    p, hits = estimate(fit, "p"), np.array([cell.count("1") for cell in cells])
    expected = observed.sum() * p**hits * (1 - p) ** (3 - hits) / (1 - (1 - p) ** 3)
    assert_allclose(fit.overdispersion(), plain([(observed, expected)], 1))


def test_losses_are_cells_with_their_observed_shares():
    counts = {"111": 20, "110": 12, "101": 9, "100": 40, "011": 15, "010": 30}
    fit = crf.cjs("", pd.concat([table(counts), table({"110": -8})])).fit()
    phi, p = estimate(fit, "phi"), estimate(fit, "p")
    shares = {"111": 0.8, "110": 0.8, "101": 1, "100": 1}
    first = [89 * chance(cell, phi, p) * share for cell, share in shares.items()] + [89 * phi * p * 0.2]
    second = [45 * chance(cell, phi, p) for cell in ("011", "010")]
    wanted = np.array(plain([([20, 12, 9, 40, 8], first), ([15, 30], second)], 3))
    assert_allclose(fit.overdispersion()[:2], wanted[:2])


def test_animals_lost_at_marking_change_nothing(animals):
    more = pd.concat([animals[["ch"]].assign(freq=1), table({"01000": -40, "00001": 25})])
    assert_allclose(*(crf.cjs("", data).fit().overdispersion()[NUMBERS] for data in (animals, more)), rtol=1e-6)


def test_a_history_that_ends_in_losses_for_all_has_no_sequels():
    counts = {"1100": -20, "1011": 6, "1010": 9, "1001": 5, "1000": 40, "0111": 8, "0110": 9, "0100": 20}
    assert crf.cjs("", table(counts)).fit().overdispersion().loc["pearson", "df"] == (5 - 1) + (4 - 1) - 2


@pytest.mark.parametrize(
    ("unknown", "more_cells", "more_shares"), [({"AU0": 9, "AUB": 4}, 3, 1), ({"B0U": 7}, 1 - 2, 0)]
)
def test_unknown_states_add_their_own_cells(unknown, more_cells, more_shares):
    cells = [first + "".join(rest) for first in "AB" for rest in itertools.product("0AB", repeat=2)]
    counts = {cell: 10 + at % 5 for at, cell in enumerate(cells) if cell not in ("B0A", "B0B")}
    fit = crf.cjs("", crf.read(table(counts | unknown), unknown="U")).fit()
    assert fit.overdispersion().loc["pearson", "df"] == 16 + more_cells - more_shares - fit.npar


def test_an_occasion_without_captures_is_as_one_not_sampled(animals):
    def with_occasion(code, **options):
        data = animals.assign(ch=animals["ch"].str[:4] + code + animals["ch"].str[4:])
        return crf.cjs("", data, **options).fit().overdispersion()[NUMBERS]

    assert_allclose(with_occasion("0", fixed={"p": {"time == 5": 0}}), with_occasion("."), rtol=1e-6)


def test_dots_before_marking_split_no_cohort(animals):
    dotted = animals["ch"].str.lstrip("0").str.rjust(5, ".").where(animals["sex"] == "F", animals["ch"])
    fits = [crf.cjs("", data).fit() for data in (animals, animals.assign(ch=dotted))]
    assert_allclose(*(fit.overdispersion()[NUMBERS] for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_sound_data_of_every_family_are_near_one(name):
    result = fitted(name).overdispersion(n=20, seed=1)
    assert list(result.index) == ["deviance", "pearson", "fletcher", "bootstrap", "median"]
    assert result["c_hat"][2:].between(0.55, 1.6).all()


@pytest.mark.parametrize(
    ("name", "n_free"),
    [("closed", 2 * (2**6 - 2)), ("closed-states", 3**5 - 2), ("robust", sum(
        (2**own - 1) * 2**later - 1 for own, later in ((3, 10), (4, 6), (3, 3), (3, 0))
    ))],
)  # fmt: skip
def test_possible_histories_are_counted(name, n_free):
    fit = fitted(name)
    n_sizes = sum(name.startswith("N.") for name in fit.params.index)
    assert fit.overdispersion().loc["pearson", "df"] == n_free - (fit.npar - n_sizes)


def test_animals_that_come_in_threes_are_found_out():
    single = survey("cjs").to_frame()
    result = crf.cjs("", single.assign(freq=3 * single["freq"])).fit().overdispersion(n=60, seed=1)
    assert result.loc[["fletcher", "median"], "c_hat"].between(2.2, 3.8).all()
    assert result.loc["bootstrap", "c_hat"] > 1.8


@settings(max_examples=10)
@given(st.floats(1, 5))
def test_clusters_keep_cohort_sizes_and_have_the_stated_dispersion(c):
    n = 20_000
    sample = Sample(np.arange(n), np.ones((n, 1), np.int8), np.ones(n), np.zeros(n, bool))
    clustered = in_clusters(sample, np.arange(n) % 2, c, np.random.default_rng(1))
    assert list(np.bincount(clustered.row % 2, clustered.freq)) == [n / 2, n / 2]
    assert clustered.freq @ clustered.freq / n == pytest.approx(c, abs=0.04)


def test_a_seed_repeats_the_simulations():
    assert_frame_equal(*(fitted("closed").overdispersion(n=20, seed=3) for _ in range(2)))


def test_a_saturated_model_has_no_estimate():
    data = table({"111": 20, "110": 12, "101": 9, "100": 40})
    result = crf.cjs("phi ~ time; p ~ time", data).fit().overdispersion(n=20, seed=1)
    assert result["c_hat"].isna().all()
    assert result["note"].str.contains("no degrees of freedom").all()


def test_one_freak_history_is_pointed_out():
    data = crf.simulate(crf.cjs, {"phi": 0.6, "p": 0.9}, 400, n_occasions=7, seed=1).to_frame()
    result = crf.cjs("", pd.concat([data, table({"1000001": 1})])).fit().overdispersion()
    assert "one rare history" in result.loc["fletcher", "note"]


def test_fletcher_is_doubted_where_many_rare_histories_hide_a_poor_fit(reference):
    fit = crf.cjs("phi ~ state; p ~ state", crf.read(reference / "data" / "geese.csv")).fit()
    assert "towards 1" in fit.overdispersion().loc["fletcher", "note"]


def test_a_model_set_answers_for_its_most_general_model(animals):
    models = crf.select(crf.cjs, animals, phi=["1", "time"], p=["1", "sex"])
    result = models.overdispersion()
    assert set(result["model"]) == {"phi ~ time; p ~ sex"}
    assert_allclose(result[NUMBERS], crf.cjs("phi ~ time; p ~ sex", animals).fit().overdispersion()[NUMBERS], rtol=1e-5)


def test_bad_arguments_are_explained(animals):
    fit = crf.cjs("", animals).fit()
    for arguments, message in [
        ({"by": "Sex"}, "Did you mean 'sex'"),
        ({"by": "mass"}, "few classes"),
        ({"n": 5}, "20 simulations at least"),
        ({"n": -1}, "whole number"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.overdispersion(**arguments)

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from crformula import read
from crformula.api.gof_tests import gof_tests
from crformula.errors import DataError, DataWarning, EstimationWarning

TESTS = ["3.SR", "3.SM", "2.CT", "2.CL"]


def table(counts):
    return pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})


def respelt(data, change):
    return data.assign(ch=data["ch"].map(change))


def transience(old_again, old_never, new_again, new_never):
    """The one 3.SR table of three occasions."""
    counts = {"111": old_again, "110": old_never, "011": new_again, "010": new_never}
    data = table({history: count for history, count in counts.items() if count})
    return gof_tests(data, components=True).loc[("3.SR", 2)]


@pytest.fixture
def uneven():
    """Eight occasions with losses, and tables both rich and sparse."""
    counts = {
        f"{i:08b}": (i * i * 7) % 13 // 3 * (5 if i % 7 == 0 else 1) * (-1 if i % 5 == 0 else 1)
        for i in range(1, 256)
        if i.bit_count() < 5
    }
    return table({history: count for history, count in counts.items() if count})


@pytest.mark.parametrize("group", ["pooled", "Female", "Male"])
def test_dipper_agrees_with_r2ucare(reference, group):
    peer = json.loads((reference / "goodness_of_fit/r2ucare.json").read_text())[f"gof.dipper.{group}.R2ucare"]
    data = pd.read_csv(reference / "data/dipper.csv", dtype=str)
    by = None if group == "pooled" else "sex"
    sums, parts = gof_tests(data, by), gof_tests(data, by, components=True)
    if by:
        sums, parts = sums.loc[group], parts.loc[group]
    # R2ucare rounds each component to three decimals before adding.
    assert_allclose(sums.loc["overall"], list(peer["overall"].values()), atol=2e-3)
    for test in TESTS:
        summary, details = (peer["tests"][f"TEST{test}"][key] for key in ("summary", "details"))
        assert_allclose(sums.loc[test], [summary[key] for key in ("stat", "df", "p_val")], atol=2e-3)
        ours = parts.loc[test]
        assert list(ours.index) == [row["component"] for row in details]
        assert_allclose(ours["statistic"], [float(row["stat"]) for row in details], atol=5e-4)
        methods = ours["method"].replace({"chi-squared": "Chi-square", "none": "None"})
        assert list(methods) == [row["test_perf"] for row in details]


def test_geese_as_one_state_agree_with_r2ucare(reference):
    with pytest.warns(DataWarning, match="states 1, 2, 3 are pooled"):
        result = gof_tests(pd.read_csv(reference / "data/geese.csv", dtype={"ch": str}))
    assert_allclose(result["statistic"][TESTS], [54.239, 8.009, 45.820, 3.532], atol=2e-3)
    assert list(result["df"]) == [4, 6, 3, 3, 16]


def test_pooling_and_losses_agree_with_r2ucare(uneven):
    result = gof_tests(uneven)
    assert list(result.index) == [*TESTS, "overall"]
    assert list(result.columns) == ["statistic", "df", "pvalue"]
    # R2ucare's sums carry the rounding of 23 components.
    assert_allclose(result["statistic"], [17.533, 41.856, 10.945, 43.892, 114.226], atol=5e-3)
    assert list(result["df"]) == [6, 13, 5, 9, 33]
    assert_allclose(result["pvalue"], stats.chi2.sf(result["statistic"], result["df"]))
    parts = gof_tests(uneven, components=True)
    assert list(parts.loc["3.SM", "df"]) == [3, 4, 3, 2, 1, 0]
    assert_allclose(parts.loc["3.SR", "signed"], [-0.976, -3.31, -0.643, -1.168, -0.727, -1.821], atol=1e-3)
    assert_allclose(parts.loc["2.CT", "signed"], [-1.223, -0.671, 2.642, 0.158, 1.411], atol=2e-3)
    assert parts.loc[["3.SM", "2.CL"], "signed"].isna().all()


def test_rich_table_gets_pearsons_test_and_transience_is_positive():
    result = transience(30, 10, 10, 30)
    assert result["method"] == "chi-squared"
    assert_allclose(result[["statistic", "signed"]].astype(float), [20, 20**0.5])


@pytest.mark.parametrize("cells", [(3, 0, 0, 3), (1, 2, 9, 1), (2, 1, 1, 2), (0, 2, 30, 4), (1, 1, 1, 1)])
def test_sparse_table_gets_fishers_test(cells):
    result, pvalue = transience(*cells), stats.fisher_exact(np.reshape(cells, (2, 2))).pvalue
    assert result["method"] == "Fisher"
    assert result["pvalue"] == pytest.approx(pvalue)
    assert result["statistic"] == pytest.approx(stats.chi2.isf(pvalue, 1), abs=1e-9)


def test_expected_count_of_exactly_two_is_not_sparse():
    assert transience(3, 4, 11, 31)["method"] == "chi-squared"


def test_overwhelming_evidence_has_a_finite_statistic():
    pvalue = stats.fisher_exact([[30, 0], [0, 5000]]).pvalue
    assert transience(30, 0, 0, 5000)["statistic"] == pytest.approx(stats.chi2.isf(pvalue, 1))
    assert 2000 < transience(200, 0, 0, 100_000)["statistic"] < 3000


def test_animals_lost_on_capture_are_not_taken_for_transients():
    data = table({"111": 20, "110": 20, "011": 10, "010": 10})
    assert gof_tests(pd.concat([data, table({"010": -50})])).loc["3.SR", "statistic"] == 0


def test_frequencies_stand_for_repeated_rows(uneven):
    single = uneven.loc[uneven.index.repeat(uneven["freq"].abs())]
    assert_frame_equal(gof_tests(single.assign(freq=np.sign(single["freq"]))), gof_tests(read(uneven)))


def test_fractional_frequencies_warn_and_avoid_fishers_test():
    with pytest.warns(DataWarning, match="not whole numbers"):
        result = transience(1.5, 0.5, 0.5, 1.5)
    assert (result["method"], result["statistic"]) == ("chi-squared", pytest.approx(1))


def test_groups_are_tested_apart_and_summed(uneven):
    other = respelt(uneven, lambda ch: ch[::-1])
    data = pd.concat([uneven.assign(sex="F", site=1), other.assign(sex="M", site=2)], ignore_index=True)
    result = gof_tests(data, by="sex")
    assert result.index.names == ["sex", "test"]
    assert_frame_equal(result.loc["F"], gof_tests(uneven))
    assert_frame_equal(result.loc["M"], gof_tests(other))
    total, added = result.loc["total"], result.loc["F"] + result.loc["M"]
    assert_allclose(total[["statistic", "df"]], added[["statistic", "df"]])
    assert_allclose(total["pvalue"], stats.chi2.sf(added["statistic"], added["df"]))
    assert_frame_equal(gof_tests(data, ["sex", "site"]).loc["M:2"], result.loc["M"])
    assert_frame_equal(gof_tests(data, "site").loc[2], result.loc["M"])
    assert_frame_equal(gof_tests(data, "sex", components=True).loc["M"], gof_tests(other, components=True))


def test_a_group_called_total_keeps_its_block(uneven):
    result = gof_tests(uneven.assign(kind="total"), by="kind")
    assert list(result.index.unique("kind")) == ["total", "(total)"]


def test_bad_groups_are_explained(uneven):
    data = uneven.assign(sex=["F"] * (len(uneven) - 1) + [None], mass=np.linspace(1, 2, len(uneven)))
    for by, message in {"Sex": "Did you mean 'sex'", "sex": "has no group", "mass": "few classes"}.items():
        with pytest.raises(DataError, match=message):
            gof_tests(data, by)
    with pytest.raises(DataError, match="names no covariate"):
        gof_tests(data, [])


def test_states_are_pooled_with_a_warning(uneven):
    data = respelt(uneven, lambda ch: ch.replace("1", "A", 1).replace("1", "U", 1).replace("1", "B"))
    with pytest.warns(DataWarning, match="states A, B are pooled"):
        assert_frame_equal(gof_tests(read(data, unknown="U")), gof_tests(uneven))


def test_each_period_counts_as_one_occasion(uneven):
    data = respelt(uneven, lambda ch: "".join(c + "0" if t % 2 else c + c for t, c in enumerate(ch)))
    data = read(data, periods=[2] * 8, times=range(2001, 2009))
    assert_frame_equal(gof_tests(data), gof_tests(uneven))
    assert gof_tests(data, components=True).loc["3.SR"].index.equals(pd.Index(range(2002, 2008), name="period"))


@pytest.mark.filterwarnings("error")
def test_unsampled_occasions_are_skipped_group_by_group(uneven):
    early, late = (respelt(uneven, lambda ch, t=t: f"{ch[:t]}.{ch[t:]}") for t in (2, 5))
    assert_frame_equal(gof_tests(early), gof_tests(uneven))
    assert list(gof_tests(early, components=True).loc["3.SR"].index) == [2, 4, 5, 6, 7, 8]
    result = gof_tests(pd.concat([early.assign(site="a"), late.assign(site="b")]), by="site")
    assert_frame_equal(result.loc["b"], gof_tests(uneven))


@pytest.mark.filterwarnings("error")
def test_dots_before_marking_or_after_a_loss_change_nothing(uneven):
    data = respelt(uneven, lambda ch: ch.lstrip("0").rjust(8, "."))
    lost = data["freq"] < 0
    data.loc[lost, "ch"] = data["ch"][lost].str.rstrip("0").str.ljust(8, ".")
    assert_frame_equal(gof_tests(data), gof_tests(uneven))


def test_animals_that_alone_went_unsampled_are_left_out(uneven):
    with pytest.warns(DataWarning, match=r"leave out 40 of \d+ animals.*time 3"):
        assert_frame_equal(gof_tests(pd.concat([uneven, table({"11.10000": 40})])), gof_tests(uneven))


def test_short_studies():
    result = gof_tests(table({"111": 30, "110": 10, "011": 10, "010": 30}))
    assert_allclose(result.loc[["3.SM", "2.CT", "2.CL"]], [[0, 0, 1]] * 3)
    assert_allclose(result.loc["overall"], [20, 1, stats.chi2.sf(20, 1)])
    with pytest.raises(DataError, match="3 occasions at least.*on 2"):
        gof_tests(table({"11": 5, "10": 5}))


def test_no_recaptures_is_not_passed_off_as_a_good_fit():
    with pytest.warns(EstimationWarning, match="say nothing about fit"):
        result = gof_tests(table({"100": 5, "010": 5, "001": 5}))
    assert not result["df"].any()

"""Data with deaths, in every layout, and out again."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crformula as crf

pytestmark = pytest.mark.filterwarnings("error::crformula.DataWarning")


def text(content, **options):
    return crf.read(io.StringIO(content), **options)


def histories(data):
    return data.to_frame()["ch"].tolist()


MATRIX = "recovery matrix group=1;\n7 4 1;\n8 5;\n99 88;\nRecovery Matrix Group=2;\n1 0 0;\n0 2 0;\n10 20;\n"
NEST_FILE = "Nest survival group=1;\n/*A*/ 1 9 9 0 1 3;\n5 5 9 1 2 -2;\nNest survival group=2;\n2 6 7 1 1 0;\n"
LOG = """ring,date,event,sex
a,2020-06-01,marked,F
b,2020-06-01,marked,M
a,2021-06-01,recaptured,F
c,2021-06-01,marked,F
b,2020-11-15,resighted,M
b,2022-01-20,dead,M
d,2022-06-01,marked,M
a,2023-02-01,dead,F
"""
OF_LOG = {"id": "ring", "occasion": "date", "dead": "event", "resighted": {"event": ["resighted"]}}
COLLARS = "id,entry,exit,fate,site\nx,0,4,censored,N\ny,1,3,dead,N\nz,0,1,censored,N\nz,2,4,dead,S\n"
DATED_NESTS = """nest,found,active,checked,outcome,AgeFound
n1,2020-12-28,2021-01-06,2021-01-06,fledged,2
n2,2021-01-02,2021-01-04,2021-01-08,failed,0
n3,2021-12-30,2022-01-03,2022-01-05,failed,5
"""
OF_NESTS = {"entry": "found", "last_alive": "active", "exit": "checked", "dead": "outcome"}
SOURCES = {
    "pairs": lambda: text(
        "ch,freq,mass1,mass2\nA0B1,3,1,2\nB0.0,2,3,4\nA0A0,-1,5,6\n", live_dead=True, intervals=[2, 3]
    ),
    "one pair": lambda: text("10 9;\n11 3;\n", live_dead=True),
    "matrix": lambda: text(MATRIX, groups={"age": ["adult", "young"]}, times=[1990, 1991, 1992]),
    "counts": lambda: text("known fate group=1;\n10 1;\n12 0;\n9 3;\n"),
    "log": lambda: text(LOG, **OF_LOG, time_unit="year"),
    "collars": lambda: text(COLLARS.replace("S\n", "N\n")),
    "nest file": lambda: text(NEST_FILE, covariates=["AgeDay1"]),
    "dated nests": lambda: text(DATED_NESTS, **OF_NESTS),
    "one season": lambda: text(DATED_NESTS.rpartition("n3")[0], **OF_NESTS),
}


@pytest.mark.parametrize("name", SOURCES)
def test_data_survive_a_round_trip(name):
    data, file = SOURCES[name](), io.StringIO()
    data.to_inp(file)
    for again in (crf.read(data.to_frame()), text(file.getvalue())):
        assert (again.kind, again.times, again.intervals) == (data.kind, data.times, data.intervals)
        pd.testing.assert_frame_equal(again.to_frame().iloc[:, :2], data.to_frame().iloc[:, :2])
        pd.testing.assert_frame_equal(again.counts(), data.counts())
    pd.testing.assert_frame_equal(crf.read(data.to_frame()).to_frame(), data.to_frame())
    assert str(data.summary())
    effort = crf.read(data, occasions={"effort": np.arange(data.n_occasions + 1)})
    assert (effort.kind, effort.intervals) == (data.kind, data.intervals)


@given(st.lists(st.tuples(st.integers(1, 20), st.integers(1, 9), st.integers(0, 5)), min_size=1, max_size=8))
def test_any_nests_come_back_as_they_were(spans):
    rows = [(found, found + alive, found + alive + unsure, int(unsure > 0), 1) for found, alive, unsure in spans]
    table = pd.DataFrame(rows, columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "Freq"])
    file = io.StringIO()
    crf.read(table).to_inp(file)
    pd.testing.assert_frame_equal(text(file.getvalue()).to_frame(), table)


def test_a_recovery_matrix_comes_back_as_it_was():
    table = text(MATRIX).recovery_matrix()
    assert table.to_numpy().tolist() == [[109, 8, 4, 1, 96], [108, 0, 10, 5, 93], [0, 0, 0, 0, 0]]


def test_a_recovery_matrix_may_be_a_table():
    data = text("year,banded,1990,1991,1992\n1990,100,7,4,1\n1991,90,,8,5\n")
    assert (data.times, data.counts()["dead"].tolist()) == ((1990, 1991, 1992), [7, 12, 6])
    pd.testing.assert_frame_equal(crf.read(data.recovery_matrix()).counts(), data.counts())


def test_days_of_death_fall_between_numbered_days_of_capture():
    days = "id,day,dead\na,0,0\nb,0,0\na,17,1\nc,30,0\nb,60,0\nc,75,1\n"
    data = text(days, id="id", occasion="day", dead="dead", times=[0, 30, 60])
    assert (histories(data), data.intervals) == (["110000", "100010", "001001"], (30, 30, 30))


def test_a_long_table_of_deaths_may_have_states_and_losses():
    log = "id,year,site,event\na,2001,N,marked\nb,2001,S,marked\na,2002,S,recaptured\na,2002,,dead\nb,2002,N,killed\n"
    data = text(log, id="id", occasion="year", state="site", dead={"event": ["dead"]}, lost={"event": ["killed"]})
    assert data.to_frame()[["ch", "freq"]].to_numpy().tolist() == [["N0S1", 1], ["S0N0", -1]]


def test_covariates_called_entry_and_exit_leave_live_data_live():
    assert text("y1,y2,y3,entry,exit\n1,0,1,12,40\n0,1,1,15,33\n").kind == "live captures"


def test_pairs_may_stand_in_columns():
    wide = "L1,D1,L2,D2,sex\n1,0,1,1,F\n1,1,0,0,M\n0,0,1,0,F\n"
    assert histories(text(wide, live_dead=True, history=["L1", "D1", "L2", "D2"])) == ["1011", "1100", "0010"]


@pytest.mark.parametrize(
    ("options", "intervals"),
    [
        ({}, (1, 1, 1)),
        ({"intervals": [1, 2, 3]}, (1, 2, 3)),
        ({"times": [2000, 2002, 2004]}, (2, 2, 2)),
        ({"times": [2000, 2001, 2003, 2006]}, (1, 2, 3)),
        ({"times": [2000, 2001, 2003], "end": 2006}, (1, 2, 3)),
        ({"times": ["2020-01-01", "2020-01-11", "2020-01-31"], "end": "2020-02-05"}, (10, 20, 5)),
    ],
)
def test_the_last_occasion_has_an_interval(options, intervals):
    assert text("101001 1;", live_dead=True, **options).intervals == intervals
    assert crf.read(text("101001 1;", live_dead=True), **options).intervals == intervals


def test_an_unknown_last_interval_among_uneven_ones_is_doubted():
    with pytest.warns(crf.DataWarning, match="after the last occasion.*end="):
        text("101001 1;", live_dead=True, intervals=[1, 3])


def test_a_long_table_puts_deaths_between_its_occasions():
    expected = ["101001", "120100", "001000", "000010"]
    assert histories(text(LOG, **OF_LOG)) == expected
    assert histories(text(LOG, **OF_LOG, bin="year", bin_start="06-01")) == expected
    years = "id,year,dead\na,2001,0\nb,2001,0\na,2001,1\nc,2002,0\nb,2003,1\n"
    assert histories(text(years, id="id", occasion="year", dead="dead")) == ["110000", "100001", "001000"]
    assert text(years, id="id", occasion="year", dead="dead", intervals=[1, 1, 2]).intervals == (1, 1, 2)


def test_entry_exit_and_fate_allow_late_entry_gaps_and_changing_covariates():
    data = text(COLLARS)
    assert histories(data) == ["10101010", "00101100", "10001011"]
    assert data.to_frame().loc[2, ["site_0", "site_2"]].tolist() == ["N", "S"]


def test_only_whole_bins_of_dated_spells_count():
    table = pd.DataFrame(
        [
            ("2021-01-01", "2021-04-10", 0),
            ("2021-01-15", "2021-03-05", 1),
            ("2021-01-01", "2021-02-20", 0),
            ("2021-01-10", "2021-01-20", 1),
        ],
        columns=["on", "off", "died"],
    )
    data = crf.read(table, entry="on", exit="off", bin="month")
    assert (histories(data), data.times) == (["101010", "001011", "100000"], ("2021-01", "2021-02", "2021-03"))
    assert any("deaths fall in no interval" in each and "row 3" in each for each in data.assumptions)


def test_seasons_of_dated_nests_are_laid_over_each_other():
    table = text(DATED_NESTS, **OF_NESTS).to_frame()
    assert table.iloc[:, :4].to_numpy().tolist() == [[1, 10, 10, 0], [6, 8, 12, 1], [3, 7, 9, 1]]
    assert table["season"].tolist() == ["2020", "2020", "2021"]
    assert (table["AgeDay1"] + table["FirstFound"] - 1).tolist() == [2, 0, 5]


NEST_HEADER = "nest,FirstFound,LastPresent,LastChecked,Fate\nok,1,4,4,0\n"


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("id,ch\nk7,110010\nk8,100000\n", {"live_dead": True}, "line 2.*k7.*after its death"),
        ("100101 1;", {"live_dead": True}, "line 1.*after its death"),
        ("010000 1;\n100000 1;", {"live_dead": True}, "line 1.*before it is marked"),
        ("000100 1;\n100000 1;", {"live_dead": True}, "line 1.*before it is marked"),
        ("101001 -1;", {"live_dead": True}, "not released"),
        ("10100 1;", {"live_dead": True}, "5 characters"),
        ("A0AA 1;", {"live_dead": True}, "D of pair 2.*'A'"),
        ("1010 1;", {"live_dead": True, "periods": [1, 1]}, "no primary periods"),
        ("1010 1;", {"end": 4}, "end="),
        (LOG + "b,2022-06-01,recaptured,M\n", OF_LOG, "animal 'b'.*after its death"),
        (LOG + "e,2022-03-01,dead,M\n", OF_LOG, "animal 'e'.*before it is marked"),
        (LOG + "c,2025-03-01,dead,F\n", OF_LOG, "line 10.*end="),
        (LOG, {"id": "ring", "occasion": "date", "live_dead": True}, "dead="),
        (COLLARS + "y,3,4,censored,N\n", {}, "'y'.*after its death"),
        (COLLARS + "x,2,5,censored,N\n", {}, "'x'.*still under watch"),
        (COLLARS + "w,3,2,dead,N\n", {}, "'w'.*leaves before"),
        (COLLARS + "w,1,2,,N\n", {}, "fate.*missing at line 6"),
        (COLLARS + "w,1,2,slipped,N\n", {}, "'slipped'.*dead="),
        (NEST_HEADER + "n9,2,8,6,1\n", {}, "'n9'.*last present after it was last checked"),
        (NEST_HEADER + "n9,5,3,6,1\n", {}, "'n9'.*before it was found"),
        (NEST_HEADER + "n9,2,6,6,1\n", {}, "'n9'.*failed, yet was present"),
        (NEST_HEADER + "n9,0,6,6,0\n", {}, "'n9'.*from 1"),
        (NEST_HEADER + "n9,2,5,6,2\n", {}, "'2'.*neither"),
        (NEST_FILE, {}, "Line 2.*covariates="),
        ("recovery matrix group=1;\n7 4 1;\n8;\n99 88;", {}, "line 3.*needs 2"),
        ("recovery matrix group=1;\n7 4;\n8;\n9 88;", {}, "11 recoveries of 9"),
        ("known fate group=1;\n3 4;", {}, "line 2"),
    ],
)
def test_impossible_records_are_named(content, options, words):
    with pytest.raises(crf.DataError, match=words):
        text(content, **options)


def test_a_success_checked_after_it_was_last_present_is_doubted():
    with pytest.warns(crf.DataWarning, match="'n9'"):
        assert text(NEST_HEADER + "n9,2,5,7,0\n").counts()["watched"].sum() == 6


@pytest.mark.parametrize(
    ("family", "truth", "n"),
    [
        (crf.recovery, {"S": 0.6, "r": 0.2}, 200),
        (crf.live_dead, {"S": 0.7, "p": 0.5, "r": 0.2, "F": 1}, 60),
        (crf.barker, {"S": 0.7, "p": 0.5, "r": 0.2, "R": 0.3, "R_dead": 0.1, "F": 1, "F_return": 0}, 100),
        (crf.known_fate, {"S": 0.95}, 30),
    ],
)
def test_pairs_read_as_live_captures_are_doubted(family, truth, n):
    table = crf.simulate(family, truth, n, n_occasions=5, seed=1).to_frame()
    table.attrs = {}
    with pytest.warns(crf.DataWarning, match="live_dead=True"):
        crf.read(table)
    assert crf.read(table, live_dead=False, cells="states").n_occasions == 10


ONE_COHORT, IN_ODD_YEARS, FEW = [60, 0, 0, 0, 0, 0], [40, 0, 40, 0, 40, 0], [4, 4, 4, 4, 4, 0]


@pytest.mark.parametrize(
    ("n", "p"), [(ONE_COHORT, 0.15), (ONE_COHORT, 0.6), (IN_ODD_YEARS, 0.5), (FEW, 0.15), (FEW, 0.9)]
)
def test_sound_live_histories_are_not(n, p):
    for seed in range(10):
        table = crf.simulate(crf.cjs, {"phi": 0.7, "p": p}, n, n_occasions=6, seed=seed).to_frame()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            crf.read(table, freq="freq")


YEARS_OF_LOG = "ring,year,event\na,2001,marked\nb,2001,marked\na,2002,recaptured\nc,2003,marked\nb,2003,dead\n"


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        (YEARS_OF_LOG, {"id": "ring", "occasion": "year", "dead": "event"}, [2001, 2002, 2003, 2004]),
        (LOG, OF_LOG, ["2020-06-01", "2021-06-01", "2022-06-01", "2023-06-01"]),
    ],
)
def test_an_end_listed_among_the_times_of_a_long_table_is_doubted(content, options, times):
    with pytest.warns(crf.DataWarning, match="move it from times= to end="):
        assert text(content, times=times, **options).n_occasions == 4
    assert text(content, times=times[:-1], end=times[-1], **options).n_occasions == 3
    later = 2005 if times[0] == 2001 else "2024-06-01"
    assert text(content, times=times, end=later, **options).n_occasions == 4


def test_a_long_table_with_uneven_gaps_is_not_told_to_list_one_more_time():
    with pytest.warns(crf.DataWarning, match=r"the others differ\. Pass end=\.$"):
        text(YEARS_OF_LOG.replace("2003", "2005"), id="ring", occasion="year", dead="event", times=[2001, 2002, 2005])

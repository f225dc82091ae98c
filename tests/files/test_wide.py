import numpy as np
import pandas as pd
import pytest

from crformula import read
from crformula.errors import DataError, DataWarning

BODY = "a,1,0,1,F\nb,0,1,1,M\n"
DAYS = ("2021-05-03", "2021-05-17", "2021-06-02")


def histories(data):
    return data.to_frame()["ch"].tolist()


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("y1,y2,y3", (1, 2, 3)),
        ("1,2,3", (1, 2, 3)),
        ("V2,V3,V4", (1, 2, 3)),
        ("Occasion 1, OCCASION 2,occasion_3", (1, 2, 3)),
        ("Apr,May,June", (1, 2, 3)),
        ("2019_1,2019_2,2020_1", (1, 2, 3)),
        ("2010-11,2011-12,2012-13", (2010, 2011, 2012)),
        ("1999,2000,2003", (1999, 2000, 2003)),
        ("y98,y99,y00", (1998, 1999, 2000)),
        ("98,99,01", (1998, 1999, 2001)),
        ("X1999,X2000,X2003", (1999, 2000, 2003)),
        ("year_1999,year_2000,year_2003", (1999, 2000, 2003)),
        ("2021-05-03,2021-05-17,2021-06-02", DAYS),
        ("03.05.2021,17.05.2021,02.06.2021", DAYS),
        ("5/3/21,5/17/21,6/2/21", DAYS),
        ("X2021.05.03,X2021.05.17,X2021.06.02", DAYS),
        ("20210503,20210517,20210602", DAYS),
        ("3 May 2021,17-May-21,June 2 2021", DAYS),
    ],
)
@pytest.mark.parametrize("title", ["", "Newts,,,,\nYear:,2021,,,\n"])
def test_headers_give_the_occasions_and_their_times(load, header, times, title):
    data = load(f"{title}id,{header},sex\n{BODY}")
    assert (histories(data), data.times, list(data._study.covariates)) == (["101", "011"], times, ["id", "sex"])


def test_a_header_of_bare_numbers_is_not_taken_for_an_animal(load):
    assert histories(load("1,2,3\n1,0,1\n0,1,1\n")) == histories(load("2001,2002,2003\n1,0,1\n0,1,1\n"))
    assert histories(load("1,2,3\n1,0,2\n0,2,1\n3,1,0\n", history=[0, 1, 2])) == ["123", "102", "021", "310"]


def test_columns_are_put_in_time_order(load):
    assert histories(load("2003,2002,2001\n1,1,0\n0,0,1\n")) == ["011", "100"]
    names = sorted(f"y{number}" for number in range(1, 11))
    assert histories(read(pd.DataFrame([[name == "y10" for name in names]], columns=names))) == ["0" * 9 + "1"]
    with pytest.raises(DataError, match="time order"):
        load("2003,2002,2001\n1,1,0\n", history=[2003, 2002, 2001])


@pytest.mark.parametrize(
    ("yes", "no"), [("1.0", "0.0"), ("TRUE", "FALSE"), ("yes", "No"), ("Y", "N"), ("T", "F"), ("+", "-")]
)
def test_ways_of_writing_caught_and_missed(load, yes, no):
    assert histories(load(f"t1,t2,t3\n{yes},{no},{yes}\n{no},{yes},{yes}\n")) == ["101", "011"]


def test_blank_cells_are_never_read_in_silence(load):
    with pytest.warns(DataWarning, match="'t1' at line 3.*as missed"):
        assert histories(load("t1,t2,t3\n1,,1\n,1,1\n")) == ["101", "011"]
    with pytest.warns(DataWarning, match="as not sampled"):
        assert histories(load("t1,t2,t3\n1,NA,1\n0,1,1\n")) == ["1.1", "011"]
    assert histories(load("t1,t2,t3\n1,NA,1\n0,1,1\n", blank="0")) == ["101", "011"]


def test_states_may_be_words_in_named_columns(load):
    data = load("first,second\npond10,0\npond2,?\n", history=["first", "second"], unknown="?")
    assert data.states == ("pond2", "pond10")
    assert data._study.codes.tolist() == [[2, 0], [1, -2]]


def test_a_time_varying_covariate_beside_the_occasions(load):
    for header in ("2001,2002,radio2001,radio2002", "y1,y2,radio1,radio2", "t0,t1,radio0,radio1"):
        data = load(f"{header}\n1,0,0,1\n1,1,,0\n")
        assert histories(data) == ["10", "11"]
        np.testing.assert_array_equal(data._study.varying["radio"], [[0, 1], [np.nan, 0]])


def test_other_columns_are_not_taken_for_histories(load):
    assert histories(load("country,history,y1,y2\nDE,wild,1,0\nCH,tame,1,1\n")) == ["10", "11"]
    assert histories(load("observer,y1,y2\nEH,1,0\nCH,1,1\nAB,0,1\n")) == ["10", "11", "01"]


def test_a_first_row_of_data_is_not_taken_for_a_header(load):
    assert load("1;2;3\n1;0;2\n0;1;1\n", history=[0, 1], freq=2).n_animals == 6
    assert load("2012,2001\n0110,2\n", history=0, freq=1).n_animals == 2003
    assert load("ABB\nABB\nBBA\n", history=0).n_animals == 3
    assert histories(load("A1,2021-05-03\nA2,2021-05-03\nA1,2021-05-09\n", id=0, occasion=1)) == ["11", "10"]


def test_tables_without_a_header(load):
    assert histories(load("1 0 1\n0 1 0\n")) == histories(read(pd.DataFrame([[1, 0, 1], [0, 1, 0]])))
    assert histories(load("1;0;1;12\n0;2;1;3\n", history=[0, 1, 2], freq=3)) == ["101", "021"]
    assert histories(load("a,1,0,1\nb,0,1,1\n", history=[1, 2, 3], id=0)) == ["101", "011"]


def test_dated_columns_can_be_grouped_into_periods(load):
    data = load("2020-05-01,2020-05-02,2022-05-01\n1,0,1\n", periods="year")
    assert (data.periods, data.times, data.intervals) == ((2, 1), (2020, 2022), (2.0,))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day1,day3,day7\n1,0,1\n", "skip some"),
        ("3-May,17-May,2-Jun\n1,0,1\n", "not whole dates"),
        ("Apr,May,Sep\n1,0,1\n", "evenly spaced"),
        ("y1,y2,mass\n-,-,g\n1,0,4\n", "units.*line 2"),
        ("pond1,pond2\n1,0\n1,1\n", "read as the occasions"),
        ("id,y1,y2\na,1,0\nb,1,1\nTotal,2,1\n", "total.*line 4"),
        ("y1,y2,y3\n1,0,1\n0,1,1\n1,1,0\n1,2,1\n1,1,1\n", "'2' .*line 5.*state"),
    ],
)
def test_guesses_are_announced(load, text, words):
    with pytest.warns(DataWarning, match=words):
        load(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1;0;1;2\n0;1;1;3\n", "no header.*history=.*freq="),
        ("id,y1,y2\na,1,0\nb,1,1\n,2,1\n", "line 4.*total"),
        ("1,0,1,1\n0,1,1,1\n", "no header"),
        ("a1,a2,b1,b2\n1,0,1,1\n", "Several sets.*history="),
        ("y1,y2,y3\n1,0,12\n0,1,1\n", "'12' in column 'y3' at line 2"),
        ("y1,y2,yy3,y4\n1,0,1,1\n0,1,0,1\n", "'yy3'.*looks like an occasion"),
        ("2001,2002,2003*\n1,0,1\n0,1,0\n", "'2003\\*'.*looks like an occasion"),
        ("2001,2001,2002\n1,0,1\n0,1,1\n", "same occasion"),
        ("01/02/2021,01/03/2021\n1,0\n", "dayfirst="),
    ],
)
def test_wide_refusals(load, text, words):
    with pytest.raises(DataError, match=words):
        load(text)


@pytest.mark.parametrize("decimals", [".0", ",0", ".00"])
@pytest.mark.parametrize("options", [{}, {"occasions": {"effort": [3, 5, 4]}}])
def test_the_first_animals_are_no_second_header_for_having_decimals(load, decimals, options):
    written = ["111", "101", "011", "110", "100", "010", "001", "101"]
    rows = [";".join([f"a{row}", *(cell + decimals for cell in history)]) for row, history in enumerate(written)]
    assert histories(load("\n".join(["id;y1;y2;y3", *rows]), **options)) == written

from datetime import date

import numpy as np
import pandas as pd
import pytest

from crformula import read
from crformula.errors import DataError, DataWarning

COLUMNS = {"id": "tag", "occasion": "when"}


def long(when, tags="aabb", options=None, **columns):
    return read(pd.DataFrame({"tag": list(tags), "when": when, **columns}), **COLUMNS, **(options or {}))


def histories(data):
    return data.to_frame()["ch"].tolist()


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y"]
    + ["%Y-%m-%dT23:30:00+02:00", "%m/%d/%Y 9:05 PM", "%Y/%m/%d 08:00:00.5"],
)
def test_spellings_of_dates(spelling):
    data = long([date(2021, *day).strftime(spelling) for day in [(5, 3), (6, 2), (5, 17), (6, 2)]])
    assert data.times == ("2021-05-03", "2021-05-17", "2021-06-02")
    assert (histories(data), data.intervals, data._study.schedule.unit) == (["101", "011"], (14, 16), "day")


def test_timestamps_keep_their_local_day():
    when = pd.to_datetime(["2021-05-03 23:30", "2021-05-10 01:00"] * 2).tz_localize("Pacific/Auckland")
    data = long(when, options={"time_unit": "week"})
    assert (data.times, data.intervals) == (("2021-05-03", "2021-05-10"), (1,))


def test_ambiguous_dates_need_the_option():
    when = ["01/02/2021", "01/03/2021"] * 2
    with pytest.raises(DataError, match="2021-01-02 or 2021-02-01.*dayfirst"):
        long(when)
    assert long(when, options={"dayfirst": True}).intervals == (28,)
    assert long(when, options={"dayfirst": False}).intervals == (1,)


def test_spreadsheet_day_numbers(load):
    with pytest.warns(DataWarning, match="44319.*2021-05-03"):
        data = load("tag,date\na,44319\na,44321\n", id="tag", occasion="date")
    assert data.times == ("2021-05-03", "2021-05-05")


def test_occasions_without_captures_are_kept():
    with pytest.warns(DataWarning, match="Nothing was caught at 2003"):
        assert histories(long([2001, 2004, 2002, 2004])) == ["1001", "0101"]
    assert histories(long([2001, 2004, 2002, 2004], options={"times": [2001, 2002, 2004, 2005]}))[0] == "1010"
    assert histories(long([2, 3, 2, 3], options={"times": [1990, 1991, 1995]})) == ["011", "011"]
    with pytest.warns(DataWarning, match="Nothing was caught at 4"):
        assert long([1, 2, 2, 3], options={"periods": [2, 2]}).n_occasions == 4
    with pytest.warns(DataWarning, match="none between"):
        assert long([1, 15, 30, 15]).intervals == (14, 15)


def test_dates_pool_into_occasions_or_periods():
    when = ["2019-05-01", "2019-05-20", "2019-06-02", "2021-05-03"]
    with pytest.warns(DataWarning, match="2020"):
        years = long(when, options={"bin": "year"})
    assert (histories(years), years.times, years._study.schedule.unit) == (
        ["100", "101"],
        (2019, 2020, 2021),
        "year",
    )
    listed = long(when, options={"bin": "year", "times": [2019, 2021]})
    assert (listed.times, listed.intervals) == ((2019, 2021), (2,))
    robust = long(when, options={"bin": "month", "periods": "year"})
    assert (histories(robust), robust.periods, robust.intervals) == (["100", "011"], (2, 1), (2,))
    months = long(when[:3], "aab", {"bin": "month"})
    assert (months.times, months.intervals) == (("2019-05", "2019-06"), (1,))
    weeks = long(["2021-05-03", "2021-05-09", "2021-05-10"], "aab", {"bin": "week"})
    assert (histories(weeks), weeks.times) == (["10", "01"], ("2021-05-03", "2021-05-10"))


def test_a_column_may_hold_the_period():
    data = long([1, 2, 2, 1], season=[2001, 2001, 2003, 2003], options={"periods": "season"})
    assert (histories(data), data.periods, data.times) == (["1100", "0011"], (2, 2), (2001, 2003))


def test_named_occasions_need_an_order():
    assert histories(long(["S10", "S9", "S9", "S9"])) == ["11", "10"]
    seasons = ["autumn", "spring", "autumn", "autumn"]
    assert histories(long(seasons, options={"times": ["spring", "summer", "autumn"]})) == ["101", "001"]
    assert histories(long(pd.Categorical(seasons, ["spring", "autumn"]))) == ["11", "01"]
    with pytest.raises(DataError, match="order.*times="):
        long(seasons)


def test_repeats_merge_and_a_known_state_outranks_an_unknown_one():
    options = {"state": "pond", "unknown": "U"}
    data = long([1, 1, 2, 2, 1], "aaaab", options, pond=["old", "U", "new", "new", None])
    assert (data.states, data._study.codes.tolist()) == (("new", "old"), [[2, 1], [-2, 0]])
    assert data._study.describe(1) == "animal 'b'"


def test_columns_that_change_within_an_animal_vary_with_time():
    data = long([1, 2, 1, 2], sex=["F", None, "M", "M"], mass=[4, 5, 6, np.nan], age=[1, 1, 2, 2])
    assert {name: values.tolist() for name, values in data._study.covariates.items()} == {
        "tag": ["a", "b"],
        "sex": ["F", "M"],
        "age": [1, 2],
    }
    np.testing.assert_array_equal(data._study.varying["mass"], [[4, 5], [6, np.nan]])
    with pytest.warns(DataWarning, match="'mass' differs.*row 1"):
        assert long([1, 1, 2, 2], mass=[4, 5, 6, 6])._study.varying["mass"][0, 0] == 4


def test_a_negative_freq_marks_a_loss():
    assert long([1, 2, 1, 2], freq=[1, -1, 1, 1])._study.lost.tolist() == [True, False]


def test_rows_for_misses_are_not_counted_as_captures():
    with pytest.raises(DataError, match="state='caught'"):
        long([1, 2, 1, 2], caught=[1, 0, 1, 1])
    assert histories(long([1, 2, 1, 2], options={"state": "caught"}, caught=[1, 0, 1, 1])) == ["10", "11"]
    assert histories(long([1, 2, 1, 2], options={"state": "seen"}, seen=list("YNYY"))) == ["10", "11"]


def test_a_tag_may_start_like_a_comment(load):
    assert histories(load("tag,when,x\n#12,1,\n#13,2,3\n#12,2,\n", **COLUMNS)) == ["11", "01"]


def test_ids_stay_text_and_near_twins_are_pointed_out(load):
    with pytest.warns(DataWarning, match="'007' \\(line 2.*'7' \\(line 3"):
        assert load("ID,Occasion\n007,1\n7,2\n").n_animals == 2


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a,1,x\na,1,y\nb,2,x", {"state": "pond"}, "Conflicting states: animal 'a'.*lines 2, 3"),
        ("a,1,x\nb,2,", {"state": "pond"}, "missing at line 3.*unknown="),
        ("a,1,x\n,2,x", {}, "id.*missing at line 3"),
        ("a,1,x\nb,,x", {}, "occasion is missing.*line 3"),
        ("a,03/05,x\nb,17/05,x\nb,02/06,x", {}, "order.*with their year"),
        ("a,1,x\nb,1,x", {}, "one occasion"),
        ("a,1,x\nb,2,x\nb,3?,x", {}, "'3\\?'.*line 4"),
        ("a,2021-05-03,x\nb,2021-02-30,x", {}, "'2021-02-30'.*line 3.*not a date"),
        ("a,17/05/2021,x\nb,05/18/2021,x", {}, "line 3.*one order"),
        ("a,2001,x\nb,2003,x", {"times": [2001, 2002]}, "line 3.*none of the occasions"),
        ("a,1,x\nb,2,x", {"bin": "year"}, "needs dates"),
        ("a,1900-01-01,x\nb,2021-01-01,x", {"bin": "day"}, "Too many occasions"),
        ("9.85E+14,1,x\n9.85E+14,2,x", {}, "scientific notation"),
        ("a,1,-1\na,2,1", {"freq": "pond"}, "animal 'a'.*before its last capture"),
    ],
)
def test_long_refusals(load, text, options, words):
    with pytest.raises(DataError, match=words):
        load(f"tag,when,pond\n{text}\n", **COLUMNS, **options)


def test_the_date_that_shows_the_order_would_read_otherwise_in_the_other():
    table = pd.DataFrame({"tag": ["a", "a", "b"], "date": ["21/04/2021", "03/05/2021", "05/05/2021"]})
    said = read(table, id="tag", occasion="date").assumptions
    assert "Dates are written day first: '03/05/2021' is 2021-05-03." in said


def test_an_empty_night_in_a_column_of_periods_has_a_mend_that_works():
    nights = ["2021-05-01", "2021-05-02", "2021-05-03", "2021-08-01", "2021-08-02"]
    table = pd.DataFrame({"tag": list("abab"), "date": nights[:1] + nights[2:], "trip": ["S1", "S1", "S2", "S2"]})
    with pytest.raises(DataError, match="rows show 4 occasions .* give periods= the number of occasions"):
        read(table, id="tag", occasion="date", periods="trip", times=nights)
    data = read(table, id="tag", occasion="date", periods=[3, 2], times=nights)
    assert data.counts()["caught"].tolist() == [1, 0, 1, 1, 1]

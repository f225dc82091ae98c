import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from crformula.data import Schedule
from crformula.errors import DataError


def parts(schedule):
    return schedule.periods, schedule.labels, schedule.positions.tolist()


def test_times_label_occasions_and_intervals_only_move_them():
    assert parts(Schedule.build(3)) == (None, (1, 2, 3), [0, 1, 2])
    assert parts(Schedule.build(3, intervals=[0.5, 2])) == (None, (1, 2, 3), [0, 0.5, 2.5])
    timed = Schedule.build(3, times=np.array([1981.0, 1982.5, 1985]))
    assert parts(timed) == (None, (1981, 1982.5, 1985), [0, 1.5, 4])
    assert [type(label) for label in timed.labels] == [int, float, int]


def test_three_ways_to_state_periods_agree():
    zeros = Schedule.build(5, intervals=[0, 0, 2, 0])
    assert zeros == Schedule.build(5, periods=[3, 2], intervals=[2])
    assert zeros == Schedule.build(5, periods=[3, 2], intervals=[0, 0, 2, 0])
    assert parts(zeros) == ((3, 2), (1, 2), [0, 2])
    assert (zeros.period_of.tolist(), zeros.within.tolist()) == ([0, 0, 0, 1, 1], [0, 1, 2, 0, 1])
    assert Schedule.build(5, periods=[3, 2], times=[7, 7, 7, 9, 9]).labels == (7, 9)


@pytest.mark.parametrize(
    "times",
    [
        ["2020-01-15", "15 March 2020"],
        [date(2020, 1, 15), pd.Timestamp("2020-03-15 08:00")],
        np.array(["2020-01-15", "2020-03-15"], dtype="datetime64[ns]"),
    ],
)
def test_dates_count_in_days_or_the_unit_asked(times):
    assert parts(Schedule.build(2, times)) == (None, ("2020-01-15", "2020-03-15"), [0, 60])
    assert Schedule.build(2, times, time_unit="month").positions[1] == 2
    assert Schedule.build(2, times, time_unit="week").positions[1] == pytest.approx(60 / 7)


def test_a_schedule_stays_read_only_through_pickle():
    schedule = pickle.loads(pickle.dumps(Schedule.build(4, periods=[2, 2])))
    assert schedule == Schedule.build(4, periods=[2, 2])
    assert not schedule.positions.flags.writeable and not schedule.within.flags.writeable


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": [1, 2]}, "2 entries.*3 occasions"),
        ({"times": [1, 3, 3]}, "must increase.*entry 3"),
        ({"times": [1, None, 3]}, "Entry 2"),
        ({"times": [1, 2, 3], "intervals": [1, 1]}, "not both"),
        ({"intervals": [1, 1, 1]}, "3 entries.*need 2"),
        ({"intervals": [1, -1]}, "negative"),
        ({"intervals": [1, np.inf]}, "Entry 2"),
        ({"periods": [2, 2]}, "adds up to 4"),
        ({"periods": [1.5, 1.5]}, "count the occasions"),
        ({"periods": [2, 1], "intervals": [1, 0]}, "implies periods of 1, 2"),
        ({"time_unit": "years"}, "'year'"),
    ],
)
def test_bad_timing_is_refused(options, words):
    with pytest.raises(DataError, match=words):
        Schedule.build(3, **options)

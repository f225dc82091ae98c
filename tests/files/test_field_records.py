import json
import runpy
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from field_records import HISTORIES, LONG, histories_of, is_last, long_text, outcome, read_text, wide_text
from hypothesis import given, settings
from hypothesis import strategies as st

import crformula as crf

STEPS = range(1, 7)
RIGHT = sorted(HISTORIES)
NAMES = ["release", "weir", "dam", "bridge", "estuary", "sea"]
STAMPS = [
    "%Y-%m-%d %H:%M:%S EDT", "%Y:%m:%d %H:%M:%S", "%Y%m%d_%H%M%S", "%Y%m%d%H%M%S", "%Y-%m-%d_%H-%M-%S",
    "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S -0400", "%Y-%m-%dT%H:%M+02:00[Europe/Paris]", "%a %b %d %H:%M:%S CEST %Y",
    "%H:%M %d %B %Y", "%d-%b-%y %I:%M %p", "%Y-%m-%d %H.%M.%S", "%d%b%Y:%H:%M:%S", "%Y-%m-%d %H:%M GMT+2",
    "%Y-%m-%d %H:%M America/New_York", "%Y-%m-%d %H:%M:%S +0000 UTC", "%H:%M %Y-%m-%d",
]  # fmt: skip


@pytest.mark.parametrize("stamp", STAMPS)
def test_timestamps_fall_into_nights(stamp):
    def when(animal, step):
        return (datetime(2021, 10, 3, 21) + timedelta(days=7 * step, minutes=11 * animal)).strftime(stamp)

    data = read_text(long_text(STEPS, at=when), id="tag", occasion="at", bin_start="12:00", time_unit="week")
    assert (histories_of(data), data.times[0], data.intervals) == (RIGHT, "2021-10-03", (1,) * 5)


@pytest.mark.parametrize(
    ("labels", "gaps"),
    [
        ("Q1 2019|Q2 2019|Q3 2019|Q1 2020|Q2 2020|Q3 2020", (1, 1, 2, 1, 1)),
        ("Q3 99|Q4 99|Q1 00|Q2 00|Q3 00|Q1 01", (1, 1, 1, 1, 2)),
        ("2020-W51|2020-W52|2020-W53|2021-W01|2021-W02|2021-W09", (1, 1, 1, 1, 7)),
        ("S1 2019|S2 2019|S1 2020|S2 2020|S1 2021|S2 2021", (1, 1, 1, 1, 1)),
        ("Y98|Y99|Y00|Y01|Y02|Y05", (1, 1, 1, 1, 3)),
        ("201911|201912|202001|202002|202003|202007", (1, 1, 1, 1, 4)),
        ("97/98|98/99|99/00|00/01|01/02|02/03", (1, 1, 1, 1, 1)),
        ("97|98|99|00|01|02", (1, 1, 1, 1, 1)),
        ("1.7|1.8|1.9|1.10|1.11|1.12", (1, 1, 1, 1, 1)),
        ("6/15/66|6/15/67|6/15/68|6/15/69|6/15/70|6/15/71", (365, 366, 365, 365, 365)),
        ("15/06/16|15/06/17|15/06/18|15/06/19|15/06/20|15/06/21", (365, 365, 365, 366, 365)),
    ],
)
def test_labels_give_order_and_gaps_in_either_layout(labels, gaps):
    labels = labels.split("|")
    header, *rows = long_text(labels).splitlines()
    for data in (
        read_text("\n".join([header, *sorted(rows)]), **LONG),
        read_text(wide_text(",".join(["id", *labels]))),
    ):
        assert (histories_of(data), data.intervals) == (RIGHT, gaps)


@pytest.mark.parametrize(
    ("headers", "periods", "gaps"),
    [
        (["year,2015,2016,2019,2020,2024,2025", "id,y1,y2,y3,y4,y5,y6"], None, (1, 3, 1, 4, 1)),
        (["id,y1,y2,y3,y4,y5,y6", ",2015,2016,2019,2020,2024,2025"], None, (1, 3, 1, 4, 1)),
        ([",2015,2016,2019,2020,2024,2025", "id,1,2,3,4,5,6"], None, (1, 3, 1, 4, 1)),
        (["id,1,2,3,4,5,6", "year,2015,2016,2019,2020,2024,2025"], None, (1, 3, 1, 4, 1)),
        (["id,y1,y2,y3,y4,y5,y6", "date," + ",".join(f"5/{day}/21" for day in (11, 12, 14, 15, 19, 20))],
         None, (1, 2, 1, 4, 1)),
        ([",2015,,,2018,,", "id,1,2,3,1,2,3"], (3, 3), (3,)),
        ([",2015,2015,2018,2018,2018,2018", "id,n1,n2,n3,n4,n5,n6"], (2, 4), (3,)),
        (["id,2015,,,2018,,", ",1,2,3,1,2,3"], (3, 3), (3,)),
        (["year,2015,,,2018,,", "id,May,Jun,Jul,May,Jun,Jul"], (3, 3), (3,)),
        (["id,night1,night2,night1,night2,night1,night2"], (2, 2, 2), (1, 1)),
    ],
)  # fmt: skip
def test_two_header_rows_and_restarting_headers(headers, periods, gaps):
    data, messages = outcome(wide_text(*headers))
    assert (histories_of(data), data.periods, data.intervals) == (RIGHT, periods, gaps)
    assert [message for message in messages if "to confirm" not in message] == []


@pytest.mark.parametrize("cross", ["x", "X", "✓"])
@pytest.mark.parametrize(
    "header", ["id,2015,2016,2017,2018,2019,2020", "bird,1,2,3,4,5,6", "id,Apr,May,Jun,Jul,Aug,Sep"]
)
def test_crosses_and_blanks(header, cross):
    data = read_text(wide_text(header, cell=lambda symbol, animal, step: cross * int(symbol)))
    assert histories_of(data) == RIGHT


def test_ids_and_dates_in_several_columns():
    days = [date(2020, 12, 29) + timedelta(days=step) for step in range(6)]
    text = long_text(
        [day.day for day in days], tag=lambda animal: animal // 2, site=lambda a, t: "NS"[a % 2],
        year=lambda a, t: days[t].year, month=lambda a, t: f"{days[t]:%b}", doy=lambda a, t: f"{days[t]:%j}",
    ).replace("when", "day")  # fmt: skip
    for parts in (["year", "month", "day"], ["day", "month", "year"], ["year", "doy"]):
        data = read_text(text, id=["site", "tag"], occasion=parts)
        assert (histories_of(data), data.times) == (RIGHT, tuple(map(str, days)))
        assert set(data.to_frame()["site"]) == {"N", "S"}
    with pytest.raises(crf.DataError, match="2021, 2, 30.*line 3.*not a date"):
        read_text("tag,y,m,d\na,2021,2,3\na,2021,2,30\n", id="tag", occasion=["y", "m", "d"])


def test_months_packed_into_numbers():
    months = [201911, 201912, 202001, 202002, 202003, 202005]
    for labels, options in ((months, {"times": months}), ([month / 100 for month in months], {})):
        assert read_text(long_text(labels), **LONG, **options).intervals == (1, 1, 1, 1, 2)


def test_bins_of_any_length():
    text = "tag,when\na,2021-05-05\nb,2021-05-14\na,2021-05-15\nb,2021-05-25\n"
    assert read_text(text, **LONG, bin="10 days").times == ("2021-05-05", "2021-05-15", "2021-05-25")
    assert read_text(text, **LONG, bin="2 weeks").times == ("2021-05-03", "2021-05-17")
    assert read_text(text, **LONG, bin="10 days", bin_start="05-01").counts()["caught"].tolist() == [1, 2, 1]
    assert read_text(text, **LONG, bin="month", bin_start="2021-01-15").times == ("2021-04-15", "2021-05-15")
    for options in ({"bin": "0 days"}, {"bin_start": "07:00"}, {"bin_start": "07-01"}, {"bin_start": "13-01"}):
        with pytest.raises(crf.DataError, match="bin"):
            read_text(text, **LONG, **options)


def test_trips_are_timed_by_their_dates():
    days = ["2020-04-06", "2020-04-07", "2020-07-06", "2020-07-07", "2021-07-05", "2021-07-06"]
    text = long_text(days, trip=lambda a, t: ("spring", "dry", "last")[t // 2])
    data = read_text(text, **LONG, periods="trip")
    assert (data.times, data.periods, data.intervals) == (("spring", "dry", "last"), (2, 2, 2), (91, 364))
    assert crf.read(data, time_unit="week").intervals == (13, 52)
    with pytest.raises(crf.DataError, match="overlap: 'spring' runs from 2020-04-06 to 2021-04-07"):
        read_text(text + "A1,2021-04-07,spring\n", **LONG, periods="trip")


def test_named_occasions_keep_their_names_and_their_order(tmp_path):
    data = read_text(long_text(NAMES), **LONG, times=NAMES)
    assert data.counts().index.tolist() == NAMES
    for rule in ("time > 'bridge'", "time in ['estuary', 'sea']", "time >= 5"):
        fit = crf.cjs("p ~ time", data, fixed={"p": {rule: 0.5}}).fit()
        table = fit.predict("p")
        assert table.loc[table["estimate"] == 0.5, "time"].tolist() == ["estuary", "sea"]
    assert fit.predict("p", {"time": [2]})["estimate"][0] == fit.predict("p", {"time": ["weir"]})["estimate"][0]
    fit.save(tmp_path / "fit.json")
    again = crf.load(tmp_path / "fit.json").model.captures
    assert (again.times, again.assumptions) == (tuple(NAMES), data.assumptions)
    assert crf.read(data, intervals=[1, 2, 3, 4, 5]).times == crf.read(data.to_frame()).times == tuple(NAMES)


def test_covariates_on_named_occasions_survive_a_round_trip():
    data = read_text(long_text(NAMES, mass=lambda a, t: 20 + t), **LONG, times=NAMES)
    for copy in (crf.read(data.to_frame()), crf.read(data, intervals=[1, 2, 3, 4, 5])):
        np.testing.assert_equal(copy._study.varying, data._study.varying)


def test_a_state_that_repeats_overrule_is_not_kept():
    data = read_text("tag,when,pond\na,1,x\na,1,m\na,2,z\n", **LONG, state="pond", repeats="first")
    assert (data.states, histories_of(data)) == (("x", "z"), ["12"])


def test_a_change_of_sex_is_blamed_on_the_animal_that_has_it():
    with pytest.warns(crf.DataWarning, match="'sex'.*'A0'"):
        data = read_text(long_text(STEPS, sex=lambda a, t: "FM"[(a + (a == 0 and is_last(a, t))) % 2]), **LONG)
    with pytest.raises(crf.DataError, match="'sex' differs between the captures of animal 'A0'"):
        crf.cjs("phi ~ sex", data).fit()


def test_pooled_repeats_keep_the_earliest_value_without_a_warning():
    text = "tag,when,mass,trap\na,2020-06-19,5,x\na,2020-06-03,4,y\nb,2020-06-04,6,x\na,2021-06-07,7,x\n"
    data = read_text(text, **LONG, bin="year")
    assert data._study.varying["mass"][0].tolist() == [4, 7]
    assert "'mass', 'trap' differ" in " ".join(data.assumptions)


def test_a_death_must_be_the_last_capture():
    with pytest.raises(crf.DataError, match="animal 'a' at line 2.*not its last"):
        read_text("tag,when,dead\na,1,yes\na,2,no\n", **LONG, lost="dead")
    assert read_text("ch,dead\n110,1\n011,\n", lost="dead").counts()["lost"].tolist() == [0, 1, 0]


def test_missing_codes_leave_captures_alone():
    data = read_text("id,y1,y2,y3,mass\na,1,-9,0,0\nb,0,1,1,-9.0\nc,1,1,0,4\n", na_values=[0, -9], blank=".")
    assert data.to_frame()["ch"].tolist() == ["1.0", "011", "110"]
    np.testing.assert_equal(data._study.covariates["mass"], [np.nan, np.nan, 4])


def test_doubts_of_one_kind_make_one_warning_at_the_callers_line():
    table = pd.DataFrame({"ch": HISTORIES} | {name: [-999, *range(20, 59)] for name in "abcde"})
    with pytest.warns(crf.DataWarning, match="2 more of this kind") as said:
        data = crf.read(table)
    assert [warning.filename for warning in said] == [__file__]
    assert sum("-999" in text for text in data.assumptions) == 5


@pytest.mark.parametrize(("n_animals", "n_slips"), [(40, 1), (500, 3), (20_000, 25)])
def test_lost_decimal_points_are_doubted_however_they_mask_each_other(n_animals, n_slips):
    mass = np.random.default_rng(1).normal(20, 3, n_animals).round(1)
    mass[:n_slips] *= 10
    others = f"from {mass.min():g} to {mass[n_slips:].max():g}"
    with pytest.warns(crf.DataWarning, match=f"{mass.max():g} in 'mass' .* far outside the others, which run {others}"):
        crf.read(pd.DataFrame({"ch": np.resize(HISTORIES, n_animals), "mass": mass}))


@pytest.mark.parametrize("n_animals", [40, 500, 20_000])
def test_skewed_covariates_are_not_taken_for_slips(n_animals):
    rng = np.random.default_rng(2)
    spreads = {"wing": 0.2, "mass": 0.5, "distance": 1}
    draws = {name: rng.lognormal(3, spread, n_animals) for name, spread in spreads.items()}
    draws |= {"wait": rng.exponential(5, n_animals), "length": 10 + rng.gamma(1, 3, n_animals)}
    data = crf.read(pd.DataFrame({"ch": np.resize(HISTORIES, n_animals), **draws}))
    assert not any("far outside" in text for text in data.assumptions)


def test_twin_headers_are_kept_apart():
    assert list(read_text("ch,note,note\n101,a,b\n")._study.covariates) == ["note (column 2)", "note (column 3)"]


def column(name, values):
    return f"ch,{name}\n" + "".join(f"{history},{value}\n" for history, value in zip(HISTORIES, values, strict=False))


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (long_text(STEPS) + "A-12,1\nA012,2\na 13,2\n", LONG, "'A12'.*'A-12'.*'A012'.*'a 13'"),
        (long_text(STEPS, tag=lambda a: 100 + a) + "112.0,1\n", LONG, "'112'.*'112.0'"),
        (long_text(STEPS) + "X1,1\n" * 30, LONG, "'X1'.*30 rows"),
        (column("sex", ["male", *"MF" * 20]), {}, "'male'.*'M'"),
        (column("site", ["marhs", *["marsh", "wood"] * 20]), {}, "'marsh'.*'marhs'"),
        (column("mass", [185, *np.linspace(15, 25, 39)]), {}, "185 in 'mass' .line 2"),
        (column("x", range(40)) + "020110,1\n", {}, "'2' .line 42"),
        (
            "\n".join(["1,2,3,4,5,6", *map(",".join, HISTORIES), "6,0,5,4,3,2"]),
            {"history": range(6)},
            "line 1.*header=True",
        ),
        (long_text([f"2021-05-1{day}" for day in STEPS]) + "A1,2012-05-11\n", LONG, "2012-05-11.*far from"),
        (long_text([f"2221-05-1{day}" for day in STEPS]), LONG, "future"),
        (long_text([201951, 201952, 202001, 202002, 202003, 202004]), LONG, "not gaps in time"),
        (long_text(["S1 19", "S2 19", "S1 20", "S2 20", "S1 21", "S2 21"]), LONG, "order.*times="),
        (long_text([1.7, 1.8, 1.9, 1.1, 1.11, 1.12]), LONG, "may have become .1"),
        (
            wide_text("id,spring2015,autumn2015,spring2016,autumn2016,spring2019,autumn2019"),
            {"history": range(1, 7)},
            "evenly spaced",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_evidence_against_a_reading_draws_one_message(text, options, words):
    _, messages = outcome(text, **options)
    assert len(messages) == 1 and pd.Series(messages).str.contains(words).all(), messages


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (long_text(STEPS, tag=lambda a: f"{a // 12}-{a % 12}"), LONG),
        (long_text(STEPS, tag=lambda a: f"150.{a + 1:02}".rstrip("0")), LONG),
        (long_text(STEPS, tag=lambda a: a), LONG),
        (
            long_text(STEPS, recapture=lambda a, t: int("1" in HISTORIES[a][:t]), pregnant=lambda a, t: (a + t) % 2),
            LONG,
        ),
        (long_text(STEPS, year=lambda a, t: 2010 + t + a % 2, site=lambda a, t: "AB"[(a + t) % 2]), LONG),
        (long_text(STEPS, date=lambda a, t: f"{2010 + t}-0{5 + a % 2}-1{a % 9}"), LONG),
        (long_text(STEPS, session=lambda a, t: ("am", "pm")[(a + t) % 2]), LONG),
        (long_text(range(-2, 4)), LONG),
        (column("day", [99, *range(100, 139)]), {}),
        (column("side", [-1, 0, 1] * 14), {}),
        (column("site", ["A", "B", "C", "Alder"] * 10), {}),
        (wide_text("id,y1,y2,y3,y4,y5,y6", cell=lambda s, a, t: int(s) * (1, 1, 1, 1, 1, 1, 2, 2, 2, 3)[a % 10]), {}),
    ],
    ids=lambda value: "",
)
def test_sound_records_draw_no_message(text, options):
    data, messages = outcome(text, **options)
    assert messages == [] and data.n_animals == 40


def test_assumptions_are_what_was_not_told():
    text = "Voles\n" + long_text([f"{day}/05/21" for day in range(11, 17)])
    data = read_text(text, **LONG)
    for words in ("header is line 2", "above the table: line 1", "day first", "survival is per day", "Every row is"):
        assert words in " ".join(data.assumptions)
    assert "assumed" in str(data.summary()) and "day first" in data.summary()._repr_html_()
    told = " ".join(read_text(text, **LONG, dayfirst=True, time_unit="week").assumptions)
    assert "day first" not in told and "survival" not in told
    retimed = " ".join(crf.read(read_text(column("x", range(40))), intervals=[1, 2, 3, 4, 5]).assumptions)
    assert "header is line 1" in retimed and "evenly" not in retimed


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_tables_of_other_libraries(library):
    module = pytest.importorskip(library)
    table = module.DataFrame if library == "polars" else module.table
    days = [date(2021, 5, day) for day in (3, 3, 10)]
    source = table(
        {"tag": [985_000_000_000_000_001, 2, 2], "when": days, "mass": [4, None, 5], "sex": ["F", None, "M"]}
    )
    data = crf.read(source, **LONG, occasions=table({"rain": [0.5, 2.0]}))
    assert data.to_frame().to_numpy().tolist() == [["10", 1, "985000000000000001", 4, "F"], ["11", 1, "2", 5, "M"]]
    assert data._study.occasions["rain"].tolist() == [0.5, 2]


def test_the_reference_records_agree(reference):
    tool = reference.parent / "tools" / "check_reference.py"
    case_faults, folder = runpy.run_path(str(tool))["case_faults"], reference / "records"
    cases = json.loads((folder / "cases.json").read_text())
    assert cases and [(case["id"], fault) for case in cases for fault in case_faults(crf, folder, case)] == []


@st.composite
def studies(draw):
    """Histories with a capture on every occasion, and the steps at which the occasions fall."""
    width = draw(st.integers(3, 7))
    history = st.text("01", min_size=width, max_size=width).filter(lambda text: "1" in text)
    histories = [*draw(st.lists(history, min_size=4, max_size=14)), "1" * width]
    gaps = draw(st.lists(st.integers(1, 3), min_size=width - 1, max_size=width - 1))
    return histories, np.cumsum([draw(st.integers(0, 60)), *gaps]).tolist()


def day(step, form):
    return (date(1999, 1, 20) + timedelta(days=9 * step)).strftime(form)


LABELS = [
    lambda step: str(1950 + step),
    lambda step: f"{(88 + step % 100) % 100:02}/{(89 + step) % 100:02}",
    lambda step: f"{2018 + step // 12}{step % 12 + 1:02}",
    lambda step: f"Q{step % 4 + 1} {2000 + step // 4}",
    lambda step: f"6/15/{40 + step}" if step < 60 else f"6/15/{step - 60:02}",
    *(lambda step, form=form: day(step, form) for form in ("%d/%m/%y", "%m/%d/%Y", "%y/%m/%d", "%d.%m.%y", "%d %b %y")),
]


def assert_right_or_told(text, options, histories, steps):
    data, messages = outcome(text, **options)
    if not messages:
        assert histories_of(data) == sorted(histories)
        np.testing.assert_allclose(
            np.divide(data.intervals, np.diff(steps)), data.intervals[0] / np.diff(steps)[0], 0.01
        )


@settings(max_examples=200)
@given(studies(), st.sampled_from(LABELS), st.sampled_from(["plain", "misses", "unmarked", "repeats"]))
def test_a_long_table_is_read_exactly_or_draws_a_message(study, label, form):
    histories, steps = study
    labels = list(map(label, steps))
    if form == "misses":
        text = long_text(labels, histories, misses=True, detected=lambda animal, step: histories[animal][step])
    else:
        text = long_text(labels, histories)
        text += {"unmarked": f"unringed,{labels[0]}\n", "repeats": text.splitlines()[1] + "\n"}.get(form, "")
    assert_right_or_told(text, LONG, histories, steps)


@settings(max_examples=200)
@given(studies(), st.sampled_from(LABELS), st.sampled_from(["plain", "crosses", "effort", "numbered"]))
def test_a_wide_table_is_read_exactly_or_draws_a_message(study, label, form):
    histories, steps = study
    headers = [",".join(["id", *map(label, steps)])]
    if form == "effort":
        headers.append(",".join(["hours", *(str(2 + step % 13) for step in steps)]))
    if form == "numbered":
        headers.append(",".join(["id", *(f"y{at + 1}" for at in range(len(steps)))]))
    cell = {"0": "", "1": "✓"} if form == "crosses" else {"0": "0", "1": "1"}
    text = wide_text(*headers, histories=histories, cell=lambda symbol, animal, step: cell[symbol])
    assert_right_or_told(text, {}, histories, steps)


@given(studies(), st.integers(1, 20), st.integers(0, 23), st.randoms(use_true_random=False))
def test_bins_of_any_length_and_start_are_exact(study, length, hour, random):
    histories, steps = study
    start = datetime(2019, 12, 20, hour)

    def when(animal, step):
        return start + timedelta(days=length * step, minutes=random.randrange(1, length * 1440))

    text = long_text(steps, histories, at=when)
    data = read_text(text, id="tag", occasion="at", bin=f"{length} days", bin_start=f"{start:%Y-%m-%d %H:%M}")
    assert (histories_of(data), set(data.intervals)) == (sorted(histories), {length})

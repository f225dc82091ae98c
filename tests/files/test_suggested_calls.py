"""A call that a message spells out is lifted from it and run, and must give the study that was written."""

import ast
import re

import numpy as np
import pytest
from field_records import HISTORIES, LONG, histories_of, is_last, long_text, outcome, wide_text

ARGUMENT = r"""\b(?!dtype)\w+=(?:'[^']*'|True|False|\d+|\[[^\]]*\]|\{[^}]*\})"""
STEPS = range(1, 7)
EVEN = (1,) * 5
SUMMER = ["21/05/03", "21/05/17", "21/06/02", "21/06/21", "21/07/05", "21/07/09"]
TRIPS = ["2020-04-29", "2020-04-30", "2020-05-01", "2020-08-03", "2020-08-04", "2020-08-05"]
VISITS = (1, 1, 1, 2, 1, 1, 3, 1, 2, 1, 1)
DEATHS = sum(animal % 10 == 0 for animal in range(40))


def calls(message):
    """The options of each call in a message, in order."""
    found = re.findall(rf"{ARGUMENT}(?:, {ARGUMENT})*", message)
    return [
        {word.arg: ast.literal_eval(word.value) for word in ast.parse(f"f({call})", mode="eval").body.keywords}
        for call in found
    ]


def dies(animal, step):
    return animal % 10 == 0 and is_last(animal, step)


def timed(when):
    """A table whose time differs from one animal to the next."""
    return long_text(STEPS, stamp=when).replace("tag,when,stamp", "tag,step,when")


def by_history(header, row):
    return "\n".join([header, *(row(animal, history) for animal, history in enumerate(HISTORIES))]) + "\n"


def case(name, text, options=LONG, choice=0, **expected):
    return pytest.param(text, options, choice, expected, id=name)


CASES = [
    case("year first", long_text(SUMMER), choice=1, intervals=(14, 16, 19, 14, 4)),
    case("year first, last century", long_text([f"98{day[2:]}" for day in SUMMER]), intervals=(14, 16, 19, 14, 4)),
    case("day first", long_text([f"0{day}/03/2021" for day in STEPS]), intervals=EVEN),
    case("month first", long_text([f"03/0{day}/2021" for day in STEPS]), choice=1, intervals=EVEN),
    case("R's headers", wide_text("id," + ",".join(f"X5.{day}.2020" for day in STEPS)), {}, 1, intervals=EVEN),
    case("misses", long_text(STEPS, misses=True, detect=lambda a, t: HISTORIES[a][t])),
    case("misses as a state", long_text(STEPS, misses=True, detect=lambda a, t: HISTORIES[a][t]), choice=1),
    case("misses by any name", long_text(STEPS, misses=True, vu=lambda a, t: "NY"[int(HISTORIES[a][t])])),
    case("counts of sightings", long_text(STEPS, misses=True, n=lambda a, t: int(HISTORIES[a][t]) * (1 + a % 3))),
    case("misses in words", long_text(STEPS, misses=True, result=lambda a, t: ("miss", "hit")[int(HISTORIES[a][t])]),
         choice=1),
    case("months over New Year", long_text([10, 11, 12, 1, 2, 3]), intervals=EVEN),
    case("weeks over New Year", long_text(["W50", "W51", "W52", "W1", "W2", "W3"]), intervals=EVEN),
    case("headers over New Year", wide_text("id,10,11,12,1,2,3"), {}, intervals=EVEN),
    case("period and occasion", long_text([1.1, 1.2, 1.3, 2.1, 2.2, 2.3]), periods=(3, 3)),
    case("a little effort", wide_text("id,y1,y2,y3,y4,y5,y6", "Effort,1,2,1,0,1,1"), {}, n_animals=40),
    case("no misses", long_text(STEPS, seen=lambda a, t: a % 2), choice=2),
    case("unmarked", long_text(STEPS) + "unbanded,1\nUnbanded,2\nno tag,2\n"),
    case("empty ids", long_text(STEPS) + ",1\nNA,2\n"),
    case("a word for no id", long_text(STEPS) + "new,1\nnew,2\nnew,2\n"),
    case("a number for no id", long_text(STEPS, tag=lambda a: 500 + a) + "0,1\n0,2\n0,3\n"),
    case("deaths", long_text(STEPS, dead=lambda a, t: int(dies(a, t))), lost=DEATHS),
    case("fates", long_text(STEPS, fate=lambda a, t: "died" if dies(a, t) else "moved"), lost=DEATHS),
    case("negative occasions", timed(lambda a, t: -t - 1 if dies(a, t) else t + 1), lost=DEATHS),
    case("sessions", long_text([1, 2, 3] * 2, Session=lambda a, t: 2019 + t // 3), periods=(3, 3)),
    case("named sessions", long_text([1, 2, 3] * 2, leg=lambda a, t: f"L{1 + t // 3}"), periods=(3, 3)),
    case("nights with dates", long_text([1, 2, 3] * 2, date=lambda a, t: TRIPS[t]), intervals=(1, 1, 94, 1, 1)),
    case("months of years", long_text([5, 6, 7] * 2, year=lambda a, t: 2019 + t // 3).replace("when", "month"),
         {"id": "tag", "occasion": "month"}, intervals=(1, 1, 10, 1, 1)),
    case("hidden gaps", long_text(STEPS, date=lambda a, t: TRIPS[t]), intervals=(1, 1, 94, 1, 1)),
    case("a trip across months", long_text(TRIPS), LONG | {"periods": "month"}, periods=(3, 3), intervals=(96,)),
    case("winters", timed(lambda a, t: f"{2010 + t + a % 2}-{'01' if a % 2 else '12'}-15"), LONG | {"bin": "year"},
         times=tuple(range(2010, 2016))),
    case("nights", timed(lambda a, t: f"2021-05-1{t + a % 2} {'02' if a % 2 else '22'}:30"), intervals=EVEN),
    case("not a date", long_text([1, 2, 3] * 2, trip=lambda a, t: 1 + t // 3), LONG | {"occasion": ["trip", "when"]},
         periods=(3, 3)),
    case("a long table of years", long_text(range(2008, 2014)).replace("tag,when", "band,year"), {}, intervals=EVEN),
    case("years for histories", long_text(range(2008, 2014)), {"history": "when"}, intervals=EVEN),
    case("a long table of sessions", long_text([1, 2, 3] * 2, session=lambda a, t: 1 + t // 3).replace("when", "night"),
         {}, periods=(3, 3)),
    case("no header", long_text(TRIPS).partition("\n")[2], {}, intervals=(1, 1, 94, 1, 1)),
    case("another name for histories", by_history("bird,record", lambda a, h: f"A{a},{h}"), {}),
    case("lost zeros", by_history("ch", lambda a, h: str(int(h))), {}),
    case("row totals", by_history("id,ch,Freq", lambda a, h: f"A{a},{h},{h.count('1')}"), {}, n_animals=40),
    case("radio tags", by_history("id,ch,frequency", lambda a, h: f"A{a},{h},{150_000 + 9 * a}"), {}, n_animals=40),
    case("a pivot table", wide_text("id,1,2,3,4,5,6", cell=lambda s, a, t: int(s) * VISITS[(a + 3 * t) % 11]),
         {}, states=("1",)),
    case("large counts", wide_text("id,y1,y2,y3,y4,y5,y6", cell=lambda s, a, t: int(s) * (1 + a % 14)), {}),
    case("blanks", wide_text("id,y1,y2,y3,y4,y5,y6", cell=lambda s, a, t: s.strip("0")), {}),
    case("effort", wide_text("id,y1,y2,y3,y4,y5,y6", "nights,3,4,3,5,3,2"), {}, n_animals=40),
    case("missing codes", by_history("ch,mass", lambda a, h: f"{h},{15 + a / 4 if a > 1 else (-999, 9999)[a]}"), {}),
    case("repeats", long_text(STEPS, mass=lambda a, t: 20 + t) + "A0,2,31\nA0,2,32\n"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "options", "choice", "expected"), CASES)
def test_the_suggested_call_reads_the_study(text, options, choice, expected):
    _, messages = outcome(text, **options)
    assert len(messages) == 1, messages
    call = calls(messages[0])[choice]
    data, messages = outcome(text, **(call if "id" in call else options | call))
    assert messages == []
    assert histories_of(data) == sorted(HISTORIES)
    assert data.counts()["lost"].sum() == expected.get("lost", 0)
    for name in expected.keys() - {"lost"}:
        np.testing.assert_equal(getattr(data, name), expected[name])


def test_a_word_for_an_unknown_state():
    text = long_text(STEPS, pond=lambda a, t: ("old", "new")[a % 2] if a else "unknown")
    _, [message] = outcome(text, **LONG, state="pond")
    data, messages = outcome(text, **LONG, state="pond", **calls(message)[0])
    assert (data.states, messages) == (("new", "old"), [])


def test_two_states_in_one_bin():
    text = "tag,when,pond\na,2021-05-20,new\na,2021-05-03,old\na,2021-06-01,old\nb,2021-06-01,new\n"
    options = LONG | {"state": "pond", "bin": "month"}
    _, [message] = outcome(text, **options)
    first, last = (outcome(text, **options, **call)[0]._study.codes[0].tolist() for call in calls(message))
    assert (first, last) == ([2, 2], [1, 2])

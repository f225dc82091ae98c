import contextlib
import io
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from crformula import Captures, read
from crformula.errors import DataError, DataWarning
from crformula.files.record import from_record, to_record


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


@st.composite
def frames(draw, symbols=("01", "01.", "0AB", "0123", "0aZ.")):
    width, height = draw(st.integers(2, 9)), draw(st.integers(1, 8))
    history = st.text(draw(st.sampled_from(symbols)), min_size=width, max_size=width)

    def column(cells):
        return draw(st.lists(cells, min_size=height, max_size=height))

    return pd.DataFrame(
        {
            "ch": column(history.filter(lambda text: text.strip("0."))),
            "freq": column(st.sampled_from([1, 2, 40, -1, 2.5])),
            "site": column(st.sampled_from(["north", "Étang sud", 'a,b;"c"', "*/"])),
            "mass": column(st.sampled_from([8.5, 0.125, -3.0, 1234.75, np.nan])),
        }
    )


@st.composite
def studies(draw):
    frame = draw(frames())
    width = len(frame["ch"][0])
    timings = [
        {},
        {"times": [1990 + 2 * step for step in range(width)]},
        {"times": [step / 4 - 1 for step in range(width)]},
        {"times": pd.date_range("2020-01-30", periods=width, freq="9D"), "time_unit": "year"},
        {"intervals": [0.1 * step for step in range(width - 1)]},
        {"periods": [1, width - 1], "occasions": {"crew": pd.Categorical(["b", "a"], ["b", "a"])}},
    ]
    for step in range(1, width + 1):
        frame[f"radio{step}"] = np.arange(len(frame)) + step
    with quietly():
        return read(frame, **draw(st.sampled_from(timings)))


def assert_same(left, right):
    assert left._study.fingerprint() == right._study.fingerprint()
    for member in ("covariates", "varying", "occasions"):
        np.testing.assert_equal(getattr(left._study, member), getattr(right._study, member))


def as_file(frame, form):
    if form == "workbook":
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]:
            book.active.append(row)
        book.save(content)
        return io.BytesIO(content.getvalue())
    (delimiter, decimal), line_end, encoding, title, has_row_names = form
    text = frame.to_csv(sep=delimiter, decimal=decimal, na_rep="NA", index=has_row_names, lineterminator="\n")
    return io.BytesIO((title + text).replace("\n", line_end).encode(encoding))


FORMS = st.just("workbook") | st.tuples(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", "."), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Survey of newts\n\n"]),
    st.booleans(),
)


@settings(max_examples=80)
@given(frames(), FORMS)
def test_a_history_column_survives_every_form(frame, form):
    with quietly():
        assert_same(read(as_file(frame, form)), read(frame))


@settings(max_examples=80)
@given(frames(), FORMS, st.sampled_from(["y{}", "200{}", "2021-05-1{}"]))
def test_a_wide_table_survives_every_form(frame, form, header):
    names = [header.format(step + 1) for step in range(len(frame["ch"][0]))]
    wide = pd.DataFrame(map(list, frame["ch"]), columns=names).join(frame.drop(columns="ch"))
    with quietly():
        assert_same(read(as_file(wide, form)), read(frame, times=None if header == "y{}" else names))


@given(frames(("01", "0AB", "0123")), FORMS, st.randoms(use_true_random=False))
def test_a_long_table_survives_every_form_and_order(frame, form, random):
    rows = [
        (f"tag{animal}", 2001 + step, symbol)
        for animal, history in enumerate(frame["ch"])
        for step, symbol in enumerate(history)
        if symbol != "0"
    ]
    rows += rows[:2]
    random.shuffle(rows)
    times = range(2001, 2001 + len(frame["ch"][0]))
    file = as_file(pd.DataFrame(rows, columns=["tag", "year", "pond"]), form)
    data = read(file, id="tag", occasion="year", state="pond", times=times)
    assert data._study.fingerprint() == read(frame[["ch"]], times=times)._study.fingerprint()


@given(frames(("01", "0123")))
def test_the_headed_format(frame):
    lines = [f"{' '.join(history)} {freq}" for history, freq in zip(frame["ch"], frame["freq"], strict=True)]
    text = "\n".join(["H: " * len(frame["ch"][0]) + "S:", *lines])
    with quietly():
        assert read(io.StringIO(text))._study.fingerprint() == read(frame)._study.fingerprint()


@given(studies())
def test_round_trips(data):
    file = io.StringIO()
    with quietly():
        data.to_inp(file)
        assert_same(read(io.StringIO(file.getvalue())), data)
        assert_same(read(data.to_frame()), data)
    record = json.loads(json.dumps(to_record(data._study), allow_nan=False))
    assert_same(Captures(from_record(record)), data)
    assert to_record(from_record(record)) == record


def test_round_trips_keep_words_for_states_and_covariates_that_vary():
    rows = [
        ("a", "2020-05-01", "old", 1.5, "x"),
        ("a", "2020-06-09", "?", 2, "y"),
        ("b", "2020-06-01", "A", 3, "x"),
    ]
    frame = pd.DataFrame(rows, columns=["id", "day", "pond", "mass", "crew"])
    data = read(frame, id="id", occasion="day", state="pond", unknown="?", bin="month")
    file = io.StringIO()
    with quietly():
        data.to_inp(file)
    for copy in (read(data.to_frame()), read(io.StringIO(file.getvalue()))):
        assert (copy._study.fingerprint(), copy.states, copy._study.unknown) == (
            data._study.fingerprint(),
            ("A", "old"),
            "?",
        )
        np.testing.assert_equal(copy._study.varying, data._study.varying)


@given(studies())
def test_the_tables_of_counts_agree_with_each_other(data):
    counts, array = data.counts(), data.m_array(by_state=False).to_numpy()
    z, n, v = (frame["count"].sum() for frame in data.sufficient_statistics())
    np.testing.assert_allclose(array[:, 0], (counts["caught"] - counts["lost"]).iloc[:-1])
    np.testing.assert_allclose(array[:, 1:].sum(axis=1), array[:, 0])
    np.testing.assert_allclose(array[:, 1:-1].sum(axis=0), counts["recaptured"].iloc[1:])
    np.testing.assert_allclose([z, n, v], [data.n_animals, counts["recaptured"].sum(), array[:, -1].sum()])


PIECES = st.sampled_from(
    [
        *"01.,;\t \n\n\n\"'#-|Aé",
        "ch",
        "freq",
        "id",
        "occasion",
        "0101",
        "1100 1;",
        "/*",
        "*/",
        "H:",
        "S:",
        "RC:",
    ]
    + [
        "$COV:x",
        "y1",
        "y2",
        "2001",
        "2002",
        "1e999",
        "NA",
        "03/05/2021",
        "2021-05-17",
        "Total",
        "glabel(1)=a;",
    ]
    + [
        "/* crformula {",
        '"groups":',
        '"schedule":',
        '"unknown":',
        "} */",
        "sep=",
        "\r",
        "\0",
        "²",
        "1,5",
        "()",
    ]
)
OPTIONS = st.sampled_from(
    [{}] * 4
    + [{"history": 0}, {"history": [0, 1], "freq": 2}, {"id": 0, "occasion": 1}, {"pad": True}]
    + [{"id": 0, "occasion": 1, "state": 2, "bin": "year"}, {"id": 0, "occasion": 1, "periods": "freq"}]
    + [{"groups": {"g": ["a", "b"]}}, {"covariates": ["x"]}, {"unknown": "A"}, {"delimiter": ","}]
    + [{"id": [0, 2], "occasion": 1}, {"id": 0, "occasion": [1, 2]}, {"id": 0, "occasion": 1, "lost": 1}]
    + [{"id": 0, "occasion": 1, "seen": 2, "na_values": ["a", 0]}, {"id": 0, "occasion": 1, "bin": "9 days"}]
    + [{"header": True}, {"header": False}, {"cells": "counts"}, {"id": 0, "occasion": 1, "periods": "trip"}]
)
SAMPLES = st.sampled_from(
    [
        "",
        "ch,freq\n0101,2\n1100,1\n",
        "0101 1 0;\n1100 2 1;\n",
        "H: H: S:\n1 0 2\n",
        "id,y1,y2\na,1,0\nb,1,1\n",
    ]
    + ["id,occasion,freq\na,1,1\na,2,1\n", "a;2021-05-03;x\na;2022-05-03;y\n"]
    + ["tag,when,trip\na,13/05/21 07:30,1\nb,14/05/21 22:00,1\na,15/06/21 01:00,2\n", "a,Q1 19,1\nb,Q2 19,0\n"]
    + [",2001,,2003\nid,1,2,1\nhours,12,3,4\na,1,0,1\nb,0,1,1\nc,x,,2\n", "id,98/99,99/00\na,x,\nb,x,x\n"]
)


@st.composite
def mangled(draw):
    text = draw(SAMPLES)
    for piece in draw(st.lists(PIECES, max_size=4 if text else 20)):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + piece + text[start + draw(st.integers(0, 3)) :]
    return text.encode()


@settings(max_examples=600)
@given(st.binary(max_size=60) | mangled() | mangled(), OPTIONS)
def test_any_bytes_give_sound_data_or_our_error(content, options):
    with quietly():
        try:
            data = read(io.BytesIO(content), **options)
        except DataError as error:
            assert str(error).endswith((".", "?"))
        else:
            assert data.counts()["new"].sum() > 0 and data.n_occasions > 1 and str(data.summary())
            assert from_record(to_record(data._study)).fingerprint() == data._study.fingerprint()

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from crformula import Captures, read
from crformula.data import Schedule, limits
from crformula.errors import DataError, DataWarning
from crformula.files.layouts.blank import blank_study
from crformula.files.record import from_record, to_record


def table(histories, options=None, **columns):
    return read(pd.DataFrame({"ch": histories, **columns}), **(options or {}))


@pytest.fixture
def study():
    return table(["AB0", "A0A", "0B.", "0AB"], {"times": [1, 2, 4]}, freq=[2, 3, -1, 4], sex=list("FMFM"))


def test_counts(study):
    assert (study.n_animals, study.n_occasions, study.states, study.intervals) == (10, 3, ("A", "B"), (1, 2))
    assert study.counts().reset_index().to_dict("list") == {
        "time": [1, 2, 4],
        "caught": [5, 7, 7],
        "new": [5, 5, 0],
        "recaptured": [0, 2, 7],
        "lost": [0, 1, 0],
    }
    assert study.schnabel_census()["animals"].to_dict() == {1: 1, 2: 9, 3: 0}


def test_m_array_leaves_out_animals_not_released(study):
    pooled = study.m_array(by_state=False)
    assert list(pooled.columns) == ["released", 2, 4, "never"]
    assert pooled.to_numpy().tolist() == [[5, 2, 3, 0], [6, 0, 4, 2]]
    split = study.m_array()
    assert (split.loc[(1, "A"), (2, "B")], split.loc[(2, "A"), (4, "B")]) == (2, 4)
    assert split["released"].tolist() == [5, 0, 4, 2]


def test_sufficient_statistics(study):
    z, n, v = (frame[frame["count"] > 0].to_numpy().tolist() for frame in study.sufficient_statistics())
    assert z == [[1, "A", 5], [2, "A", 4], [2, "B", 1]]
    assert n == [[1, "A", 2, "B", 2], [1, "A", 4, "A", 3], [2, "A", 4, "B", 4]]
    assert v == [[2, "B", 2]]


def test_unknown_states_are_captures_but_not_states():
    data = table(["AU0", "0UB"], {"unknown": "U"})
    assert (data.states, data.counts()["caught"].tolist()) == (("A", "B"), [1, 2, 1])
    assert data.m_array().loc[(2, "U"), (3, "B")] == 1
    with pytest.raises(DataError, match="unknown"):
        data.sufficient_statistics()


def test_tables_are_keyed_by_period_when_there_are_periods():
    data = table(["1011"], {"periods": [2, 2], "times": [2001, 2002]})
    assert data.counts().index.tolist() == [(2001, 1), (2001, 2), (2002, 1), (2002, 2)]
    assert data.m_array().loc[(2001, 1), (2002, 1)] == 1


def test_no_recaptures_and_fractional_counts_are_accepted():
    data = table(["100", "001"], freq=[1.5, 1])
    assert (data.n_animals, data.counts()["recaptured"].sum()) == (2.5, 0)


def test_rows_that_count_nothing_take_their_states_with_them():
    data = table(["A0", "BB", "0C"], freq=[1, 0, 2])
    assert (data.states, data._study.codes.tolist(), data._study.describe(1)) == (("A", "C"), [[1, 0], [0, 2]], "row 2")


def test_captures_neither_change_nor_share_memory():
    frame = pd.DataFrame({"ch": ["101", "011"], "freq": [1.0, 2.0], "mass": [1.5, 2.5], "adult": [True, False]})
    data = read(frame, occasions={"effort": [1, 2, 3]})
    frame.loc[0] = ["110", 9.0, 9.0, False]
    out = data.to_frame()
    out.loc[0, "mass"] = 7.0
    for copy in (data, pickle.loads(pickle.dumps(data))):
        assert copy.to_frame().iloc[0].tolist() == ["101", 1, 1.5, True]
        arrays = [
            copy._study.codes,
            copy._study.freq,
            copy._study.lost,
            copy._study.covariates["mass"],
            copy._study.occasions["effort"],
        ]
        assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(AttributeError):
        data._study.freq = None


def test_nullable_and_categorical_types():
    data = table(
        pd.Categorical(["101", "011"]),
        freq=pd.array([1, 2], dtype="Int64"),
        age=pd.array([1, None], dtype="Int8"),
        mass=pd.array([1.5, None], dtype="Float32"),
        adult=pd.array([True, None], dtype="boolean"),
        site=pd.array(["1", None], dtype="string"),
        size=pd.Categorical(["big", None], ["small", "big"]),
        mixed=np.array([2, None], dtype=object),
    )
    for name, first in {"age": 1, "mass": 1.5, "adult": 1, "mixed": 2}.items():
        np.testing.assert_array_equal(data._study.covariates[name], [first, np.nan])
    assert [data._study.covariates[name].tolist() for name in ("site", "size")] == [["1", None], ["big", None]]
    assert data._study.levels == {"size": ("small", "big")}


def test_a_frame_read_wholly_as_text_gets_its_numbers_back():
    assert table(["101", "011"], mass=["4.5", "5"], age=["1", "2"])._study.covariates["age"].tolist() == [1, 2]


def test_histories_held_as_numbers():
    with pytest.raises(DataError, match="row 1.*leading zeros"):
        table([101, 11])
    with pytest.warns(DataWarning, match="stored as numbers"):
        assert table([101, 110]).n_occasions == 3


def test_time_varying_covariates():
    years = {"times": [1981, 1982, 1983]}
    data = table(["111"], years, radio1980=[9], radio1981=[1], Radio_1983=[0], pond1982=["old"])
    np.testing.assert_array_equal(data._study.varying["radio"], [[1, np.nan, 0]])
    assert data._study.varying["pond"].tolist() == [[None, "old", None]]
    assert data._study.covariates["radio1981"].tolist() == [1]
    periods = {"periods": [2, 1]}
    assert table(["111"], periods, x1=[5], x2=[6])._study.varying["x"].tolist() == [[5, 5, 6]]
    assert table(["111"], periods, x1=[5], x2=[6], x3=[7])._study.varying["x"].tolist() == [[5, 6, 7]]


@pytest.mark.parametrize("suffixes", [(0, 1, 2), (1981, 1982, 1983)])
def test_columns_numbered_otherwise_are_not_aligned_by_guess(suffixes):
    with pytest.warns(DataWarning, match="'radio'.*times="):
        assert not table(["111"], **{f"radio{suffix}": [1] for suffix in suffixes})._study.varying


def test_covariates_of_occasions():
    data = table(["111"], {"periods": [2, 1], "occasions": {"wet": [True, False], "crew": ["a", None]}})
    assert [values.tolist() for values in data._study.occasions.values()] == [[True, True, False], ["a", "a", None]]
    for occasions, words in [
        ({"x": [1, 2]}, "2 rows.*3 occasions"),
        ({"x": [1, 2, 3], "y": [1]}, "'y' has 1"),
        ([1, 2, 3], "need names"),
        ({"sex": [1, 2, 3]}, "'sex' is both"),
    ]:
        with pytest.raises(DataError, match=words):
            table(["111"], {"occasions": occasions}, sex=["F"])


def test_covariates_of_occasions_must_be_in_time_order():
    with pytest.raises(DataError, match="Sort them by year"):
        table(["11"], {"times": [2001, 2002], "occasions": {"year": [2002, 2001], "rain": [3, 4]}})


def test_reading_captures_again_changes_only_what_is_asked(study):
    assert read(study) is study
    later = read(read(study, occasions={"effort": [1, 2, 3]}), times=[2001, 2002, 2003])
    assert (later.times, list(later._study.occasions), later._study.describe(2)) == (
        (2001, 2002, 2003),
        ["effort"],
        "row 2",
    )
    assert later.to_frame().equals(study.to_frame())
    assert read(study, unknown="B").states == ("A",)
    with pytest.raises(DataError, match="history="):
        read(study, history="ch")


def test_the_fingerprint_ignores_order_merging_and_covariates():
    merged = table(["101", "011"], freq=[0.3, 1])._study.fingerprint()
    assert merged == table(["011", "101", "101"], freq=[1, 0.1, 0.2], x=[1, 2, 3])._study.fingerprint()
    others = [
        table(["101", "011"], freq=[0.3, -1]),
        table(["101", "011"], freq=[1, 0.3]),
        table(["A0A", "0AA"], freq=[0.3, 1]),
        table(["101", "011"], {"intervals": [1, 2]}, freq=[0.3, 1]),
    ]
    assert len({merged, *(other._study.fingerprint() for other in others)}) == 5


def test_simulation_fills_a_blank_study():
    animals = pd.DataFrame({"freq": [10, 20], "sex": ["F", "M"], "x1": [1, 2], "x2": [3, 4]})
    blank = blank_study(animals, ["A", "B"], Schedule.build(2), {"effort": [1, 2]})
    assert (blank.n_animals, blank.codes.tolist()) == (30, [[0, 0], [0, 0]])
    truth = pd.DataFrame({"time": [1, 2], "state": ["A", "B"], "N": [30.0, 28.5]}).set_index("time")
    data = Captures(blank.resampled([1, 1], [[1, 2], [0, 1]], [3, 4], [False, True], truth))
    assert data.to_frame().to_numpy().tolist() == [["AB", 3, "M", 2, 4], ["0A", -4, "M", 2, 4]]
    assert data._study.varying["x"].tolist() == [[2, 4], [2, 4]]
    pd.testing.assert_frame_equal(from_record(to_record(data._study)).truth, truth)
    assert blank_study(None, ["1"], Schedule.build(3)).n_animals == 1


def test_the_saved_layout_does_not_drift():
    record = to_record(table(["A0", "AU"], {"unknown": "U"}, freq=[2, -1], mass=[1.5, np.nan])._study)
    assert record.pop("assumptions")[0] == {"topic": "layout", "text": "Column 'ch' holds the histories."}
    assert from_record(record).assumptions == ()
    assert record == {
        "histories": ["A0", "AU"],
        "states": [{"name": "A", "symbol": "A"}],
        "unknown": {"name": "U", "symbol": "U"},
        "freq": [2.0, 1.0],
        "lost": [False, True],
        "schedule": {"n_occasions": 2, "periods": None, "labels": [1, 2], "positions": [0, 1], "unit": None},
        "covariates": [{"name": "mass", "type": "number", "values": [1.5, None]}],
        "varying": [],
        "occasions": [],
        "levels": {},
        "origin": {"noun": "row", "file": None, "type": "integer", "values": [0, 1]},
        "truth": None,
    }


@pytest.mark.parametrize("junk", [None, "x", -1, [], [[1]], {"a": 1}, ["AB"] * 4])
def test_a_damaged_record_is_refused(study, junk):
    record = json.loads(json.dumps(to_record(study._study)))
    for key in ("histories", "states", "freq", "lost", "schedule", "origin"):
        with pytest.raises(DataError, match="damaged"):
            from_record(record | {key: junk})


def test_descriptions_show_the_facts_and_escape_labels(study):
    assert repr(study) == "<Captures: 10 animals, 3 occasions; states A, B; covariates sex>"
    assert "10 (9 caught again)" in str(study.summary())
    html = table(["1<"], {"unknown": "<"}, **{"<b>": ["<script>"]})._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html and "<b>" not in html


def test_limits(monkeypatch):
    with pytest.raises(DataError, match="Too many occasions.*5,001"):
        table(["1" * 5001])
    with pytest.raises(DataError, match="Too many occasions"):
        table(["11"], {"pad": 10**12})
    with pytest.raises(DataError, match="Too many states"):
        table(["".join(map(chr, range(0x4E00, 0x4F00)))])
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(DataError, match="Too many bytes"):
        read(__file__)

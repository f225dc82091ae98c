import io

import numpy as np
import pandas as pd
import pytest

from crformula import read
from crformula.errors import DataWarning


def inp(data, **options):
    file = io.StringIO()
    data.to_inp(file, **options)
    return file.getvalue()


def test_a_mark_file_has_a_count_per_group_and_then_covariates(load):
    data = load("id,ch,freq,sex,mass\nA1,101,2,M,8.5\nA2,011,-1,F,9\n")
    records = inp(data).partition("*/\n")[2]
    assert records == "/* A1 */ 101 0 2 8.5;\n/* A2 */ 011 -1 0 9;\n"
    named = load(records, groups={"sex": ["F", "M"]}, covariates=["mass"])
    assert named.to_frame().equals(load(inp(data)).to_frame())


def test_plain_data_make_a_plain_file(load, tmp_path):
    load("ch\n101\n011\n").to_inp(tmp_path / "out.inp")
    assert (tmp_path / "out.inp").read_text() == "101 1;\n011 1;\n"


def test_labels_cannot_break_the_file(load):
    label = "*/ 111 9;\n/* é"
    data = read(pd.DataFrame({"ch": ["101", "011"], "id": [label, "b"], label: [label, "x"]}))
    text = inp(data)
    assert text.isascii() and text.count(";") == 2
    assert load(text)._study.covariates[label].tolist() == [label, "x"]


def test_missing_covariates_are_not_filled_unasked(load):
    data = load("ch,mass\n101,\n011,2\n")
    with pytest.warns(DataWarning, match="mass.*missing=0"):
        np.testing.assert_array_equal(load(inp(data))._study.covariates["mass"], [np.nan, 2])
    assert "101 1 0;" in inp(data, missing=0)


def test_long_records_are_wrapped_for_mark(load):
    columns = {f"x{number}": [number + 0.125, 1] for number in range(1, 61)}
    data = read(pd.DataFrame({"ch": ["10" * 30, "01" * 30]} | columns))
    text = inp(data)
    assert max(map(len, text.splitlines())) <= 240
    np.testing.assert_array_equal(load(text)._study.varying["x"], data._study.varying["x"])


def test_a_column_of_too_many_categories_is_left_out_aloud(load):
    data = read(pd.DataFrame({"ch": ["11"] * 150, "note": [f"n{row}" for row in range(150)]}))
    with pytest.warns(DataWarning, match="Left out.*note"):
        assert load(inp(data)).n_animals == 150


def test_a_frame_keeps_its_timing_until_its_histories_are_cut(load):
    frame = load("ch,sex\n1011,F\n0111,M\n", times=[1, 2, 4, 8]).to_frame()
    assert read(frame[frame["sex"] == "F"]).intervals == (1, 2, 4)
    frame["ch"] = frame["ch"].str[1:]
    with pytest.warns(DataWarning, match="describe 4 occasions"):
        assert read(frame).times == (1, 2, 3)

"""The shortcuts for clean data find what the plain ways find."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crformula import read
from crformula.errors import DataError
from crformula.files.checks import values
from crformula.files.layouts import histories
from crformula.files.text import cells


def outcome(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data = read(frame)
        except DataError as error:
            return str(error)
    return data.to_frame().to_csv(), data.assumptions


def assert_same_without(frame, module, name, plain):
    quick = outcome(frame)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, plain)
        assert outcome(frame) == quick


@settings(deadline=None)
@given(st.integers(0, 25), st.lists(st.sampled_from([-999, -99, -1, 12.5, 99, 200, 999, 9e5, np.nan]), min_size=1))
def test_numbers_with_plain_ends_hold_nothing_to_doubt(n_usual, odd):
    frame = pd.DataFrame({"ch": "101", "mass": [*range(10, 10 + n_usual), *odd]})
    assert_same_without(frame, values, "_has_plain_ends", lambda numbers: False)


@settings(deadline=None)
@given(st.lists(st.sampled_from(["F", "f", "M", "male", "♂", "y", "Yes", "1", " F", None]), min_size=1))
def test_labels_are_read_alike_by_every_path(labels):
    frame = pd.DataFrame({"ch": "101", "sex": labels})
    assert_same_without(frame, values, "_are_letters", lambda labels: False)
    assert_same_without(frame, cells, "_SHORT", 0)


@settings(deadline=None)
@given(st.lists(st.text("01A.", min_size=3, max_size=3) | st.text("01A \n-_", min_size=2, max_size=4), min_size=1))
def test_histories_that_seem_regular_need_no_repair(texts):
    assert_same_without(pd.DataFrame({"ch": texts}), histories, "_joined_if_regular", lambda texts: None)


def test_a_rare_state_is_found_in_any_block_of_rows(monkeypatch):
    frame = pd.DataFrame({"ch": ["A0B", "BA0"] * 20 + ["0AC", "AB0"]})
    monkeypatch.setattr(values, "_CELLS_AT_ONCE", 7)
    with pytest.warns(Warning, match=r"'C' \(row 40\).* only 1 of the 84 captures"):
        read(frame)


def test_infinity_among_decimals_draws_only_our_own_warning(load):
    with pytest.warns(Warning) as caught:
        load("ch;mass\n101;inf\n110;12.500\n111;3\n")
    assert ["is infinite" in str(warning.message) for warning in caught] == [True]

"""`npar` and the flags over many seeds, beside boundaries, and however the rows are pooled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crformula as crf

TIMES = "phi ~ time; p ~ time"
OPEN_MODELS = [
    (crf.cjs, TIMES, {}, 2 * 6 - 3),
    (crf.cjs, TIMES, {"links": {"phi": "identity", "p": "identity"}}, 2 * 6 - 3),
    (crf.popan, TIMES + "; entry ~ time", {}, 3 * 6 - 3),
    (crf.popan, TIMES + "; lambda ~ time", {}, 3 * 6 - 3),
    (crf.pradel, TIMES + "; lambda ~ time", {}, 3 * 6 - 4),
    (crf.pradel, TIMES + "; seniority ~ time", {}, 3 * 6 - 4),
]


def notes(table):
    return table["note"].tolist() if "note" in table else [""] * len(table)


@pytest.mark.parametrize("size", [150, 1500, 30000])
@pytest.mark.parametrize("seed", range(4))
def test_npar_is_the_textbook_count_at_any_size(size, seed):
    data = crf.simulate(crf.popan, {"phi": 0.75, "p": 0.45, "f": 0.3}, size, n_occasions=6, seed=seed)
    for family, formulas, options, npar in OPEN_MODELS:
        fit = family(formulas, data, **options).fit()
        assert fit.npar == npar
        assert [note == "confounded" for note in notes(fit.predict("phi"))] == [False] * 4 + [True]


def test_proportions_beside_moves_that_never_happened_keep_their_errors():
    moves = {"AA": 300, "AB": 150, "BA": 30, "BB": 320, "BC": 20, "CC": 2, "CD": 4, "CE": 4, "DD": 2, "EE": 1}
    fit = crf.cjs("", pd.DataFrame({"ch": list(moves), "freq": list(moves.values())}), fixed={"p": 1, "phi": 1}).fit()
    table = fit.predict("psi")
    assert fit.npar == 20
    assert notes(table) == ["" if a + b in moves and a in "ABC" else "boundary" for a in "ABCDE" for b in "ABCDE"]
    shares = np.array([0.2, 0.4, 0.4])
    assert_allclose(table["se"][12:15], np.sqrt(shares * (1 - shares) / 10), rtol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_emigration_near_zero_withholds_no_size(seed):
    data = crf.simulate(crf.robust, {"phi": 0.85, "p": 0.4, "emigration": 0.02}, [80] * 5, periods=[3] * 5, seed=seed)
    table = crf.robust("emigration ~ away + Period", data).fit().abundance()
    assert table[["estimate", "se", "lower", "upper"]].notna().all(axis=None)


@pytest.mark.parametrize("seed", range(6))
def test_pooling_rows_changes_no_flag(seed):
    pooled = crf.simulate(crf.popan, {"phi": 0.9, "p": 0.3, "f": 0.08}, 90, n_occasions=8, seed=seed).to_frame()
    apart = pooled.loc[pooled.index.repeat(pooled["freq"].astype(int))].assign(freq=1).sample(frac=1, random_state=1)
    a, b = (crf.pradel("phi ~ time; f ~ time", frame).fit() for frame in (pooled, apart))
    assert a.npar == b.npar
    for name in ("phi", "f", "lambda"):
        assert notes(a.predict(name)) == notes(b.predict(name))


def test_an_occasion_without_captures_confounds_its_two_intervals_only():
    data = crf.simulate(
        crf.popan, {"phi": 0.7, "p": [0.6, 0.6, 0, 0.6, 0.6, 0.6], "f": 0.3}, 900, n_occasions=6, seed=1
    )
    fit = crf.cjs(TIMES, data).fit()
    phi = fit.predict("phi")
    assert fit.npar == 8
    assert notes(phi) == ["", "confounded", "confounded", "", "confounded"]
    assert notes(fit.predict("p")) == ["", "boundary", "", "", "confounded"]
    # Other data would have told the middle two apart, so they get the range that these allow.
    assert ((phi["lower"] < 0.7) & (phi["upper"] == 1))[1:3].all()


@pytest.mark.parametrize("days", [1, 365, 36500])
def test_the_unit_of_time_changes_no_flag(days):
    frame = crf.simulate(crf.popan, {"phi": 0.9, "p": 0.5, "f": 0.2}, 900, n_occasions=5, seed=1).to_frame()
    fit = crf.cjs(TIMES, crf.read(frame[["ch", "freq"]], intervals=[days] * 4)).fit()
    assert (fit.npar, notes(fit.predict("phi"))) == (7, ["", "", "", "confounded"])


def test_a_peak_among_very_few_histories_is_no_ridge():
    fit = crf.cjs("", pd.DataFrame({"ch": ["101"], "freq": [8]}), fixed={"phi": 1}).fit()
    assert_allclose(fit.predict("p")[["estimate", "se"]].iloc[0], [0.5, 0.125])

"""Tiny random data give one of our errors, or a fit whose every doubtful number carries a note."""

from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import crformula as crf

MODELS = [
    (crf.cjs, "phi ~ time; p ~ time"),
    (crf.cjs, "p ~ previous"),
    (crf.closed, "p ~ time + c"),
    (crf.popan, "entry ~ time"),
    (crf.pradel, "lambda ~ 1"),
    (crf.robust, "emigration ~ 1"),
    (crf.stopover, "phi ~ Age"),
]
HISTORIES = st.sampled_from(["01", "00AB"]).flatmap(
    lambda codes: st.lists(st.text(codes, min_size=4, max_size=4).filter(lambda ch: ch != "0000"), min_size=1)
)


@given(st.sampled_from(MODELS), HISTORIES, st.sampled_from([1, 7]))
def test_no_number_is_doubtful_in_silence(model, histories, freq):
    family, formulas = model
    data = crf.read(pd.DataFrame({"ch": histories, "freq": freq}), periods=[2, 2] if family is crf.robust else None)
    try:
        fit = family(formulas, data).fit()
    except (crf.DataError, crf.FormulaError):
        return
    assert np.isfinite(fit.llf)
    assert "AIC" in str(fit.summary())
    tables = [fit.predict("p")]
    with suppress(crf.DataError):
        tables.append(fit.abundance())
    for table in tables:
        trusted = table[table["note"] == ""] if "note" in table else table
        assert (trusted["lower"] - 1e-6 <= trusted["estimate"]).all()
        assert (trusted["estimate"] <= trusted["upper"] + 1e-6).all()
        assert (trusted["estimate"] < 1e4 * data.n_animals).all()

"""A fit works out each of the usual tables once."""

import numpy as np
import pandas as pd

import crformula as crf
from crformula.quantities import tally, usual

BIRDS = pd.DataFrame(
    {"ch": ["1110", "1101", "1010", "1000", "0110", "0101", "0100", "0011"] * 2, "sex": list("FM" * 7 + "MF")}
).assign(freq=np.arange(5, 21))


def test_summary_and_abundance_share_one_count(monkeypatch):
    fit, built, build = crf.cjs("p ~ sex", BIRDS).fit(), [], tally.Tally.__init__
    monkeypatch.setattr(tally.Tally, "__init__", lambda *given, **named: built.append(build(*given, **named)))
    fit.summary(), fit.abundance(), fit.abundance(alpha=0.1), fit.summary()
    assert len(built) == 1


def test_a_kept_answer_follows_its_arguments_and_cannot_be_spoilt():
    fit = crf.cjs("p ~ sex", BIRDS).fit()
    spoilt = fit.abundance()
    first = spoilt.copy()
    spoilt.iloc[0] = 0
    pd.testing.assert_frame_equal(fit.abundance(), first)
    np.testing.assert_allclose(fit.abundance(c_hat=4)["se"], 2 * first["se"])
    assert (fit.abundance(alpha=0.2)["upper"] < first["upper"]).all()


def test_the_taylor_error_of_the_summary_is_that_asked_for_alone():
    fit = crf.cjs("p ~ sex", BIRDS).fit()
    beside = fit._fit.estimates(fit._fit.estimates_of(usual.of_abundance()).quantity.taylor).se
    np.testing.assert_allclose(beside, fit.abundance(variance="taylor")["se"])
    assert not np.allclose(beside, fit.abundance()["se"])

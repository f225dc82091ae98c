"""Ways of writing the same data or model give the same answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.cases import CONDITIONAL, example

import crformula as crf

NAMES = [
    "cjs-covariates", "cjs-age-class", "cjs-unrecorded", "closed-mixtures", "closed-huggins", "popan-lambda",
    "pradel-f", "robust-random", "robust-huggins", "stopover-mixtures", "seasons-tenure",
]  # fmt: skip
ANIMALS = pd.DataFrame({"mass": np.linspace(-1.5, 1.5, 8), "sex": list("FMMFFMFM")})
P = "expit(0.5 * mass)"
FITS = {
    "cjs": ({"phi": 0.75, "p": P}, 300, {"n_occasions": 5}, "phi ~ mass * sex; p ~ mass + I(mass^2)", {}),
    "closed": ({"p": P}, 200, {"n_occasions": 4}, "p ~ mass * sex + c", CONDITIONAL),
    "popan": ({"phi": 0.8, "p": P, "f": 0.3}, 400, {"n_occasions": 5}, "p ~ mass; f ~ sex", CONDITIONAL),
    "pradel": ({"phi": 0.8, "p": P, "f": 0.3}, 400, {"n_occasions": 5}, "p ~ mass; lambda ~ mass", {}),
    "robust": ({"phi": 0.8, "p": P}, 300, {"periods": [3, 2, 3]}, "phi ~ mass; p ~ sex", {"groups": "sex"}),
    "stopover": (
        {"phi": 0.7, "p": P, "arrival": [0.4, 0.2, 0.2, 0.1, 0.1]}, 400, {"n_occasions": 5}, "p ~ mass; phi ~ Age",
        CONDITIONAL,
    ),
}  # fmt: skip


def assert_same(model, other, theta):
    assert other.exog_names == model.exog_names
    assert other.nobs == model.nobs
    assert other.loglike(theta) == pytest.approx(model.loglike(theta), abs=1e-9)
    assert_allclose(other.hessian(theta), model.hessian(theta), atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_rows_split_and_shuffled(name):
    case, frame, model, theta = example(name)
    singles = frame.loc[frame.index.repeat(frame.freq.abs())].sample(frac=1, random_state=1)
    assert_same(model, case.model(singles.assign(freq=np.sign(singles.freq))), theta)


@pytest.mark.parametrize("name", NAMES)
def test_patsy(name):
    case, frame, model, theta = example(name)
    other = case.model(frame, engine="patsy")
    assert sorted(other.exog_names) == sorted(model.exog_names)
    reordered = pd.Series(theta, model.exog_names)[other.exog_names].to_numpy()
    assert other.loglike(reordered) == pytest.approx(model.loglike(theta), abs=1e-9)


@pytest.mark.parametrize("name", FITS)
def test_fits_ignore_units_row_order_and_engine(name):
    truth, n, design, formulas, options = FITS[name]
    family = getattr(crf, name)
    frame = crf.simulate(family, truth, n, animals=ANIMALS, seed=1, **design).to_frame()
    periods = {"periods": design.get("periods")}
    fit = family(formulas, crf.read(frame, **periods), **options).fit()
    for factor, shift, engine in [(1e4, 3e5, "formulaic"), (1e-6, 0, "patsy")]:
        changed = frame.assign(mass=frame.mass * factor + shift).iloc[::-1]
        other = family(formulas, crf.read(changed, **periods), engine=engine, **options).fit()
        assert (other.converged, other.npar) == (True, fit.npar)
        assert other.llf == pytest.approx(fit.llf, abs=1e-7)
        for table in (lambda f: f.abundance(), lambda f: f.predict("p")):
            assert_allclose(table(other)[["estimate", "se"]], table(fit)[["estimate", "se"]], rtol=1e-4)

"""One animal that defies a near certainty, as one with a mistyped covariate does, keeps its small probability."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import crformula as crf

LOG_PROBABILITY = {
    "logit": special.log_expit,
    "probit": special.log_ndtr,
    "cloglog": lambda eta: np.log1p(-np.exp(-np.exp(eta))),
}
CERTAIN = {"logit": [5, 9, 10, 30, 45, 200], "probit": [3, 3.8, 7, 9, 20], "cloglog": [1, 2.3, 3.4, 4, 5]}


@pytest.mark.parametrize("gap", [1, 0.25, 3])
@pytest.mark.parametrize("link", CERTAIN)
def test_a_death_has_its_chance_however_sure_survival_is(link, gap):
    data = crf.read(pd.DataFrame({"ch": ["11", "10"]}), intervals=[gap])
    model = crf.cjs("phi ~ 1", data, fixed={"p": 1}, links={"phi": link})

    def plain(eta):
        log_lives = gap * LOG_PROBABILITY[link](eta)
        return log_lives + np.log(-np.expm1(log_lives))

    for eta in CERTAIN[link]:
        below, at, above = plain(eta + np.array([-1e-3, 0, 1e-3]))
        assert model.loglike([eta]) == pytest.approx(at, rel=1e-11)
        assert model.score([eta])[0] == pytest.approx((above - below) / 2e-3, rel=1e-5)
        assert model.hessian([eta])[0, 0] == pytest.approx((above - 2 * at + below) / 1e-6, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("slip", [80, 100, -100])
def test_a_large_study_with_one_wild_covariate_is_the_logistic_regression(slip):
    rng = np.random.default_rng(0)
    mass = rng.normal(size=5000).round(2)
    lives = rng.random(5000) < special.expit(0.5 + 0.5 * mass)
    mass[(lives != (slip > 0)).argmax()] = slip
    frame = pd.DataFrame({"ch": np.where(lives, "11", "10"), "mass": mass})
    with pytest.warns(crf.DataWarning, match="mass"):
        model = crf.cjs("phi ~ mass", frame, fixed={"p": 1})
    fit, design = model.fit(), np.column_stack([np.ones(5000), mass])
    best = optimize.root(lambda b: (lives - special.expit(design @ b)) @ design, [0.5, 0.4]).x
    weights = special.expit(design @ best) * special.expit(-design @ best)
    assert fit.converged
    assert_allclose(fit.params, best, atol=1e-6)
    assert_allclose(fit.cov_params(), np.linalg.inv(design.T * weights @ design), rtol=1e-4)


@pytest.mark.parametrize("n_occasions", [6, 20, 70])
@pytest.mark.parametrize("family", [crf.closed, crf.popan])
def test_an_animal_that_cannot_be_missed_adds_nothing_to_the_derivatives(family, n_occasions):
    """Its chance of never being caught passes through every size down to zero."""
    histories = [history.ljust(n_occasions, "0") for history in ("1" * n_occasions, "101", "011", "1")]
    model = family("p ~ tame", pd.DataFrame({"ch": histories, "tame": [1, 0, 0, 0]}), likelihood="conditional")
    step = np.array(model.exog_names) == "p.tame"
    far = model.start_params + 1000 * step
    for eta in [*np.arange(20, 130, 0.5), *range(130, 800, 5)]:
        assert_allclose(model.score(model.start_params + eta * step), model.score(far), atol=1e-5)
        assert_allclose(model.hessian(model.start_params + eta * step), model.hessian(far), atol=1e-5)

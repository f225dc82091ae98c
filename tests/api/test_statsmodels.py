"""Every member inherited from statsmodels is right with frequencies, or says why it does not apply."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from surveys import fitted, survey

import crformula as crf

FORMULAS = "phi ~ sex; p ~ time"
RIGHT = {
    "aic", "bic", "bse", "bsejac", "bsejhj", "conf_int", "cov_params", "covjac", "covjhj", "df_modelwc", "hessv", "llf",
    "normalized_cov_params", "pvalues", "tvalues", "use_t",
}  # fmt: skip
TESTED_APART = {
    "bootstrap",
    "get_prediction",
    "load",
    "predict",
    "save",
    "score_obsv",
    "summary",
    "t_test",
    "wald_test",
    "wald_test_terms",
}
REFUSED = {"f_test", "get_nlfun", "initialize", "remove_data", "t_test_pairwise"}
MODEL_TESTED = {
    "endog_names", "exog_names", "fit", "from_formula", "hessian", "information", "initialize", "loglike", "loglikeobs",
    "nloglike", "score", "score_obs",
}  # fmt: skip
MODEL_REFUSED = {"expandparams", "hessian_factor", "predict", "reduceparams"}


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


@pytest.fixture(scope="module")
def merged():
    return crf.cjs(FORMULAS, survey("cjs")).fit()


@pytest.fixture(scope="module")
def expanded():
    frame = survey("cjs").to_frame()
    return crf.CJS.from_formula(FORMULAS, frame.loc[frame.index.repeat(frame["freq"])].drop(columns="freq")).fit()


def test_no_inherited_member_is_left_out(merged):
    assert isinstance(merged.model, GenericLikelihoodModel)
    assert isinstance(merged, GenericLikelihoodModelResults)
    assert public(GenericLikelihoodModelResults) <= RIGHT | TESTED_APART | REFUSED
    assert public(GenericLikelihoodModel) <= MODEL_TESTED | MODEL_REFUSED


@pytest.mark.parametrize("name", sorted(RIGHT | {"params", "nobs", "df_model", "df_resid", "aicc"}))
def test_frequencies_count_as_animals(merged, expanded, name):
    a, b = (value() if callable(value := getattr(fit, name)) else value for fit in (merged, expanded))
    assert_allclose(a, b, rtol=1e-6, atol=1e-9)


def test_members_have_their_textbook_values(expanded):
    fit, scores = expanded, expanded.score_obsv
    covariance = np.linalg.inv(-fit.hessv)
    assert_allclose(fit.cov_params(), covariance, rtol=1e-6)
    assert_allclose(fit.covjac, np.linalg.inv(scores.T @ scores), rtol=1e-6)
    assert_allclose(fit.covjhj, covariance @ scores.T @ scores @ covariance, rtol=1e-6)
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    assert_allclose(fit.conf_int(0.1)[1], fit.params + stats.norm.ppf(0.95) * fit.bse)
    assert fit.bic == pytest.approx(-2 * fit.llf + 7 * np.log(fit.nobs))
    assert fit.qaicc(2) == pytest.approx(-fit.llf + 14 + 2 * 7 * 8 / (fit.nobs - 8))


@pytest.mark.parametrize("case", ["cjs", "closed", "huggins", "robust"])
def test_rows_add_up_to_the_likelihood(case):
    model = fitted(case).model
    theta = model.start_params
    model.initialize()
    assert model.loglikeobs(theta).sum() == pytest.approx(model.loglike(theta)) == -model.nloglike(theta)
    assert_allclose(model.score_obs(theta).sum(axis=0), model.score(theta), atol=1e-8)
    assert_allclose(model.information(theta), -model.hessian(theta))
    assert (model.exog_names, model.endog_names) == (list(fitted(case).params.index), "ch")


def test_hypotheses_by_name_and_by_matrix(merged):
    assert merged.t_test("phi.sex[T.M] = 0").pvalue == pytest.approx(merged.pvalues["phi.sex[T.M]"])
    assert_allclose(merged.t_test(np.eye(7)).sd, merged.bse)
    difference = merged.t_test("p.time[T.3] = p.time[T.4]")
    assert merged.wald_test("p.time[T.3] - p.time[T.4] = 0").statistic == pytest.approx(difference.tvalue[0] ** 2)
    slopes, covariance = merged.params.iloc[3:], merged.cov_params().iloc[3:, 3:]
    row = merged.wald_test_terms().table.loc["p.time"]
    assert (row["statistic"], row["df_constraint"]) == (pytest.approx(slopes @ np.linalg.solve(covariance, slopes)), 4)
    with pytest.raises(crf.FormulaError, match="params.index"):
        merged.t_test("phi.sx = 0")


def test_a_confounded_coefficient_spoils_only_its_own_tests():
    fit = crf.cjs("phi ~ time; p ~ time", survey("cjs")).fit()
    assert fit.bse.isna().sum() == 2
    assert np.isfinite(fit.t_test("phi.time[T.2] = 0").pvalue)
    with pytest.warns(crf.EstimationWarning, match="no Wald test"):
        assert np.isnan(fit.wald_test("phi.time[T.5] = 0").pvalue)


def test_members_that_do_not_apply_say_why(merged):
    for owner, names in ((merged, REFUSED - {"remove_data"}), (merged.model, MODEL_REFUSED)):
        for name in names:
            with pytest.raises(NotImplementedError, match="not available .*: "):
                getattr(owner, name)(np.eye(7))
    for call in (merged.remove_data, lambda: merged.model.fit(cov_type="HC0"), lambda: fitted("closed").bsejac):
        with pytest.raises(NotImplementedError):
            call()


@pytest.mark.parametrize("method", ["nm", "bfgs", "lbfgs", "newton", "powell", "ncg"])
def test_statsmodels_optimisers_end_at_the_same_optimum(merged, method, capsys):
    assert_allclose(merged.model.fit(method=method, disp=0, maxiter=50).params, merged.params, atol=1e-6)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("start", [-40.0, 0.0, 15.0, 40.0])
def test_a_start_on_a_plateau_still_finds_the_optimum(merged, start):
    assert merged.model.fit(np.full(7, start), starts=0).llf == pytest.approx(merged.llf, abs=1e-6)


def test_a_simpler_fit_gives_a_start(merged):
    assert merged.model.fit(start_params=fitted("cjs").params).llf == pytest.approx(merged.llf)


def test_stopping_early_is_not_called_convergence(merged):
    with pytest.warns(crf.EstimationWarning, match="could not be verified"):
        fit = merged.model.fit(maxiter=1)
    assert not fit.converged
    assert set(fit.predict("p")["note"]) == {"not converged"}


def test_a_misspelt_argument_is_an_error(merged):
    with pytest.raises(TypeError, match="Did you mean 'starts'"):
        merged.model.fit(start=3)


def test_a_fit_pickles_and_cannot_be_changed_by_accident(merged):
    params = merged.params
    params.iloc[0] = 99
    assert_allclose(pickle.loads(pickle.dumps(merged)).params, merged.params)
    assert merged.params.iloc[0] != 99

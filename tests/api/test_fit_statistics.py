"""The members that statsmodels' regression results have."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import CASES, fitted, survey

import crformula as crf


def test_information_criteria():
    fit = fitted("cjs")
    assert [fit.info_criteria(name) for name in ("aic", "AICc", "bic")] == [fit.aic, fit.aicc, fit.bic]
    assert fit.info_criteria("aic", dk_params=1) == pytest.approx(fit.aic + 2)
    ratio = fit.cov_params().to_numpy() @ np.linalg.inv(fit.covjac)
    assert fit.info_criteria("tic") == pytest.approx(-2 * fit.llf + 2 * np.trace(ratio))
    assert fit.info_criteria("gbic") == pytest.approx(fit.bic - np.log(np.linalg.det(ratio)))
    with pytest.raises(ValueError, match="no criterion"):
        fit.info_criteria("dic")


@pytest.mark.parametrize(
    ("name", "formulas", "null"),
    [
        ("cjs", "phi ~ 0 + sex; p ~ Time + offset(Time / 9)", "p ~ offset(Time / 9)"),
        ("cjs-states", "phi ~ state; psi ~ 0 + state:tostate:sex", ""),
        ("cjs-states", "p ~ sex; psi ~ Time", "psi ~ 1"),
        ("closed", "p ~ time; c ~ Time", "c ~ 1"),
        ("popan", "entry ~ time", ""),
        ("pradel", "f ~ Time", "f ~ 1"),
    ],
)
def test_the_null_model_lies_within_the_fit(name, formulas, null):
    fit, small = (CASES[name].family(text, survey(name)).fit() for text in (formulas, null))
    test = crf.lr_test(small, fit)
    assert_allclose([fit.llnull, fit.llr, fit.llr_pvalue], [small.llf, test.statistic, test.pvalue], atol=1e-6)


def test_a_constant_model_is_its_own_null():
    assert fitted("closed").llr == 0
    assert np.isnan(fitted("closed").llr_pvalue)


def test_fitted_values_and_residuals_are_those_of_the_histories():
    fit = fitted("cjs")
    table = fit.histories()
    assert_allclose(fit.fittedvalues + fit.resid, table["observed"])
    assert_allclose(fit.resid / np.sqrt(fit.fittedvalues), table["residual"])
    assert_allclose(fit.resid_pearson, table["residual"])


def test_get_prediction():
    fit = fitted("cjs")
    frame = fit.get_prediction("phi").summary_frame(alpha=0.1)
    assert list(frame.index) == ["phi[sex=F]", "phi[sex=M]"]
    assert_allclose(frame, fit.predict("phi", alpha=0.1).drop(columns="sex"))
    for every in fit.get_prediction({"sex": "M"}), fit.get_prediction(exog={"sex": "M"}):
        assert_allclose(every.predicted_mean, [frame["predicted"].iloc[1], fit.predict("p")["estimate"].item()])
        assert every.conf_int().shape == (2, 2)


def test_summary2_holds_numbers_and_keeps_labels_as_text():
    frame = survey("cjs").to_frame()
    fit = crf.cjs("phi ~ sex", frame.assign(sex=frame["sex"].replace({"M": "M<b>&"}))).fit()
    summary = fit.summary2()
    assert_allclose(summary.tables[1][["Coef.", "Std.Err."]], np.transpose([fit.params, fit.bse]))
    assert f"{fit.aicc:.4f}" in str(summary)
    assert "M&lt;b&gt;&amp;" in summary.as_html()
    assert r"\textgreater{}\&" in summary.as_latex()


@pytest.mark.filterwarnings("ignore:Only .* coefficients can be estimated")
def test_extra_text_is_in_every_format_beside_the_warnings():
    summary = crf.cjs("phi ~ time; p ~ time", survey("cjs")).fit().summary()
    summary.add_extra_txt(["Up 5% <here>"])
    forms = summary.as_text(), summary.as_csv(), summary.as_html(), summary.as_latex()
    for form, text in zip(forms, ["5% <here>", "5% <here>", "5% &lt;here&gt;", r"5\% \textless{}here"], strict=True):
        assert text in form
        assert "Confounded" in form
    summary.extra_txt = "Only this"
    assert "Only this" in summary.as_html()


def test_formula_is_a_keyword():
    data = survey("cjs")
    for make in (crf.cjs, crf.CJS, crf.CJS.from_formula):
        assert make(formula="phi ~ sex", data=data).formulas == make("phi ~ sex", data).formulas
        with pytest.raises(TypeError, match="Give the data as data="):
            make(data, formula="phi ~ sex")


def looks_through(thing):
    with warnings.catch_warnings():
        warnings.simplefilter("error", crf.CRFormulaWarning)
        return dict(inspect.getmembers(thing)).keys() >= {name for name in dir(thing) if hasattr(thing, name)}


@pytest.mark.parametrize("name", CASES)
def test_members_can_be_looked_through(name):
    fit = fitted(name)
    assert all(map(looks_through, [fit, fit.model, fit.model.captures]))


def test_so_can_those_of_other_results():
    fit = fitted("closed")
    with pytest.warns(crf.EstimationWarning, match="failed"):
        empty = crf.select(crf.closed, survey("closed"), p=["absent"])
    others = [empty, crf.compare([fit]), fit.bootstrap(3, seed=1), fit.gof(3, seed=1), fit.summary(), fit.summary2()]
    assert all(map(looks_through, others))
    assert not hasattr(fit, "covjac")
    with pytest.raises(NotImplementedError, match="not independent"):
        _ = fit.covjac
    with pytest.raises(crf.DataError, match="No model could be fitted"):
        _ = empty.best

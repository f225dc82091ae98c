"""Every call that follows a fit, on every family."""

import numpy as np
import pandas as pd
import pytest
from surveys import CASES, SEXES, fitted, survey

import crformula as crf


def ordered(table):
    return bool(((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all())


@pytest.mark.parametrize("name", CASES)
def test_every_call_on_every_family(name, tmp_path):
    case, fit, data = CASES[name], fitted(name), survey(name)
    assert fit.converged
    assert f"{fit.aicc:.2f}" in str(fit.summary())
    assert ordered(fit.predict("p"))
    assert ordered(fit.abundance())
    if case.family is not crf.cjs:
        assert ordered(fit.population_size())

    models = crf.select(case.family, data, p=["1", "Time"], options=case.options)
    assert models.table["weight"].sum() == pytest.approx(1)
    assert ordered(models.predict("p"))
    assert ordered(models.abundance())
    assert crf.step(case.family, data, p=["1", "Time"], options=case.options).best.llf == models.best.llf
    assert crf.compare([fit, *models.fits], "bic").table["bic"].is_monotonic_increasing
    assert crf.lr_test(*sorted(models.fits, key=lambda each: each.npar)).df == 1

    for kind in ("nonparametric", "parametric", "population"):
        replicates = fit.bootstrap(30, kind, seed=1)
        assert replicates.failed == 0
        assert replicates.predict("p")["se"][0] == pytest.approx(fit.predict("p")["se"][0], rel=0.5)
        assert (replicates.abundance()["se"] > 0).all()

    limits = fit.profile("p.Intercept")[["lower", "upper"]].to_numpy()[0]
    np.testing.assert_allclose(limits, fit.conf_int().loc["p.Intercept"], atol=0.03)
    if any(coefficient.startswith("N.") for coefficient in fit.params.index):
        assert ordered(fit.profile("N"))

    test = fit.gof(20, seed=1)
    assert test.statistic == pytest.approx((test.table["residual"] ** 2).sum())
    assert test.table["expected"].sum() == pytest.approx(test.table["observed"].sum(), rel=0.03)
    assert test.histories["observed"].sum() == data.n_animals
    assert crf.gof_tests(data).loc["overall", "df"] >= 0
    assert len(crf.jolly_seber(data)) == len(data.times)

    again = fit.simulate(seed=1)
    assert again.n_animals == pytest.approx(data.n_animals, rel=0.15)
    assert (again.truth["alive"].to_numpy() >= again.counts()["caught"].to_numpy()).all()
    plan = {"options": case.options, "animals": SEXES, **case.design}
    design = crf.power(case.family, case.formulas, case.truth, case.n, replicates=4, seed=1, **plan)
    assert abs(design.table.loc["p", "relative_bias"]) < 0.15

    for ax in (*(fit.plot(what) for what in ("p", "abundance", "gof")), models.plot(), test.plot()):
        assert ax.get_xlabel()
        assert ax.get_ylabel()

    fit.save(tmp_path / "fit.json")
    loaded = crf.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.bse, fit.bse, rtol=1e-6)
    pd.testing.assert_frame_equal(loaded.abundance(), fit.abundance(), rtol=1e-6)

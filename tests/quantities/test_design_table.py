"""`model.design`, and schedules of entry that are held at zero."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import crformula as crf

ANIMALS = pd.DataFrame({"sex": ["F", "M"] * 3, "mass": [15, 17, 19, 21, 23, 25]})
OPEN = {"phi": 0.8, "p": 0.5}


def survey(family=crf.cjs, plan=None, **truth):
    return crf.simulate(family, OPEN | truth, 300, animals=ANIMALS, seed=1, **(plan or {"n_occasions": 4}))


def eta(fit, design):
    names = [name for name in design if name in fit.params]
    return design[names].to_numpy() @ fit.params[names].to_numpy() + design.get("offset", 0)


def test_the_design_times_the_coefficients_is_the_prediction():
    fixed = {"phi": {"time == 2 and sex == 'M'": 0.7}}
    fit = crf.cjs("phi ~ sex + Time + scale(mass) + offset(mass / 50)", survey(), fixed=fixed).fit()
    for newdata, n_rows in ((None, 6), ({"mass": [10, 30]}, 12)):
        design = fit.model.design("phi", newdata)
        both = design.assign(real=design["fixed"].fillna(special.expit(eta(fit, design))))
        both = both.merge(fit.predict("phi", newdata))
        assert len(both) == len(design) == n_rows
        np.testing.assert_allclose(both["real"], both["estimate"])
        assert design["phi.Intercept"].isna().equals(design["fixed"] == 0.7)


def test_every_occasion_has_a_row_whatever_the_formula():
    model = crf.cjs("phi ~ age", survey())
    assert model.design("p").to_dict("list") == {"time": [2, 3, 4], "p.Intercept": [1, 1, 1]}
    assert model.design("Phi")[["time", "age"]].to_numpy().tolist() == [[1, 0], [2, 0], [2, 1], [3, 0], [3, 1], [3, 2]]
    assert list(crf.cjs("", survey(), fixed={"p": 0.5}).design("p")) == ["time", "fixed"]
    robust = crf.robust("p ~ c", survey(crf.robust, {"periods": [2, 3]}))
    assert list(robust.design("p")) == ["period", "time", "c", "p.Intercept", "p.c"]
    assert list(robust.design("phi")) == ["period", "phi.Intercept"]
    np.testing.assert_array_equal(robust.design("f0").iloc[:, 1:], np.eye(2))


@pytest.mark.parametrize("fixed", [{}, {"psi": {"state == 'B' and tostate == 'B'": 0.5}}])
def test_reference_cells_are_those_without_a_predictor(fixed):
    data = survey(psi=[[0.6, 0.2, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
    fit = crf.cjs("psi ~ tostate + Time", data, fixed=fixed).fit()
    rows = fit.model.design("psi")
    rows = rows.assign(eta=eta(fit, rows)).merge(fit.predict("psi").drop(columns="note", errors="ignore"))
    reference = rows.query("note == 'reference'").set_index(["time", "state"])["estimate"]
    free = rows.dropna(subset="eta").join(reference.rename("rest"), on=["time", "state"])
    assert len(reference) == 9 and len(free) == 18 - 3 * len(fixed)
    np.testing.assert_allclose(np.log(free["estimate"] / free["rest"]), free["eta"])


def test_entry_and_what_has_no_design():
    model = crf.popan("entry ~ 1; f0 ~ sex", survey(crf.popan, entry=[0.4, 0.2, 0.2, 0.2]), groups="sex")
    assert model.design("entry")["note"].tolist() == ["reference", "", "", ""]
    assert model.design("f0").to_numpy().tolist() == [["F", 1, 0], ["M", 1, 1]]
    with pytest.raises(crf.FormulaError, match="no design of its own"):
        model.design("lambda")
    with pytest.raises(crf.FormulaError, match="changes with the coefficients"):
        crf.cjs("phi ~ sigmoid(mass, estimate=True)", survey()).design("phi")


@pytest.mark.parametrize(
    ("family", "name", "short", "long"),
    [
        (crf.popan, "entry", 0, {"time > 1": 0}),
        (crf.popan, "entry", {"sex == 'M'": 0}, {"sex == 'M' and time > 1": 0}),
        (crf.stopover, "arrival", 0, {"time > 1": 0}),
        (crf.stopover, "arrival", {"period == 2": 0}, {"period == 2 and time > 1": 0}),
        (crf.stopover, "recruitment", 0, {"period > 1": 0}),
    ],
)
def test_a_schedule_held_at_zero_means_no_later_entry(family, name, short, long):
    if family is crf.popan:
        data = survey(family, entry=0)
        assert data.truth["alive"].iloc[0] == 300
    else:
        data = survey(family, {"periods": [3, 3]}, arrival=0, recruitment=0, s=0.7)
    fit, same = (family("p ~ 1", data, fixed={name: rule}, groups="sex").fit() for rule in (short, long))
    assert (fit.llf, fit.npar) == (pytest.approx(same.llf), same.npar)
    np.testing.assert_allclose(fit.predict(name)["estimate"].sum(), same.predict(name)["estimate"].sum())


def test_zero_for_the_first_occasion_by_name_is_taken_at_its_word():
    with pytest.raises(crf.FormulaError, match="must sum to 1"):
        crf.popan("", survey(crf.popan, entry=0), fixed={"entry": {"time >= 1": 0}})

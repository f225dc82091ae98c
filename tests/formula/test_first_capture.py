"""first(mass) is the same as a column that holds each animal's mass when it was first caught."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crformula as crf


def captures():
    """One row for each capture, and each animal's values at the first."""
    rng = np.random.default_rng(1)
    animal, occasion = np.nonzero(rng.random((120, 5)) < 0.45)
    rows = pd.DataFrame({"id": animal, "occasion": occasion + 1, "mass": rng.normal(20, 2, len(animal)).round(1)})
    rows["stage"] = rng.choice(["young", "old"], len(rows))
    return rows.join(rows.groupby("id")[["mass", "stage"]].transform("first").add_suffix("_then"))


def read(rows):
    return crf.read(rows, id="id", occasion="occasion")


ROWS = captures()
DATA = read(ROWS)


@pytest.mark.parametrize(
    ("family", "formula", "options"),
    [
        (crf.cjs, "phi ~ {mass}", {}),
        (crf.cjs, "phi ~ {stage} * scale(log({mass})); p ~ {stage}", {}),
        (crf.closed, "p ~ {mass}", {"likelihood": "conditional"}),
    ],
)
def test_it_is_a_covariate_of_the_animal(family, formula, options):
    derived = family(formula.format(mass="first(mass)", stage="first(stage)"), DATA, **options).fit()
    by_hand = family(formula.format(mass="mass_then", stage="stage_then"), DATA, **options).fit()
    assert_allclose(derived.params, by_hand.params, rtol=1e-6)
    assert_allclose(derived.predict("p")["se"], by_hand.predict("p")["se"], rtol=1e-6)
    assert_allclose(derived.abundance()["estimate"], by_hand.abundance()["estimate"], rtol=1e-6)
    assert "first(mass)" in str(derived.summary())


def test_newdata_and_saved_fits(tmp_path):
    crf.cjs("phi ~ first(mass)", DATA).fit().save(tmp_path / "fit.json")
    fit = crf.load(tmp_path / "fit.json")
    expected = crf.cjs("phi ~ mass_then", DATA).fit().predict("phi", {"mass_then": [15, 25]})["estimate"]
    for name in ("first(mass)", "mass"):
        predicted = fit.predict("phi", {name: [15, 25]})
        assert predicted["first(mass)"].tolist() == [15, 25]
        assert_allclose(predicted["estimate"], expected, rtol=1e-6)


def test_it_may_name_groups():
    fits = [crf.closed(f"p ~ {x}", DATA, groups=x).fit() for x in ("first(stage)", "stage_then")]
    assert_allclose(*(fit.population_size()["estimate"] for fit in fits), rtol=1e-6)


def test_a_condition_may_use_it():
    fits = [crf.cjs("p ~ 1", DATA, fixed={"p": {f"{x} > 21": 0.5}}).fit() for x in ("first(mass)", "mass_then")]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def test_a_later_value_does_not_stand_in_for_a_missing_one():
    animal = ROWS["id"].value_counts().idxmax()
    rows = ROWS.assign(mass=ROWS["mass"].mask(ROWS.index == ROWS.index[ROWS["id"] == animal][0]))
    with pytest.raises(crf.DataError, match=rf"'first\(mass\)' is missing for animal '?{animal}"):
        crf.cjs("phi ~ first(mass)", read(rows))


@pytest.mark.parametrize(
    ("term", "words"), [("first(mas)", "Did you mean 'mass'"), ("first(log(mass))", r"log\(first\(mass\)\)")]
)
def test_refusals(term, words):
    with pytest.raises(crf.FormulaError, match=words):
        crf.cjs(f"phi ~ {term}", DATA)


def test_the_users_own_first_takes_its_place():
    own = crf.cjs("phi ~ first(mass_then)", DATA, context={"first": np.log}).fit()
    assert own.llf == pytest.approx(crf.cjs("phi ~ log(mass_then)", DATA).fit().llf)

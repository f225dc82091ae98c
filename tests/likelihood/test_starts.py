"""The rows and profiles that stand for a large design, when a start is chosen, leave nothing out."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.likelihood import starts

N_SITES = 40


@cache
def many_sites():
    """The design has between 1,500 and 3,000 rows, so every second one belongs to every second site."""
    rng = np.random.default_rng(0)
    caught = rng.random((2000, 20)) < rng.choice([0.1, 0.5], (2000, 1))
    sites = [f"s{site}" for site in rng.integers(0, N_SITES, len(caught))]
    table = pd.DataFrame({"ch": ["".join(map(str, row * 1)) for row in caught], "site": sites})[caught.any(axis=1)]
    return crf.closed("p ~ time + mixture + site", table, mixtures=2, likelihood="conditional")


def test_every_site_starts_alike():
    model = many_sites()
    of_sites = pd.Series(model.start_params, model.exog_names).filter(like="site")
    assert of_sites.tolist() == pytest.approx([0] * (N_SITES - 1), abs=1e-9)


def test_classes_are_put_in_order_among_many_sites():
    model = many_sites()
    start = pd.Series(0.0, model.exog_names)
    start["p.mixture[T.2]"] = -2.0
    assert model.fit(start, starts=0).params["p.mixture[T.2]"] > 1


def weighed(n=60):
    rng = np.random.default_rng(0)
    caught = rng.random((n, 5)) < 0.5
    table = pd.DataFrame({"ch": ["".join(map(str, row * 1)) for row in caught], "mass": rng.normal(size=n)})
    return table.assign(sex=rng.choice(["F", "M"], n))[caught.any(axis=1)]


@pytest.mark.parametrize(
    "build",
    [
        lambda: crf.cjs("phi ~ mass * time", weighed()),
        lambda: crf.cjs("phi ~ 1; p ~ 0 + mass", weighed()),
        lambda: crf.cjs("phi ~ offset(mass)", weighed(), links={"p": "identity"}),
        lambda: crf.closed("p ~ sex", weighed(), groups="sex"),
    ],
)
def test_one_profile_stands_for_all_only_where_they_are_alike(build, monkeypatch):
    monkeypatch.setattr(starts, "WORTH_POOLING", 1)
    model = build()._model
    tape, predictors = model.terms.tape, model.predictors
    np.testing.assert_allclose(starts._values_at(tape, predictors, model.start), tape.values(predictors, model.start))


def test_a_history_that_only_one_kind_of_animal_cannot_have_is_refused(monkeypatch):
    monkeypatch.setattr(starts, "WORTH_POOLING", 1)
    with pytest.raises(crf.DataError, match="impossible"):
        crf.cjs("phi ~ mass", weighed(), fixed={"p": {"sex == 'M' and time == 3": 0}})

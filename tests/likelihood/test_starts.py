"""The rows that stand for a large design leave out none of its columns."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import crformula as crf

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

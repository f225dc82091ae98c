"""What help() and an editor see of the public functions."""

import inspect
import re
import typing

import pytest

import crformula as crf
from crformula.api.likelihood_face import models

FAMILIES = [getattr(crf, name) for name in models()]


def keywords(function):
    return [name for name, item in inspect.signature(function).parameters.items() if item.kind is item.KEYWORD_ONLY]


@pytest.mark.parametrize("function", [*FAMILIES, crf.simulate, crf.power], ids=lambda function: function.__name__)
def test_every_option_is_typed_and_described(function):
    parameters, hints = inspect.signature(function).parameters, typing.get_type_hints(function)
    assert all(item.kind is not item.VAR_KEYWORD for item in parameters.values())
    assert [name for name in keywords(function) if hints[name] is typing.Any] == []
    assert [name for name in parameters if not re.search(rf"\b{name}\b", function.__doc__)] == []


@pytest.mark.parametrize("name", models())
def test_a_function_offers_all_that_its_family_takes(name):
    family = models()[name]._family
    assert set(keywords(getattr(crf, name))) == set(family.offered_options())
    assert set(family.offered_options()) <= set(keywords(crf.simulate))


def test_a_misspelt_option_gets_advice_and_an_idle_one_passes():
    data = crf.simulate(crf.cjs, {"phi": 0.7, "p": 0.5}, 50, n_occasions=4, seed=1)
    with pytest.raises(crf.FormulaError, match="Did you mean 'mixtures'"):
        crf.cjs("", data, mixturs=2)
    assert crf.cjs("", data, max_age=None).nparams == 2


def test_a_true_value_that_no_cell_takes_is_blamed_on_the_truth():
    with pytest.raises(crf.FormulaError, match='In truth for p: no cell meets "time == 1"'):
        crf.simulate(crf.cjs, {"phi": 0.7, "p": [0.5] * 5}, 100, n_occasions=5)

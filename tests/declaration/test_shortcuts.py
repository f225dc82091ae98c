"""What saves time in building a model changes nothing in it."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
import surveys

import crformula as crf
from crformula.declaration.fixing import Fixing
from crformula.declaration.repeats import Repeats
from crformula.declaration.sheet import Sheet
from crformula.engine.grouping import distinct_rows

BIRDS = pd.DataFrame({"ch": ["ABA0B", "A0BB0", "0BA0A", "B0A00", "00ABA", "AA000"], "mass": [1, 2, 3, 1, 2, 3]})


@pytest.mark.parametrize(
    "condition",
    ["time == 3 & state == 'B'", "Time > 2 or state == 'A' and time == 2", "interval > 1", "1 / Time > 0.4"],
)
def test_looking_ahead_holds_the_cells_that_each_would_alone(condition, monkeypatch):
    def held():
        data = crf.read(BIRDS, intervals=[1, 2, 1, 1])
        model = crf.cjs("p ~ time", data, fixed={"p": {condition: 0.5}})
        return model.design("p"), model.loglike(model.start_params + 0.1)

    cells, llf = held()
    monkeypatch.setattr(Fixing, "_can_look_ahead", False)
    pd.testing.assert_frame_equal(cells, held()[0])
    assert llf == held()[1] and 0 < cells["fixed"].count() < len(cells)


@pytest.mark.parametrize("n_rows", [1, 3, 60, 150, 400])
@pytest.mark.parametrize("values", [[0, 1, 2], [7], [0.0, 2.0], [0.5, -1.0, 1e30], [0.0, 1.0, np.nan], [0, 10**6]])
def test_rows_are_told_apart_alike_by_counting_and_by_sorting(values, n_rows):
    table = np.random.default_rng(0).choice(values, (n_rows, 3))
    _, first, place = np.unique(np.nan_to_num(table, nan=9), axis=0, return_index=True, return_inverse=True)
    found = distinct_rows(table.T, n_rows)
    assert found[0].tolist() == first.tolist() and found[1].tolist() == place.ravel().tolist()


def test_a_dropped_fit_is_freed_at_once_and_the_collector_is_left_as_it_was():
    crf.cjs("p ~ mass", BIRDS).fit()
    assert gc.isenabled()
    gc.disable()
    try:
        fit = crf.cjs("p ~ mass", BIRDS).fit()
        circuit = weakref.ref(fit._model.life.sheet.circuit)
        del fit
        assert circuit() is None and not gc.isenabled()
    finally:
        gc.enable()


def _declared(model):
    """The chain and the cells of a model, as plain values."""
    life = model._model.life
    layers = [(*layer[:3], [(a, b, node.index, c) for a, b, node, c in layer.edges]) for layer in life.chain.layers]
    visits = [
        (name, cell, visit.node.index, visit.witness.index)
        for name, of_name in life.sheet.visits.items()
        for cell, visit in of_name.items()
    ]
    return layers, visits, [column.tolist() for column in life.trellis()]


def _require_same_without_repeats(build, monkeypatch):
    quick = _declared(build())
    monkeypatch.setattr(Repeats, "add", lambda self, occasion, names, event, declare: declare())
    assert quick == _declared(build())


@pytest.mark.parametrize("name", surveys.CASES)
def test_repeated_events_are_those_that_each_occasion_would_declare(name, monkeypatch):
    case = surveys.CASES[name]
    _require_same_without_repeats(lambda: case.family(case.formulas, surveys.survey(name), **case.options), monkeypatch)


@pytest.mark.parametrize(
    "family, formulas, options",
    [
        (crf.cjs, "phi ~ flood; p ~ flood * state; psi ~ 0 + state:tostate + flood", {}),
        (crf.cjs, "phi ~ Age; p ~ previous", {}),
        (crf.cjs, "delta ~ flood; error ~ flood; alpha ~ flood", {}),
        (crf.cjs, "p ~ mixture; pi ~ flood", {"mixtures": 2}),
        (crf.cjs, "phi ~ (1|id); p ~ (1|flood)", {"nodes": 5}),
        (crf.cjs, "", {"fixed": {"p": {"time == 6": 0.5}, "psi": {"time == 5 and tostate != state": 0.1}}}),
        (crf.closed, "c ~ flood", {}),
        (crf.closed, "", {"heterogeneity": "binomial-beta"}),
        (crf.closed, "p ~ flood", {"heterogeneity": "logit-normal", "nodes": 5}),
        (crf.pradel, "phi ~ flood", {}),
        (crf.stopover, "phi ~ Age", {"max_age": 7}),
    ],
)
def test_an_event_is_not_repeated_on_an_occasion_that_differs(family, formulas, options, monkeypatch):
    birds = pd.DataFrame({"ch": ["ABA0.B0A", "A0BB.000", "0BA0.AAB", "B0A0.00B", "00AB.A00", "AA00.0B0"]})
    data = crf.read(birds, intervals=[1, 1, 1, 1, 2, 1, 1], occasions=pd.DataFrame({"flood": list("aabaaabc")}))
    _require_same_without_repeats(lambda: family(formulas, data, **options), monkeypatch)


def test_a_constant_event_is_declared_once(monkeypatch):
    asked, shares = [], Sheet.shares
    monkeypatch.setattr(Sheet, "shares", lambda self, *args: asked.append(args[1][0].occasion) or shares(self, *args))
    crf.cjs("phi ~ time", BIRDS)
    assert set(asked) == {0}


def test_a_new_weight_for_a_repeated_edge_changes_that_edge_alone():
    family = crf.cjs("", BIRDS)._model.family
    life = family.declare(family.sheet())
    before, last = life.chain.trellis().weight, life.chain.layers[-1].edges
    last[-1] = (*last[-1][:2], life.sheet.circuit.node(0.123), last[-1][3])
    assert np.flatnonzero(life.trellis().weight != before).tolist() == [len(before) - 1]

"""What saves time in building a model changes nothing in it."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.declaration.fixing import Fixing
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


@pytest.mark.parametrize("n_rows", [1, 3, 400])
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

"""The rows of `predict("f0")`: the number never caught, N - n."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crformula.data.sample import Sample
from crformula.declaration.animals import decode, encode
from crformula.declaration.parts import blame
from crformula.declaration.variables import SYNONYMS
from crformula.engine.grouping import distinct_rows
from crformula.engine.identify import Linearised
from crformula.errors import DataError, FormulaError, listing, suggest
from crformula.formula.table import Table, Variable
from crformula.likelihood.model import HistoryModel
from crformula.likelihood.unseen import Unseen, UnseenFormula
from crformula.quantities.newdata import as_table, as_values
from crformula.quantities.quantity import Quantity

_RESULTS = ["estimate", "se", "lower", "upper", "note"]


def never_caught(model: HistoryModel, newdata: object = None, keyed: bool = False) -> Quantity:
    """A row for each combination of the variables of f0's formula, or without one for each population.

    In `newdata`, the formula's variables take any value, and the other labels of the populations choose among them.
    With `keyed`, every population keeps a row of its own, so that other models' rows can be matched to it.
    """
    if not model.sizes:
        raise FormulaError("f0, the number never caught, is a parameter of a full likelihood only.")
    formula = model.designs.f0
    labels = {name: encode(values) for name, values in model.sizes.labels.items()}
    own = labels if formula is None else _by_proper_name(formula)
    variables = own | {name: label for name, label in labels.items() if name not in own}
    given, index = _read(model, newdata, variables)
    stated = [] if formula is None else [name for name in own if name in given and name not in _keys_in(formula)]
    row, size = (part.ravel() for part in np.indices((len(given), len(model.sizes))))
    values = {name: variable.values[size] for name, variable in variables.items()}
    agrees = np.ones(len(row), bool)
    for name in variables.keys() & set(given):
        wanted = as_values(name, given[name], variables[name].levels)[row]
        if name in stated:
            values[name] = wanted
        else:
            agrees &= values[name] == wanted
    shown = [name for name in variables if name in own or name in given]
    kept = np.flatnonzero(agrees)
    kept = kept[distinct_rows([row[kept], *(values[name][kept] for name in shown), size[kept] * keyed], len(kept))[0]]
    unseen, defined = model.designs.unseen.of(size[kept]), np.ones(len(kept), bool)
    if formula is not None and stated:
        unseen, defined = _replayed(formula, unseen.block, {name: values[name][kept] for name in own})
    _require_answers(given, row[kept][defined])
    kept, unseen = kept[defined], unseen.of(defined)
    columns = {name: given[name].to_numpy()[row[kept]] for name in given if name not in shown}
    columns |= {name: decode(variables[name], values[name][kept]) for name in shown}
    table = pd.DataFrame(columns, index=pd.RangeIndex(len(kept)) if index is None else index[row[kept]])

    def evaluate(sample: Sample, theta: np.ndarray, root: np.ndarray | None) -> Linearised:
        numbers = unseen.numbers(theta)
        return Linearised(numbers, numbers[:, None] * unseen.contrasts(len(theta)))

    keys = pd.DataFrame({"_row": row[kept], "_keeps_index": index is not None, "_size": size[kept]})
    return Quantity(
        table,
        evaluate,
        floor=np.zeros(len(kept)),
        caught=model.sizes.caught(model.sample)[size[kept]],
        keys=keys if keyed else None,
        unseen=lambda at: unseen.of(np.array([at])),
    )


def _keys_in(formula: UnseenFormula) -> set[str]:
    """These choose among the populations, so that a keyed covariate keeps the value that goes with them."""
    return {key.name for source in formula.part.sources.values() for key in source.keys}


def _by_proper_name(formula: UnseenFormula) -> dict[str, Variable]:
    return {formula.part.sources[spelled].name: variable for spelled, variable in formula.variables().items()}


def _read(model: HistoryModel, newdata: object, variables: dict[str, Variable]) -> tuple[pd.DataFrame, pd.Index | None]:
    if newdata is None:
        return pd.DataFrame(index=[0]), None
    study = model.family.study
    known = {
        *variables,
        *study.covariates,
        *study.varying,
        *study.occasions,
        *study.keyed,
        "time",
        "period",
        "ch",
        "freq",
    }
    frame, index = as_table(newdata, known)
    if frame.empty:
        raise DataError("newdata has no rows or no columns.")
    spellings = SYNONYMS | ({"time": "period", "Time": "Period"} if "period" not in frame else {})
    frame = frame.reset_index(drop=True).drop(columns=_RESULTS, errors="ignore")
    frame = frame.rename(columns=lambda name: spellings[name] if spellings.get(name) in variables else str(name))
    if not variables.keys() & set(frame) and (strays := [name for name in frame if name not in known]):
        raise DataError(f"newdata has a column '{strays[0]}', which f0 does not use. {suggest(strays[0], variables)}")
    return frame, index


def _replayed(formula: UnseenFormula, block: slice, values: dict[str, np.ndarray]) -> tuple[Unseen, np.ndarray]:
    """The formula at other values of its variables, and where the fit says anything of them."""
    variables = {
        spelled: replace(variable, values=values[formula.part.sources[spelled].name][:, None])
        for spelled, variable in formula.variables().items()
    }
    count = len(next(iter(values.values())))
    table = Table(variables, np.ones((count, 1), bool), np.ones(count), lambda profile, cell: "newdata")
    with blame(f"'{formula.part.text}'"):
        matrix, undefined = formula.design.replay(table)
    rows = matrix.rows(np.arange(count), np.zeros(count, np.intp))
    return Unseen(block, rows[:, :-1], rows[:, -1]), ~undefined[:, 0]


def _require_answers(given: pd.DataFrame, answered: np.ndarray) -> None:
    unanswered = np.setdiff1d(np.arange(len(given)), answered)
    if len(unanswered):
        asked = listing(f"{name} = {given[name][unanswered[0]]}" for name in given)
        raise DataError(f"The fit says nothing about f0 where {asked}: no such population entered the likelihood.")

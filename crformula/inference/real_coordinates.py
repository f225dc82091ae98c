"""Which real parameters of a fit can serve as its coordinates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crformula.engine.circuit import Node
from crformula.engine.identify import STILL
from crformula.engine.links import LINKS
from crformula.engine.real_scale import Reals, RealScale, on_link_scale, real_scale
from crformula.engine.tape import Requests, Tape
from crformula.likelihood.fitting import Solution
from crformula.likelihood.model import HistoryModel

# No more profiles than this are looked at; and of their cells, no more than this near a boundary, nor away from one.
MOST_PROFILES, MOST_CELLS = 3000, 4000
# The sine link reaches a boundary at a finite coefficient, and then only this closeness shows it.
AT_END = 1e-11
# A coordinate stays this far from its ends, divided by the number of captures. The likelihood hardly feels it.
MARGIN = 1e-3


class _Cell(NamedTuple):
    """A number between 0 and `most`. One that `is_share` sums to 1 with the others that have its `witness`."""

    node: Node
    witness: Node
    link: str
    most: float
    is_share: bool = False


@np.errstate(all="ignore")
def real_coordinates(model: HistoryModel, solution: Solution, elsewhere: np.ndarray) -> RealScale | None:
    """None if some boundary is no wall in any of them. `elsewhere` is any unremarkable point but the model's start."""
    cells, basis = _cells(model), model.designs.basis
    profile, cell = np.nonzero(model.terms.uses([each.witness for each in cells]))
    if len(model.life.sheet.animals) > MOST_PROFILES:
        kept = np.isin(profile, _some(np.arange(len(model.life.sheet.animals)), MOST_PROFILES))
        profile, cell = profile[kept], cell[kept]
    table = pd.DataFrame([(node.index, witness.index, *rest) for node, witness, *rest in cells], columns=_Cell._fields)
    table = table.iloc[cell].assign(profile=profile)
    tape = _tape(model, table)
    for name, theta in {"start": model.start, "elsewhere": elsewhere, "value": solution.theta}.items():
        table[name] = tape.values(model.predictors, theta)[tape.place]
    table = table[table["start"] != table["elsewhere"]].reset_index(drop=True)
    # A share is taken as its ratio to the largest, since the log of that is linear in the coefficients.
    largest = table.groupby(["profile", "witness"])["value"].transform("idxmax").to_numpy(np.intp)
    is_near = np.minimum(table["value"], table["most"] - table["value"]) < STILL
    is_wanted = ~table["is_share"] | (largest != table.index)
    rows = np.concatenate([_some(np.flatnonzero(is_wanted & side), MOST_CELLS) for side in (is_near, ~is_near)])
    own, whole = table.iloc[rows], table.iloc[largest[rows]]
    is_share, link, most = own["is_share"].to_numpy(), own["link"].to_numpy(str), own["most"].to_numpy()
    start, other, value = (
        own[name].to_numpy() / np.where(is_share, whole[name], 1) for name in ("start", "elsewhere", "value")
    )

    linked, slopes = on_link_scale(start, link), _log_slopes(model, own)
    slopes[is_share] -= _log_slopes(model, whole[is_share])
    slopes *= (start / linked.slope)[:, None]
    change = on_link_scale(other, link).eta - linked.eta
    is_linear = np.abs(change - slopes @ np.linalg.solve(basis, elsewhere - model.start)) < 1e-10
    held = np.linalg.solve(basis, solution.identification.held)
    is_held = np.linalg.norm(slopes @ held, axis=1) > 0.01 * np.linalg.norm(slopes, axis=1)
    at_end = np.minimum(value, most - value) < np.where(is_held, STILL, AT_END)
    if (at_end & ~is_linear).any():
        return None
    reals = Reals(value, most, link, at_end, linked.eta, slopes).take(is_linear)
    margin = MARGIN / (model.sample.freq @ model.sample.seen.sum(axis=1) + 100)
    return real_scale(reals, model.start, basis, solution.theta, margin)


def _cells(model: HistoryModel) -> list[_Cell]:
    """The real parameters, the slacks of the constraints that are not their own ends, and the numbers never caught."""
    sheet, cells = model.life.sheet, []
    for name, part in sheet.parts.items():
        if name in sheet.spreads or part.link == "cumulative":
            continue
        is_share = part.link not in LINKS
        is_endless = is_share or (part.parameter.rate and LINKS[part.link].exceeds_one)
        for visit in {visit.node: visit for visit in sheet.visits[name].values()}.values():
            link = "log" if is_share else part.link
            cells.append(_Cell(visit.node, visit.witness, link, np.inf if is_endless else 1.0, is_share))
    bounded = {cell.witness for cell in cells if not cell.is_share and LINKS[cell.link].exceeds_one}
    rules = (rule for rule in sheet.constraints.values() if rule.witness not in bounded)
    cells += [_Cell(rule.slack, rule.witness, "identity", np.inf) for rule in rules]
    return cells + [_Cell(sheet.extra(at).exp(), sheet.extra(at), "log", np.inf) for at in range(len(model.sizes))]


def _some(places: np.ndarray, most: int) -> np.ndarray:
    return places if len(places) <= most else np.random.default_rng(0).choice(places, most, replace=False)


def _tape(model: HistoryModel, table: pd.DataFrame) -> Tape:
    return Tape(model.life.sheet.circuit, [Requests(table["profile"].to_numpy(), table["node"].to_numpy())])


def _log_slopes(model: HistoryModel, table: pd.DataFrame) -> np.ndarray:
    """At the model's start, along its basis."""
    tape = _tape(model, table)
    values, slopes = tape.jacobian(model.predictors, model.start, model.designs.basis)
    return (slopes / values[:, None])[tape.place]

"""Occasions that are in the data only because deaths went on being reported after the captures had ended."""

import numpy as np

from crformula.likelihood.model import HistoryModel
from crformula.quantities.subject import Subject


def leave_out_occasions_after_captures(model: HistoryModel, subject: Subject) -> None:
    """Where `fixed=` does no more than say that p is 0 on them, its condition need not split the rows of p."""
    if model.sample.fates is None or subject.name != "p" or not model.family.parts["p"].rules:
        return
    last = int(np.flatnonzero(model.sample.seen.any(axis=0))[-1])
    holds = [(cell.occasion, visit.hold) for cell, visit in model.life.sheet.visits["p"].items()]
    is_free_before = not any(hold.held.any() for occasion, hold in holds if occasion <= last)
    is_zero_after = all(hold.held.all() and not hold.value.any() for occasion, hold in holds if occasion > last)
    if is_free_before and is_zero_after and last > 0:
        in_formula = {source.name for source in model.family.parts["p"].sources.values()}
        subject.sources = {name: source for name, source in subject.sources.items() if name in in_formula}
        subject.last_occasion = last

"""Where a formula is read otherwise than in R, and that makes another model of these data.

A logical is a number here and a factor there, and as.numeric() and ifelse() take a factor's labels here and its
codes there. Mostly the two designs span the same columns, so they are compared before anything is said.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from crformula.errors import FormulaError, listing
from crformula.formula.algebra import coded_as_in_r, effects
from crformula.formula.columns import Columns, learn_coding
from crformula.formula.design import Design
from crformula.formula.expression import Memory
from crformula.formula.functions import Factor
from crformula.formula.matrix import independent_columns
from crformula.formula.table import Evaluated, Table


def departures_from_r(design: Design, table: Callable[[], Table], logical_variables: Collection[str]) -> list[str]:
    """A message for each kind of departure that changes the model. The fitted table is made only if it is needed."""
    if design.right.dialect.version_1:
        return []
    messages = []
    logicals = [
        at for at, atom in enumerate(design.right.atoms) if at in design.logicals or atom.is_one_of(logical_variables)
    ]
    if logicals and _logicals_matter(design, table(), logicals):
        atoms = [design.right.atoms[at] for at in logicals]
        example = atoms[0].text[2:-1] if atoms[0].text.startswith("I(") else atoms[0].text
        messages.append(
            f"a logical ({listing(atom.text for atom in atoms)}) counts as 0 or 1. R takes it as a factor, which here "
            f"is another model. Write factor({example}) for R's model, or as.numeric({example}) for this one."
        )
    if design.memory.took_labels and _labels_matter(design, table()):
        terms, functions = design.memory.took_labels, sorted(set(design.memory.took_labels.values()))
        messages.append(
            f"{' and '.join(f'{name}()' for name in functions)} in {listing(terms)} takes the labels of a factor. "
            "R takes its codes 1, 2, 3 and so on, which here is another model. In place of the factor x, write "
            "as.integer(x) for the codes, or as.numeric(as.character(x)) for the labels."
        )
    return messages


def _logicals_matter(design: Design, table: Table, logicals: list[int]) -> bool:
    is_factor = [coding.levels is not None for coding in design.columns.codings]
    is_factor_in_r = [flag or at in logicals for at, flag in enumerate(is_factor)]
    in_r = [
        block for block in coded_as_in_r(design.right.terms, is_factor_in_r)
        if not (block and block[0][0] in design.columns.offsets)
    ]  # fmt: skip
    if effects(in_r, is_factor_in_r) == effects(design.columns.blocks, is_factor):
        return False
    ours = [table.evaluate(atom, design.memory) for atom in design.right.atoms]
    theirs = [_as_factor(item) if at in logicals else item for at, item in enumerate(ours)]
    return not _same_span(design, ours, theirs, replace(design.columns, blocks=in_r), table)


def _as_factor(logical: Evaluated) -> Evaluated:
    return replace(logical, values=Factor(np.asarray(logical.values)[:, :, 0].astype(np.intp), (False, True)))


def _labels_matter(design: Design, table: Table) -> bool:
    memory = Memory(design.memory.context, table.sample, take_codes=True)
    ours = [table.evaluate(atom, design.memory) for atom in design.right.atoms]
    try:
        theirs = [table.evaluate(atom, memory) for atom in design.right.atoms]
        if not all(
            np.array_equal(np.asarray(ours[at].values), np.asarray(theirs[at].values)) for at in design.columns.offsets
        ):
            return True
        return not _same_span(design, ours, theirs, design.columns, table)
    except FormulaError:
        # What works on the labels, such as the breaks of a cut(), need not work on the codes.
        return True


def _same_span(
    design: Design, ours: Sequence[Evaluated], theirs: Sequence[Evaluated], columns: Columns, table: Table
) -> bool:
    """Whether the design spans what the blocks of `columns` make of other values of the atoms."""
    codings = [learn_coding(*pair, built_in=True) for pair in zip(design.right.atoms, theirs, strict=True)]
    shifted = [tuple((len(ours) + atom, reduced) for atom, reduced in block) for block in columns.blocks]
    both = Columns([*design.columns.codings, *codings], [*design.columns.blocks, *shifted], offsets=())
    rows = both.matrix([*ours, *theirs], table).condensed(table.used)
    rank = len(design.names)
    return len(independent_columns(rows)) == rank == len(independent_columns(rows[:, design.columns.size :]))

"""What formulaic and patsy decide: which factors of each term keep every level.

They are asked on a toy table with two levels per factor, so the answer can be cached by
formula. Their dropping of rows, guessing of types and capture of variables never meet real data.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import formulaic
import pandas as pd
import patsy

from crformula.errors import FormulaError
from crformula.formula.algebra import Block, Terms, coded_as_in_r, effects

ENGINES = ("formulaic", "patsy")
HIGHEST_ORDER = 8


@lru_cache(maxsize=1024)
def blocks(model: Terms, is_factor: tuple[bool, ...], engine: str) -> tuple[Block, ...]:
    """The blocks of the design, lower orders first. The intercept is the empty block.

    The engines code a model without redundant columns, so their coding is kept wherever it is R's model.
    In ``a:x + a:b`` it is not: they supply the main effect of `a`, and R leaves it out.
    """
    _check_order([len(term) for term in model.terms])
    in_r, by_engine = coded_as_in_r(model, is_factor), engine_blocks(model, is_factor, engine)
    return by_engine if effects(by_engine, is_factor) == effects(in_r, is_factor) else in_r


@lru_cache(maxsize=1024)
def engine_blocks(model: Terms | str, is_factor: tuple[bool, ...], engine: str) -> tuple[Block, ...]:
    """The engine's own coding of some terms, or of a skeleton that it expands by its own rules."""
    toy = pd.DataFrame(
        {f"v{at}": pd.Categorical(["a", "b"]) if flag else [1.0, 2.0] for at, flag in enumerate(is_factor)},
        index=[0, 1],
    )
    try:
        names = (_formulaic_columns if engine == "formulaic" else _patsy_columns)(model, toy)
    except (formulaic.errors.FormulaicError, patsy.PatsyError, TypeError):
        raise FormulaError(f"{engine} cannot expand it: check the brackets and operators.") from None
    found = [
        tuple(sorted((int(atom), bool(reduced)) for atom, reduced in re.findall(r"v(\d+)(\[T\.)?", name)))
        for name in names
        if "a]" not in name
    ]
    return tuple(sorted(found, key=len))


def _check_order(orders: list[int]) -> None:
    if max(orders, default=0) > HIGHEST_ORDER:
        raise FormulaError(f"It has an interaction of too many variables: the limit is {HIGHEST_ORDER}.")


def _spelled(model: Terms) -> list[list[str]]:
    terms = [[f"v{atom}" for atom in sorted(term)] for term in model.terms]
    return [[], *terms] if model.intercept else terms


def _formulaic_columns(model: Terms | str, toy: pd.DataFrame) -> Sequence[str]:
    terms = model if isinstance(model, str) else [":".join(term) or "1" for term in _spelled(model)]
    formula: Any = formulaic.Formula(terms)
    _check_order([len(term.factors) for term in formula])
    return formula.get_model_matrix(toy, output="numpy").model_spec.column_names if len(formula) else ()


def _patsy_columns(model: Terms | str, toy: pd.DataFrame) -> Sequence[str]:
    if isinstance(model, str):
        description = patsy.ModelDesc.from_formula(model)
    else:
        description = patsy.ModelDesc([], [patsy.Term(map(patsy.EvalFactor, term)) for term in _spelled(model)])
    _check_order([len(term.factors) for term in description.rhs_termlist])
    if not description.rhs_termlist:
        return ()
    return patsy.dmatrix(description, toy, eval_env=patsy.EvalEnvironment([])).design_info.column_names


def linear_constraint(constraint: Any, names: Sequence[str]) -> tuple[Any, Any]:
    """R and q of the hypothesis R b = q, from text, a matrix or a pair, whatever statsmodels' engine."""
    if isinstance(constraint, str):
        constraint = constraint.replace("`", "")
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraint)
    except patsy.PatsyError as error:
        raise FormulaError(
            f"Cannot read the hypothesis: {error.message}. Use the names in params.index, as in '{names[0]} = 0'."
        ) from error
    return parsed.coefs, parsed.constants.ravel()

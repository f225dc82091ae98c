"""The uses of random terms that cannot be fitted rightly."""

import numpy as np

from crformula.declaration.binding import Binding
from crformula.declaration.sheet import Sheet
from crformula.errors import FormulaError
from crformula.likelihood.bounds import Bounds
from crformula.likelihood.designs import Designs
from crformula.likelihood.starts import some_rows


def require_integrable(family: Binding) -> None:
    if family.f0 is not None and family.f0.right.random:
        raise FormulaError(
            f"In '{family.f0.text}': f0 takes no random terms or smooths, since it belongs to populations and not to "
            "the animals' histories. Use a fixed term, such as poly() or ns()."
        )
    for spread in family.spreads.values():
        if spread.is_individual and family.sizes_by_period and spread.host in ("p", "c"):
            raise FormulaError(
                f"{spread.host} ~ (1|id) cannot be fitted in the robust design. The animals first caught in a later "
                "period include those that were missed before, so their effects have no known distribution. Use "
                "mixtures=, or stopover(), which models their arrival."
            )


def require_effect(sheet: Sheet, designs: Designs | None = None) -> None:
    for name, spread in sheet.spreads.items():
        is_idle = designs is not None and not spread.rules and name not in designs.of
        if is_idle or not sheet.visits[name]:
            raise FormulaError(
                f"In '{sheet.parts[spread.host].text}': {spread.term.text} would change nothing, because every cell "
                f"of {spread.host} is fixed, or {spread.host} describes the population and not an animal. Take it out."
            )


def require_room(sheet: Sheet, designs: Designs) -> None:
    """Fixed terms that can make any pattern of a term's effects leave it nothing to explain."""
    for name, (spread, design, _) in designs.effects.items():
        profiles, cells, rows = some_rows(designs, spread.host)
        keys = [spread.effect_key(*cell) for cell in sheet.leaves[spread.host].cells]
        places = np.array([sheet.effects[name].place[key] for key in keys])
        effects = np.random.default_rng(0).normal(size=len(design.names))
        pattern = design.matrix.rows(profiles, places[cells])[:, :-1] @ effects
        fixed = rows[:, :-1] @ designs.of[spread.host].basis
        if np.allclose(fixed @ np.linalg.lstsq(fixed, pattern, rcond=None)[0], pattern, rtol=0, atol=1e-8):
            raise FormulaError(
                f"In '{sheet.parts[spread.host].text}': the fixed terms already fit whatever {spread.term.text} "
                "could. Keep one or the other."
            )


def require_unbounded_effects(sheet: Sheet, designs: Designs, bounds: Bounds, theta: np.ndarray) -> None:
    """A normal effect can be of any size, so it must not be able to break a constraint."""
    has_growth = "lambda" in designs.of
    for name, spread in sheet.spreads.items():
        block = designs.effects[name].block if name in designs.effects else designs.blocks.get(name)
        # The rule for growth is about the mean survival of all the animals, and not about any one.
        if block is None or (spread.is_individual and has_growth):
            continue
        slopes = bounds.tape.jacobian(bounds.predictors, theta, np.eye(len(theta))[:, block])[1]
        if (is_moved := np.abs(slopes).max(axis=1) > 1e-9).any():
            mend = "Model f or seniority in place of lambda" if has_growth else "Use the default parameters and links"
            raise FormulaError(
                f"{spread.term.text} in the formula of {spread.host} cannot be integrated, because some effects "
                f"would break the rule that {bounds.meanings[is_moved][0]}. {mend}, which have no such rule."
            )

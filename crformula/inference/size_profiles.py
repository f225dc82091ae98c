"""What the profile likelihood says about population sizes."""

from dataclasses import replace
from functools import cache

import numpy as np

from crformula.errors import FormulaError
from crformula.inference.estimates import NEARLY_FLAT, Estimates
from crformula.inference.profile import Profile, allowed_drop
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood

# A profile that has not fallen when this many are unseen for each one caught never will.
FURTHEST_RATIO = 1e4
FEWEST_UNSEEN = 1e-4


class SizeProfiles:
    """One profile for each N of a full likelihood, in the log of the number never caught."""

    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self._likelihood, self._model, self._solution = likelihood, likelihood.model, solution
        self.caught = likelihood.caught
        self.limits = cache(self._limits)

    def require_sizes(self) -> None:
        if not self._model.sizes:
            family = self._model.family
            mend = "Fit with likelihood='full', or use" if "likelihood" in family.extra_options else "Use"
            raise FormulaError(
                f"N is not a parameter of this likelihood, so it has no profile. {mend} "
                "bootstrap(kind='population') for an interval."
            )

    def of(self, at: int) -> Profile:
        return Profile(self._likelihood, self._solution, self._model.designs.n_formula + at)

    def ends(self, at: int) -> tuple[float, float]:
        return float(np.log(FEWEST_UNSEEN)), float(np.log(FURTHEST_RATIO * self.caught[at]))

    def _limits(self, at: int, alpha: float, c_hat: float) -> np.ndarray:
        profile, drop = self.of(at), allowed_drop(alpha, c_hat)
        logs = [profile.limit(side, drop, end) for side, end in zip((-1, 1), self.ends(at), strict=True)]
        return self.caught[at] + np.exp(logs)

    def without_upper_limit(self) -> np.ndarray:
        """Which sizes the data do not bound from above. Only doubtful ones are worth the search."""
        model, solution = self._model, self._solution
        family, flat = model.family, np.zeros(len(self.caught), bool)
        fragile = family.n_classes > 1 or bool(family.tracked & {"caught", "hits"})
        errors = np.linalg.norm(solution.identification.root[model.designs.n_formula :], axis=1)
        unseen = np.exp(solution.theta[model.designs.n_formula :])
        for at in np.flatnonzero(fragile | (errors * unseen > 0.3 * (unseen + self.caught))):
            flat[at] = np.isinf(self.of(int(at)).limit(1, allowed_drop(0.05), self.ends(int(at))[1], exact=False))
        return flat

    def rows_of(self, estimates: Estimates) -> np.ndarray:
        """Which sizes each row of a table rests on (rows x sizes)."""
        model = self._model
        slopes = estimates.quantity.evaluate(model.sample, model.start, model.designs.basis).jacobian
        return np.abs(slopes[:, model.designs.n_formula :]) > 1e-12


def mark_flat(estimates: Estimates, profiles: SizeProfiles, flat: np.ndarray) -> Estimates:
    notes = estimates.notes.copy()
    notes[profiles.rows_of(estimates)[:, flat].any(axis=1) & (notes == "")] = NEARLY_FLAT
    return replace(estimates, notes=notes)

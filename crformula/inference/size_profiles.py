"""What the profile likelihood says about population sizes."""

from dataclasses import replace
from functools import cache

import numpy as np

from crformula.declaration.binding import Binding
from crformula.errors import FormulaError
from crformula.inference.branches import other_starts
from crformula.inference.estimates import FURTHEST_RATIO, NEARLY_FLAT, Estimates
from crformula.inference.profile import Profile, allowed_drop
from crformula.likelihood.fitting import Solution
from crformula.likelihood.objective import Likelihood

FEWEST_UNSEEN = 1e-4
# A size with a larger coefficient of variation may have no upper limit.
DOUBTFUL_CV = 0.3


def is_fragile(family: Binding) -> bool:
    """Whether the animals never caught may be unlike the others, so that even a precise N may have no upper limit."""
    return family.n_classes > 1 or family.has_individual_effects or bool(family.tracked & {"caught", "hits"})


class SizeProfiles:
    """One profile for each N of a full likelihood, in the log of the number never caught."""

    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self._likelihood, self._model, self._solution = likelihood, likelihood.model, solution
        self.caught, self._unseen = likelihood.caught, likelihood.unseen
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
        return self._profile(at, other_starts(self._likelihood))

    def _profile(self, at: int, starts: list[np.ndarray]) -> Profile:
        contrast = self._unseen.contrasts(len(self._solution.theta))[at]
        # A rare class of bold animals at the optimum can give way to a large one that is hardly ever caught.
        afresh = self._model.family.options.has_classes
        return Profile(self._likelihood, self._solution, contrast, float(self._unseen.offset[at]), starts, afresh)

    def ends(self, at: int) -> tuple[float, float]:
        return float(np.log(FEWEST_UNSEEN)), float(np.log(FURTHEST_RATIO * self.caught[at]))

    def _limits(self, at: int, alpha: float, c_hat: float) -> np.ndarray:
        if not self._unseen.matrix[at].any():
            return np.full(2, self.caught[at] + np.exp(self._unseen.offset[at]))
        profile, drop = self.of(at), allowed_drop(alpha, c_hat)
        logs = [profile.limit(side, drop, end) for side, end in zip((-1, 1), self.ends(at), strict=True)]
        return self.caught[at] + np.exp(logs)

    def without_upper_limit(self) -> np.ndarray:
        """Which sizes the data do not bound from above. Only doubtful ones are worth the search."""
        solution, flat = self._solution, np.zeros(len(self.caught), bool)
        errors = np.linalg.norm(self._unseen.log_slopes(solution.identification.root), axis=1)
        unseen = self._unseen.numbers(solution.theta)
        is_doubtful = is_fragile(self._model.family) | (errors * unseen > DOUBTFUL_CV * (unseen + self.caught))
        for at in np.flatnonzero(is_doubtful & self._unseen.matrix.any(axis=1)):
            profile, (_, furthest) = self._profile(int(at), []), self.ends(int(at))
            flat[at] = np.isinf(profile.limit(1, allowed_drop(0.05), furthest, exact=False))
        return flat

    def rows_of(self, estimates: Estimates, sizes: np.ndarray) -> np.ndarray:
        """Which rows of a table rest on any of some sizes."""
        model = self._model
        slopes = estimates.quantity.evaluate(model.sample, model.start, model.designs.basis).jacobian
        return np.array([(np.abs(self._unseen.shares_in(gradient)[sizes]) > 1e-9).any() for gradient in slopes], bool)


def mark_flat(estimates: Estimates, rows: np.ndarray) -> Estimates:
    notes = estimates.notes.copy()
    notes[rows & (notes == "")] = NEARLY_FLAT
    return replace(estimates, notes=notes)

"""What a fit says of its random terms: their standard deviations, their effects, and how well they were integrated."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from crformula.engine.intervals import normal_quantile
from crformula.engine.threads import one_blas_thread
from crformula.errors import FormulaError
from crformula.inference.criteria import check_c_hat
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, FIXED, UNVERIFIED, Estimates, Interval, as_table, assess
from crformula.inference.profile import Profile, allowed_drop
from crformula.likelihood.fitting import Solution
from crformula.likelihood.marginal import JointLikelihood, without_effects
from crformula.likelihood.objective import Likelihood
from crformula.quantities.own_effects import OwnEffects
from crformula.quantities.prediction import predict

# A profile that has not fallen at these standard deviations has the limits 0 and infinity.
SMALLEST, LARGEST = 1e-3, 15.0
# With a smaller standard error of log sigma, Wald limits on that scale are the profile's to about 1%.
PRECISE = 0.05
# An error in the log-likelihood that can change a choice by AIC.
MOST_ERROR = 1.0
# In standard errors.
STEP = 1e-4


class RandomTerms:
    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self._likelihood, self._model, self._solution = likelihood, likelihood.model, solution
        self._spreads = likelihood.model.family.spreads
        self._limits, self._sigma = cache(self._profile_limits), cache(self._assessed)

    def standard_deviations(self, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        if not self._spreads:
            raise FormulaError("This model has no random term. Add one to a formula, as in 'phi ~ (1|time)'.")
        rows = []
        with one_blas_thread():
            for name in self._spreads:
                sigma = self._sigma(name, check_c_hat(c_hat))
                rows.append(sigma.table(self._limits(name, alpha, c_hat)))
        table = pd.concat(rows).set_axis(pd.Index(list(self._spreads), name="term"))
        if self._model.designs.effects:
            table.insert(4, "edf", pd.Series(self.degrees_of_freedom))
        return table.fillna({"note": ""})

    def _assessed(self, name: str, c_hat: float) -> Estimates:
        return assess(predict(self._model, name), self._solution, self._model.sample, c_hat)

    def _profile_limits(self, name: str, alpha: float, c_hat: float) -> Interval:
        sigma, designs, solution = self._sigma(name, c_hat), self._model.designs, self._solution
        if sigma.notes[0] in (FIXED, UNVERIFIED) or sigma.se[0] < PRECISE * sigma.value[0]:
            return sigma.wald_limits(alpha)
        found, shown = solution.identification, designs.shown
        own = replace(found, root=found.root[shown], boundaries=found.boundaries[shown], edges=found.edges[shown])
        profile = Profile(
            without_effects(self._likelihood, solution.theta),
            replace(solution, theta=solution.theta[shown], identification=own),
            (shown == designs.blocks[name].start).astype(float),
        )
        drop = allowed_drop(alpha, c_hat)
        logs = profile.limit(-1, drop, np.log(SMALLEST)), profile.limit(1, drop, np.log(LARGEST))
        return Interval(np.exp(logs[:1]), np.exp(logs[1:]))

    @cached_property
    def spent(self) -> dict[str, float]:
        """The degrees of freedom that each shared term's effects take: their number, less the trace of their
        covariance given the standard deviations."""
        designs, root = self._model.designs, self._solution.identification.root
        estimated = [name for name in self._spreads if self._sigma(name, 1.0).se[0] > 0]
        if estimated:
            root = root @ linalg.null_space(root[[designs.blocks[name].start for name in estimated]])
        return {
            name: max(len(term.design.names) - float(np.square(root[term.block]).sum()), 0.0)
            for name, term in designs.effects.items()
        }

    @property
    def degrees_of_freedom(self) -> dict[str, float]:
        return {name: self.spent[name] + term.design.n_lines for name, term in self._model.designs.effects.items()}

    def effects(self, alpha: float = 0.05, c_hat: float = 1) -> pd.DataFrame:
        names = [name for name, spread in self._spreads.items() if not spread.is_smooth]
        if not names:
            raise FormulaError("This model has no term such as (1|time). For a smooth, use predict() or plot().")
        tables = []
        for name in names:
            sigma = self._sigma(name, check_c_hat(c_hat))
            if not self._spreads[name].is_individual and name not in self._model.designs.effects:
                continue
            with one_blas_thread():
                levels, value, variance = self._own(name) if self._spreads[name].is_individual else self._shared(name)
            note = sigma.notes[0] if sigma.notes[0] != FIXED else ""
            se = np.sqrt(c_hat * variance) * (np.nan if note in (BOUNDARY, CONFOUNDED) else 1.0)
            # With sigma at zero the effects are too, but they may be as large as its upper limit allows.
            spread = self._limits(name, alpha, c_hat).upper if note == BOUNDARY else se
            reach = normal_quantile(alpha) * spread
            labels = pd.DataFrame({"term": name, "level": pd.Series(levels, dtype=object)})
            notes = np.full(len(value), note, object)
            tables.append(as_table(labels, value, se, Interval(value - reach, value + reach), notes))
        return pd.concat(tables or [pd.DataFrame()], ignore_index=True).fillna({"note": ""})

    def _with_log_slopes(self, name: str) -> tuple[float, np.ndarray]:
        """A standard deviation, and how its log moves along the root of the covariance."""
        root, block = self._solution.identification.root, self._model.designs.blocks.get(name)
        return float(self._sigma(name, 1.0).value[0]), np.zeros(root.shape[1]) if block is None else root[block.start]

    def _shared(self, name: str) -> tuple[list[str], np.ndarray, np.ndarray]:
        term, (sigma, log_slopes) = self._model.designs.effects[name], self._with_log_slopes(name)
        z, root = self._solution.theta[term.block], self._solution.identification.root[term.block]
        return term.design.names, sigma * z, np.square(sigma * (root + np.outer(z, log_slopes))).sum(axis=1)

    def _own(self, name: str) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The mean given the history. Its variance has that of the effect, and that of the mean itself."""
        own, theta = OwnEffects(self._model, name), self._solution.theta
        (z, variance), (sigma, log_slopes) = own.moments(theta), self._with_log_slopes(name)
        for direction, log_slope in zip(self._solution.identification.root.T, log_slopes, strict=True):
            variance += np.square((own.moments(theta + STEP * direction)[0] - z) / STEP + z * log_slope)
        return list(range(len(z))), sigma * z, sigma**2 * variance

    @cached_property
    def doubts(self) -> list[str]:
        """Reasons to doubt the integrals."""
        quadrature, likelihood, doubts = self._model.life.sheet.quadrature, self._likelihood, []
        if quadrature is not None:
            sigmas = {name: float(np.nan_to_num(self._sigma(name, 1.0).value[0], nan=1e3)) for name in quadrature.terms}
            doubts += quadrature.doubts(sigmas, self._model.family.study.n_occasions)
        mode = likelihood.mode(self._solution.theta) if isinstance(likelihood, JointLikelihood) else None
        if mode is not None and abs(error := mode.error()) > MOST_ERROR:
            doubts.append(
                f"Laplace's approximation is poor here: the log-likelihood is about {abs(error):.1f} too "
                f"{'low' if error > 0 else 'high'}, and the standard deviations may be biased. Each effect needs more "
                "animals. Pool small groups, or use (1|id)."
            )
        return doubts

"""What a fit says of its random terms: their standard deviations, their effects, and how well they were integrated."""

from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy import linalg

from crformula.engine.intervals import normal_quantile
from crformula.engine.threads import one_blas_thread
from crformula.errors import FormulaError
from crformula.inference.criteria import check_c_hat
from crformula.inference.estimates import BOUNDARY, CONFOUNDED, FIXED, UNVERIFIED, Estimates, Interval, as_table, assess
from crformula.inference.profile import allowed_drop
from crformula.inference.sigma_profile import LargerSigma, SigmaProfile
from crformula.likelihood.fitting import Solution
from crformula.likelihood.marginal import JointLikelihood
from crformula.likelihood.objective import Likelihood
from crformula.quantities.effects import own_effects, shared_effects
from crformula.quantities.prediction import predict

# With a smaller standard error of log sigma, Wald limits on that scale are the profile's to about 1%.
PRECISE = 0.05
# With a larger one, the intervals of other estimates allow for a larger sigma.
VAGUE = 0.3
# An error in the log-likelihood that can change a choice by AIC.
MOST_ERROR = 1.0


class RandomTerms:
    def __init__(self, likelihood: Likelihood, solution: Solution) -> None:
        self._likelihood, self._model, self._solution = likelihood, likelihood.model, solution
        self._spreads = likelihood.model.family.spreads
        self._limits, self._sigma = cache(self._profile_limits), cache(self._assessed)
        self._profile, self._larger = cache(partial(SigmaProfile, likelihood, solution)), cache(self._with_larger_sigma)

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
        sigma = self._sigma(name, c_hat)
        if sigma.notes[0] in (FIXED, UNVERIFIED) or sigma.se[0] < PRECISE * sigma.value[0]:
            return sigma.wald_limits(alpha)
        profile, drop = self._profile(name), allowed_drop(alpha, c_hat)
        return Interval(np.array([profile.lower(drop)]), np.array([profile.upper(drop)]))

    def widened(self, estimates: Estimates, interval: Interval, alpha: float) -> Interval:
        """An interval that also allows for each shared term whose standard deviation is poorly known."""
        for name in self._model.designs.effects if self._solution.converged else ():
            sigma = self._sigma(name, estimates.c_hat)
            if not sigma.se[0] <= VAGUE * sigma.value[0]:
                larger = self._larger(name, allowed_drop(alpha, estimates.c_hat))
                interval = larger.widened(estimates, interval, alpha)
        return interval

    def _with_larger_sigma(self, name: str, drop: float) -> LargerSigma:
        return LargerSigma(self._likelihood, self._solution, self._profile(name), drop)

    @cached_property
    def spent(self) -> dict[str, float]:
        """The degrees of freedom of each shared term: its effects, less the trace of their covariance given sigma."""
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
        with one_blas_thread():
            tables = [self._effects_of(name, alpha, check_c_hat(c_hat)) for name in names]
        return pd.concat(tables, ignore_index=True).fillna({"note": ""})

    def _effects_of(self, name: str, alpha: float, c_hat: float) -> pd.DataFrame:
        model, root, note = self._model, self._solution.identification.root, self._sigma(name, c_hat).notes[0]
        quantity = own_effects(model, name) if self._spreads[name].is_individual else shared_effects(model, name)
        at = quantity.evaluate(model.sample, self._solution.theta, root)
        se = np.sqrt(c_hat * (at.variance + np.square(at.jacobian @ root).sum(axis=1)))
        unflagged = np.full(len(se), "", object)
        estimates = Estimates(quantity, at.value, se, unflagged, at.jacobian, unflagged != "", c_hat)
        limits = self.widened(estimates, estimates.wald_limits(alpha), alpha)
        if note == BOUNDARY and self._spreads[name].is_individual:
            # The effects are zero with sigma, but may be as large as its upper limit allows.
            reach = np.full(len(se), normal_quantile(alpha) * self._limits(name, alpha, c_hat).upper[0] / 2)
            limits = Interval(-reach, reach)
        se = se * np.nan if note in (BOUNDARY, CONFOUNDED) else se
        return as_table(quantity.labels, at.value, se, limits, unflagged + ("" if note == FIXED else note))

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
                f"Laplace's approximation leaves the log-likelihood about {abs(error):.1f} too "
                f"{'low' if error > 0 else 'high'}, so allow for that in a close choice by AIC. With only a few "
                "animals to each effect it also shrinks the standard deviation: pool small groups, or use (1|id)."
            )
        return doubts

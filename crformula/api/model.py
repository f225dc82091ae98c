"""The base of every family's public class."""

from collections.abc import Callable, Sequence
from typing import Any

from crformula.api.likelihood_face import LikelihoodFace
from crformula.api.results import CaptureResults
from crformula.engine.progress import progress
from crformula.engine.threads import one_blas_thread
from crformula.errors import EstimationWarning, warn
from crformula.inference import findings
from crformula.inference.fit import Fit
from crformula.likelihood import fitting
from crformula.likelihood.simulation import Seed


class CaptureModel(LikelihoodFace):
    """What every family shares.

    A class takes the arguments of its function: see `cjs`, `closed` and so on.

    Attributes
    ----------
    captures : Captures
    formulas : list of str
        The formula of every parameter, defaults included.
    """

    def fit(
        self,
        start_params: Any = None,
        method: str | None = None,
        maxiter: int = 300,
        *,
        starts: int | Sequence[Any] | None = None,
        seed: Seed = 0,
        callback: Callable[..., object] | None = None,
        **options: Any,
    ) -> CaptureResults:
        """Maximise the likelihood, and check what the optimum pins down.

        Parameters
        ----------
        start_params : array or Series
            A first starting point. A Series, such as a simpler fit's `params`, is matched by name.
        method : str
            One of statsmodels' optimisers, to run first, with `options`. Newton steps always finish.
        maxiter : int
            The most steps from any one start, and for `method`. If a lowered limit stops the first climb, the
            fit ends there, unless `starts` is given. With 0 the fit is that of `start_params`, unmoved.
        starts : int or list of arrays
            How many starts to add, or more starting points. By default their number follows the signs of
            local optima; 0 turns them off.
        seed : int
            For the added starts.
        callback : function
            Given the coefficients after each step from the first start, and at the end if the search moved on.
            With `method`, it follows that optimiser's steps.
        """
        settings = fitting.Settings(
            start_params=start_params, method=method, maxiter=maxiter, starts=starts, seed=seed, callback=callback,
            options=options,
        )  # fmt: skip
        with one_blas_thread(), progress("Fitting"):
            solution = fitting.solve(self._likelihood, settings)
            fit = CaptureResults(self, Fit(self._likelihood, solution))
            messages = findings.urgent(fit._fit)
        for message in messages:
            warn(message, EstimationWarning)
        return fit

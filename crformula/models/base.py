"""The statsmodels face of a model."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from crformula.api.reading import read
from crformula.engine.threads import one_blas_thread
from crformula.errors import EstimationWarning, FormulaError, warn
from crformula.formula.syntax import Formulas, split_formulas
from crformula.inference.matching import Labelling
from crformula.inference.parallel import Seed
from crformula.models.assembly import checks, fitting
from crformula.models.assembly.layout import Layout
from crformula.models.declaration.family import Family
from crformula.models.quantities.subject import Subject
from crformula.results import findings
from crformula.results.coefficients import unavailable
from crformula.results.results import CaptureResults


class CaptureModel(GenericLikelihoodModel):
    """What every family shares.

    Parameters
    ----------
    formulas : str or list of str
        One formula per parameter, as in ``"phi ~ time; p ~ sex"``.
    data : Captures or DataFrame
    links : dict
        A link for some parameters, as in ``{"p": "probit"}``.
    fixed : dict
        Real values to hold, as in ``{"p": {"time == 3": 0}}`` or ``{"p": 1}``.
    groups : str or list of str
        Covariates whose groups each have their own N.
    mixtures : int
        The number of hidden classes; adds the parameter ``pi`` and the variable ``mixture``.
    states : list of str
        Every state, in order, including any that are never seen.
    transitions : DataFrame
        Covariates of moves, keyed by ``state`` and ``tostate``.
    context : dict
        Your own functions and constants, for use in formulas.
    engine : {"formulaic", "patsy"}

    Attributes
    ----------
    captures : Captures
    formulas : list of str
        The formula of every parameter, defaults included.
    """

    _family: ClassVar[type[Family]]

    def __init__(self, formulas: Formulas, data: Any, **options: Any) -> None:
        split_formulas(formulas)  # Swapped arguments are best reported from this side.
        self._adopt(Layout(self._family, formulas, read(data), options))
        checks.give_notice(self._layout)

    def _adopt(self, layout: Layout) -> None:
        self._layout, self.captures = layout, layout.family.data
        super().__init__(self.captures._codes, missing="none", hasconst=False)
        self.data.xnames, self.data.ynames = list(layout.names), "ch"
        self.nparams = len(layout.names)
        size = layout.family.sample_size(layout.sample)
        self.nobs = int(size) if size.is_integer() else size

    def __getstate__(self) -> dict[str, Layout]:
        return {"layout": self._layout}

    def __setstate__(self, state: dict[str, Layout]) -> None:
        self._adopt(state["layout"])

    @classmethod
    def from_formula(cls, formulas: Formulas, data: Any, **options: Any) -> Self:
        """The same as calling the class."""
        return cls(formulas, data, **options)

    @property
    def formulas(self) -> list[str]:
        return [part.text for part in self._layout.family.parts.values()]

    @property
    def start_params(self) -> np.ndarray:
        """Where `fit` starts by default."""
        return self._layout.start.copy()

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
        with one_blas_thread():
            solution = fitting.solve(self._layout, settings)
            fit = CaptureResults(self, solution)
            for message in findings.urgent(fit):
                warn(message, EstimationWarning)
        return fit

    def loglike(self, params: Any) -> float:
        """The log-likelihood; minus infinity where the coefficients give no valid probabilities."""
        return self._layout.likelihood().value(self._layout.check_theta(params, "params"))

    def nloglike(self, params: Any) -> float:
        return -self.loglike(params)

    def score(self, params: Any) -> np.ndarray:
        """The exact gradient of `loglike`."""
        theta = self._layout.check_theta(params, "params")
        return self._layout.likelihood().slope(theta, np.eye(len(theta)))[1]

    def hessian(self, params: Any) -> np.ndarray:
        """The exact second derivatives of `loglike`."""
        theta = self._layout.check_theta(params, "params")
        return self._layout.likelihood().derivatives(theta, np.eye(len(theta)))[2]

    def information(self, params: Any) -> np.ndarray:
        """The observed information, minus the Hessian."""
        return -self.hessian(params)

    def loglikeobs(self, params: Any) -> np.ndarray:
        """Each row's part of `loglike`, frequency included. The terms in N are shared among the animals."""
        theta = self._layout.check_theta(params, "params")
        return self._layout.likelihood().by_animal(theta, np.zeros((len(theta), 0)))[0] * self._layout.sample.freq

    def score_obs(self, params: Any) -> np.ndarray:
        """The gradient of `loglikeobs`, rows x coefficients."""
        theta = self._layout.check_theta(params, "params")
        return self._layout.likelihood().by_animal(theta, np.eye(len(theta)))[1] * self._layout.sample.freq[:, None]

    @property
    def freq_weights(self) -> np.ndarray:
        """The animals in each row of `score_obs`, for statsmodels' sandwich estimators."""
        if self._layout.sizes:
            unavailable(
                "A covariance from the scores",
                "under the full likelihood animals are not independent draws. Use likelihood='conditional', "
                "or bootstrap().",
            )
        return self._layout.sample.freq

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("model.predict", "call predict('phi') on the result of fit().")

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("hessian_factor", "the Hessian couples occasions and parameters. Use hessian().")

    def expandparams(self, params: Any) -> NoReturn:
        unavailable("expandparams", "hold real values with the option fixed=.")

    def reduceparams(self, params: Any) -> NoReturn:
        unavailable("reduceparams", "hold real values with the option fixed=.")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._label()}; {self.nparams} coefficients>"

    def _label(self) -> str:
        changed = self._layout.family.options.changed()
        telling = ("mixtures", "heterogeneity", "links", "fixed", "age_bins", "max_age", "max_tenure")
        return "; ".join([*self.formulas, *(f"{name}={changed[name]}" for name in telling if name in changed)])

    def _labelling(self, parameter: str) -> Labelling:
        """How the rows of a parameter are labelled; not at all, if the model lacks it."""
        try:
            return Subject(self._layout.family, parameter).labelling(self._layout.designs)
        except FormulaError:
            return Labelling()

    def _dropped_columns(self) -> list[tuple[str, str]]:
        return [(column, reason) for column, reason, _ in checks.dropped_columns(self._layout)]

"""The statsmodels face of a likelihood."""

import importlib
import pkgutil
from functools import cache
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from crformula.api import families
from crformula.api.captures import Captures
from crformula.api.options import accepts_formula
from crformula.api.reading import read
from crformula.declaration.family import Family
from crformula.formula.syntax import Formulas, split_formulas
from crformula.likelihood import checks
from crformula.likelihood.marginal import JointLikelihood, Marginal, likelihood_of
from crformula.likelihood.model import assemble
from crformula.likelihood.objective import Likelihood

_MODELS: dict[str, type["LikelihoodFace"]] = {}

NO_SCORES = (
    "A covariance from the scores is not available for this model: under the full likelihood animals are not "
    "independent draws. Use likelihood='conditional', or bootstrap()."
)


class NoSuchMember(NotImplementedError, AttributeError):
    """A property that does not apply. As an AttributeError, it lets `hasattr`, `inspect` and editors pass it by."""


class _NoWeights:
    """Refuses when it is used. Were the member absent, statsmodels' sandwiches would go on without weights."""

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise NotImplementedError(NO_SCORES)


class LikelihoodFace(GenericLikelihoodModel):
    """A model up to its fit. Results hold one of these, and `CaptureModel` adds the `fit` that makes results."""

    _family: ClassVar[type[Family]]

    def __init_subclass__(cls) -> None:
        if "_family" in vars(cls):
            _MODELS[cls._family.name] = cls

    @accepts_formula
    def __init__(self, formulas: Formulas, data: Any, **options: Any) -> None:
        split_formulas(formulas)  # Swapped arguments are best reported from this side.
        captures = data if isinstance(data, Captures) else read(data)
        self._adopt(likelihood_of(assemble(self._family, formulas, captures._study, options)))
        self.captures = captures
        checks.give_notice(self._model.life, self._model.designs)

    def _adopt(self, likelihood: Likelihood) -> None:
        model = likelihood.model
        self._likelihood, self._model, self.captures = likelihood, model, Captures(model.family.study)
        super().__init__(model.family.study.codes, missing="none", hasconst=False)
        self.data.xnames, self.data.ynames = list(model.designs.shown_names), "ch"
        self.nparams = len(model.designs.shown)
        size = model.family.sample_size(model.sample)
        self.nobs = int(size) if size.is_integer() else size

    def __getstate__(self) -> dict[str, Likelihood]:
        return {"likelihood": self._likelihood}

    def __setstate__(self, state: dict[str, Likelihood]) -> None:
        self._adopt(state["likelihood"])

    @classmethod
    @accepts_formula
    def from_formula(cls, formulas: Formulas, data: Any, **options: Any) -> Self:
        """The same as calling the class."""
        return cls(formulas, data, **options)

    @property
    def formulas(self) -> list[str]:
        return [part.text for part in self._model.family.all_parts.values()]

    @property
    def start_params(self) -> np.ndarray:
        """Where `fit` starts by default."""
        return self._model.start[self._model.designs.shown]

    @property
    def _marginal(self) -> Likelihood | Marginal:
        likelihood = self._likelihood
        return Marginal(likelihood.exact()) if isinstance(likelihood, JointLikelihood) else likelihood

    def _require_independence(self, what: str) -> None:
        if self._model.designs.effects:
            raise NoSuchMember(
                f"{what} is not available for this model: animals that share random effects or a smooth are not "
                "independent draws. Use bootstrap()."
            )

    def design(self, parameter: str, newdata: Any = None) -> pd.DataFrame:
        """A parameter's cells and their rows of the design matrix, like RMark's design data.

        After the labels comes a column for each coefficient, named as in `params`, and `offset` if there is one.
        A fixed cell has its real value under `fixed`, and the reference cell of a sum has a `note`; neither has a
        design. As in `predict`, a continuous covariate of the animals stands at its mean, unless `newdata` gives it.
        """
        from crformula.quantities.design_table import design_table

        return design_table(self._model, parameter, newdata)

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with any random effects integrated out; minus infinity outside the valid region."""
        return self._marginal.value(self._model.designs.checked(params, "params"))

    def nloglike(self, params: Any) -> float:
        return -self.loglike(params)

    def score(self, params: Any) -> np.ndarray:
        """The exact gradient of `loglike`."""
        theta = self._model.designs.checked(params, "params")
        return self._marginal.slope(theta, np.eye(len(theta)))[1]

    def hessian(self, params: Any) -> np.ndarray:
        """The exact second derivatives of `loglike`."""
        theta = self._model.designs.checked(params, "params")
        hessian = self._marginal.derivatives(theta, np.eye(len(theta)))[2]
        return (hessian + hessian.T) / 2

    def information(self, params: Any) -> np.ndarray:
        """The observed information, minus the Hessian."""
        return -self.hessian(params)

    def loglikeobs(self, params: Any) -> np.ndarray:
        """Each row's part of `loglike`, frequency included. The terms in N are shared among the animals."""
        self._require_independence("loglikeobs")
        theta = self._model.designs.checked(params, "params")
        return self._likelihood.by_animal(theta, np.zeros((len(theta), 0)))[0] * self._model.sample.freq

    def score_obs(self, params: Any) -> np.ndarray:
        """The gradient of `loglikeobs`, rows x coefficients."""
        self._require_independence("score_obs")
        theta = self._model.designs.checked(params, "params")
        return self._likelihood.by_animal(theta, np.eye(len(theta)))[1] * self._model.sample.freq[:, None]

    @property
    def freq_weights(self) -> np.ndarray | _NoWeights:
        """The animals in each row of `score_obs`, for statsmodels' sandwich estimators."""
        if self._model.sizes:
            return _NoWeights()
        return self._model.sample.freq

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
        changed = self._model.family.options.changed()
        telling = ("mixtures", "heterogeneity", "links", "fixed", "age_bins", "max_age", "max_tenure")
        return "; ".join([*self.formulas, *(f"{name}={changed[name]}" for name in telling if name in changed)])


@cache
def models() -> dict[str, type[LikelihoodFace]]:
    """Each family's public class, by the name that a saved fit and `simulate` know it by."""
    for module in pkgutil.iter_modules(families.__path__):  # A class enters itself as it is defined.
        importlib.import_module(f"{families.__name__}.{module.name}")
    return dict(sorted(_MODELS.items()))


def unavailable(name: str, reason: str) -> NoReturn:
    raise NotImplementedError(f"{name} is not available for capture-recapture models: {reason}")

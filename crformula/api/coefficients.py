"""The statsmodels face of a fit: coefficients, their covariance, and Wald tests."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from crformula.api.likelihood_face import NO_SCORES, LikelihoodFace, NoSuchMember, unavailable
from crformula.engine.intervals import normal_quantile
from crformula.errors import EstimationWarning, warn
from crformula.formula.terms import linear_constraint
from crformula.inference.criteria import information
from crformula.inference.fit import Fit

# The type that this pandas gives to text. It is slow to work that out each time.
_TEXT = pd.Index(["text"]).dtype


class CoefficientResults(GenericLikelihoodModelResults):
    """Every inherited member counts animals, not rows, and parameters that can be estimated, not columns."""

    use_t = False
    scale = 1.0
    cov_type = "nonrobust"

    def __init__(self, model: LikelihoodFace, fit: Fit) -> None:
        solution = fit.solution
        self.model, self._fit, self._model, self._solution = model, fit, fit.model, solution
        # Random effects are among the fit's coefficients, but not among its `params`.
        self._shown = fit.model.designs.shown
        self._theta, self._root = solution.theta[self._shown], solution.identification.root[self._shown]
        self.endog, self.exog, self.k_constant = model.endog, None, 0
        self.nobs, self.npar = model.nobs, solution.identification.rank
        self.df_model, self.df_resid = self.npar, self.nobs - self.npar
        self.converged = solution.converged
        self.mle_retvals = {
            "converged": solution.converged,
            "iterations": solution.iterations,
            "fopt": -solution.llf,
        }
        self.mle_settings = {"optimizer": "trust-region Newton"}
        self._cache: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self._fit)

    def _labelled(self, values: np.ndarray) -> Any:
        """Each answer gets its own view of the labels, so that naming one index leaves the others alone."""
        if values.ndim == 1:
            return pd.Series(values, self._labels.view(), copy=False)
        return pd.DataFrame(values, self._labels.view(), self._labels.view())

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(np.array(self._model.designs.shown_names, object), dtype=_TEXT, copy=False)

    @property
    def params(self) -> pd.Series:
        """Coefficients on the link scale, named parameter.term."""
        return self._labelled(self._theta.copy())

    @property
    def llf(self) -> float:
        return self._solution.llf

    @property
    def df_modelwc(self) -> int:
        return self.npar

    @property
    def aic(self) -> float:
        return information("aic", self.llf, self.npar, self.nobs)

    @property
    def aicc(self) -> float:
        return information("aicc", self.llf, self.npar, self.nobs)

    @property
    def bic(self) -> float:
        return information("bic", self.llf, self.npar, self.nobs)

    def qaicc(self, c_hat: float) -> float:
        """AICc with the deviance divided by `c_hat`, which as in MARK does not count as a parameter."""
        return information("aicc", self.llf, self.npar, self.nobs, c_hat)

    def _covariance(self, contrasts: np.ndarray, whole: Any = None) -> np.ndarray:
        if whole is None:
            root = contrasts @ self._root
            covariance = root @ root.T
        else:
            covariance = contrasts @ np.nan_to_num(np.asarray(whole, float)) @ contrasts.T
        with_effects = np.zeros((len(contrasts), len(self._solution.theta)))
        with_effects[:, self._shown] = contrasts
        void = self._fit.notes_on(with_effects) != ""
        covariance[void], covariance[:, void] = np.nan, np.nan
        return covariance

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The inverse of the observed information. Confounded and boundary coefficients have NaN."""
        size = len(self._shown)
        if column is not None and (r_matrix is not None or other is not None):
            raise ValueError("column cannot be combined with r_matrix or other.")
        factor = 1.0 if scale is None else scale
        if r_matrix is None:
            if other is not None:
                raise ValueError("other can only be given with r_matrix.")
            whole = self._labelled(factor * self._covariance(np.eye(size), cov_p))
            if column is None:
                return whole
            return (whole.iloc if np.asarray(column).dtype.kind in "iu" else whole.loc)[column, column]
        left, right = (
            np.atleast_2d(np.asarray(side, float)) for side in (r_matrix, r_matrix if other is None else other)
        )
        return factor * self._covariance(np.vstack([left, right]), cov_p)[: len(left), len(left) :]

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        return self.cov_params()

    @property
    def bse(self) -> pd.Series:
        errors = np.sqrt(np.square(self._root).sum(axis=1))
        return self._labelled(np.where(self._fit.coefficient_notes[self._shown] == "", errors, np.nan))

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return self._labelled(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        reach = normal_quantile(alpha) * self.bse
        limits = pd.concat([self.params - reach, self.params + reach], axis=1)
        return limits if cols is None else limits.iloc[cols]

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        contrasts, values = linear_constraint(r_matrix, self._model.designs.shown_names)
        covariance = self._covariance(contrasts, cov_p)
        if np.isnan(covariance).any():
            warn(
                "The hypothesis involves a coefficient that is confounded or on a boundary, so it has no Wald "
                "test. Use lr_test() or profile().",
                EstimationWarning,
            )
        return contrasts @ self._theta, values, covariance

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """z tests of hypotheses such as ``"phi.sex[T.M] = 0"``, or of the rows of a matrix."""
        if use_t:
            unavailable("use_t", "no variance is estimated from residuals, so the tests are normal.")
        effect, values, covariance = self._hypothesis(r_matrix, cov_p)
        sd = np.sqrt(np.diag(covariance))
        return ContrastResults(
            effect=effect,
            statistic=(effect - values) / sd,
            sd=sd,
            df_denom=self.df_resid,
            distribution="norm",
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """The joint chi-squared test of some hypotheses."""
        if use_f:
            self.f_test(r_matrix)
        effect, values, covariance = self._hypothesis(r_matrix, cov_p)
        statistic, df = np.nan, len(effect)
        if not np.isnan(covariance).any():
            sd = np.sqrt(np.diag(covariance))
            correlation = covariance / np.outer(sd, sd)
            inverse = np.linalg.pinv(correlation) / np.outer(sd, sd) if invcov is None else invcov
            statistic, df = (
                (effect - values) @ inverse @ (effect - values),
                int(np.linalg.matrix_rank(correlation)),
            )
        df = df_constraints or df
        shaped = np.float64(statistic) if scalar else np.array([[statistic]])
        return ContrastResults(chi2=shaped, df_denom=df, statistic=shaped, distribution="chi2", dist_args=(df,))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """One chi-squared test for each term of each formula."""
        eye, columns = np.eye(len(self._shown)), self._model.designs.term_columns()
        tests = {term: eye[at] for term, at in columns.items() if len(at) > 1 or not skip_single}
        for piece in combine_terms or ():
            tests[piece] = eye[[at for term, places in columns.items() if piece in term for at in places]]
        results = {term: self.wald_test(rows) for term, rows in (tests | dict(extra_constraints or ())).items()}
        rows = [(float(test.statistic), float(test.pvalue), test.df_denom) for test in results.values()]
        table = pd.DataFrame(rows, index=list(results), columns=["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("t_test_pairwise", "state each difference to t_test, as in 'p.time[T.3] = p.time[T.4]'.")

    def f_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("An F test", "there are no residual degrees of freedom. Use wald_test() or lr_test().")

    @property
    def hessv(self) -> np.ndarray:
        return self.model.hessian(self._theta)

    @property
    def score_obsv(self) -> np.ndarray:
        return self.model.score_obs(self._theta)

    def _score_products(self) -> np.ndarray:
        """The sum over animals of their scores' outer products, in units of the standard errors."""
        if self._model.sizes:
            raise NoSuchMember(NO_SCORES)
        self.model._require_independence("A covariance from the scores")
        likelihood = self._fit.likelihood
        scores = likelihood.by_animal(self._solution.theta, self._solution.identification.root)[1]
        return scores.T @ (scores * likelihood.sample.freq[:, None])

    def _from_standard_units(self, inner: np.ndarray) -> pd.DataFrame:
        root = self._solution.identification.root
        return self.cov_params(cov_p=root @ inner @ root.T)

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the animals' scores."""
        return self._from_standard_units(np.linalg.pinv(self._score_products(), hermitian=True))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance, each animal being one observation."""
        return self._from_standard_units(self._score_products())

    @property
    def bsejac(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        return self._labelled(np.sqrt(np.diag(self.covjhj)))

    def get_nlfun(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("get_nlfun", "derive() gives any function of the estimates, with its error.")

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        unavailable("initialize", "a fit does not change. Call fit() for another.")

    def remove_data(self) -> NoReturn:
        unavailable("remove_data", "abundance and predictions are worked out from the histories.")

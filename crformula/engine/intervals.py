"""Confidence limits from an estimate and its standard error."""

import numpy as np
from scipy import special

from crformula.engine.links import LINKS, Curve

_INVERSES: dict[str, tuple[Curve, Curve]] = {
    "logit": (special.expit, lambda p: p * (1 - p)),
    "probit": (special.ndtr, lambda p: np.exp(-(special.ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi)),
    "cloglog": (lambda eta: -np.expm1(-np.exp(eta)), lambda p: (p - 1) * np.log1p(-p)),
    "log": (np.exp, lambda x: x),
    "identity": (lambda eta: eta, np.ones_like),
}


def normal_quantile(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}, but must lie between 0 and 1: 0.05 gives 95% intervals.")
    return float(special.ndtri(1 - alpha / 2))


def wald_limits(estimate: np.ndarray, se: np.ndarray, scale: str, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Limits that are symmetric on a link's scale."""
    inverse, slope = _INVERSES[scale]
    with np.errstate(all="ignore"):
        centre, reach = LINKS[scale].linear(estimate), normal_quantile(alpha) * se / slope(estimate)
        return np.where(se == 0, estimate, inverse(centre - reach)), np.where(
            se == 0, estimate, inverse(centre + reach)
        )


def lognormal_limits(
    estimate: np.ndarray, se: np.ndarray, floor: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Limits that are log-normal in the number above the floor, so never fall below it."""
    above = np.maximum(estimate - floor, 0.0)
    with np.errstate(all="ignore"):
        factor = np.exp(normal_quantile(alpha) * np.sqrt(np.log1p((se / above) ** 2)))
    factor = np.where(np.isnan(se), np.nan, np.where((se == 0) | (above == 0), 1.0, factor))
    base = estimate - above
    return base + above / factor, base + above * factor

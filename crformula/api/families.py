"""Each family's public class and function."""

from typing import Any

from crformula.api.model import CaptureModel
from crformula.families.cjs import CJSFamily
from crformula.families.closed import ClosedFamily
from crformula.families.popan import POPANFamily
from crformula.families.pradel import PradelFamily
from crformula.families.robust import RobustFamily
from crformula.families.stopover import StopoverFamily
from crformula.formula.syntax import Formulas


class CJS(CaptureModel):
    """Survival of marked animals: ``phi`` and ``p``, and ``psi`` if there are states.

    The log-likelihood is the sum of log P(history, given the first capture). Abundance is the
    Horvitz-Thompson estimator of McDonald and Amstrup (2001). Besides the common options it takes
    ``age_bins`` and ``initial_age``. See `CaptureModel` for the arguments.
    """

    _family = CJSFamily


class Closed(CaptureModel):
    """A population with no births or deaths: ``p`` and ``c``, and ``psi`` and ``alpha`` if there are states.

    The full log-likelihood is log(N! / (N - n)!) + (N - n) log P(never caught) + the sum of
    log P(history). The conditional one (Huggins) is the sum of log(P(history) / P(ever caught)).
    Besides the common options it takes ``likelihood``, ``heterogeneity`` and ``nodes``. See
    `CaptureModel` for the arguments.
    """

    _family = ClosedFamily


class POPAN(CaptureModel):
    """An open population with a superpopulation N: ``phi``, ``p``, and ``entry``, ``lambda`` or ``f``.

    The likelihoods have the closed model's form, N being all the animals that were ever there to
    be caught. Besides the common options it takes ``likelihood``. See `CaptureModel` for the arguments.
    """

    _family = POPANFamily


class Pradel(CaptureModel):
    """Survival and growth without N: ``phi``, ``p``, and ``lambda``, ``f`` or ``seniority``.

    The likelihood is conditional POPAN's, with lambda = phi + f = phi / seniority. `predict` gives
    all three, whichever has the formula. See `CaptureModel` for the arguments.
    """

    _family = PradelFamily


class RobustDesign(CaptureModel):
    """Closed periods joined by survival: ``phi``, ``p``, ``c`` and ``emigration``.

    The conditional log-likelihood is the sum of log P(history, given capture in the animal's first
    period). The full one adds a binomial term for each period's N, which equals MARK. Besides the
    common options it takes ``likelihood``, ``age_bins`` and ``initial_age``. See `CaptureModel`
    for the arguments.
    """

    _family = RobustFamily


class Stopover(CaptureModel):
    """Animals that arrive and leave unseen: ``arrival``, ``phi`` (retention) and ``p``.

    With periods it is the multi-period model of Worthington et al. (2019), which adds
    ``recruitment``, ``s`` and ``emigration``. The likelihoods have the closed model's form. Besides
    the common options it takes ``likelihood``, ``age_bins``, ``max_age`` and ``max_tenure``. See
    `CaptureModel` for the arguments.
    """

    _family = StopoverFamily


def cjs(formulas: Formulas, data: Any, **options: Any) -> CJS:
    """A Cormack-Jolly-Seber model, as in ``cjs("phi ~ time; p ~ sex", data).fit()``. See `CJS`."""
    return CJS.from_formula(formulas, data, **options)


def closed(formulas: Formulas, data: Any, **options: Any) -> Closed:
    """A closed-population model, as in ``closed("p ~ time + c", data).fit()``. See `Closed`."""
    return Closed.from_formula(formulas, data, **options)


def popan(formulas: Formulas, data: Any, **options: Any) -> POPAN:
    """A POPAN model, as in ``popan("entry ~ time", data).fit()``. See `POPAN`."""
    return POPAN.from_formula(formulas, data, **options)


def pradel(formulas: Formulas, data: Any, **options: Any) -> Pradel:
    """A Pradel model, as in ``pradel("lambda ~ 1; p ~ time", data).fit()``. See `Pradel`."""
    return Pradel.from_formula(formulas, data, **options)


def robust(formulas: Formulas, data: Any, **options: Any) -> RobustDesign:
    """A robust-design model, as in ``robust("p ~ period; emigration ~ away", data).fit()``. See `RobustDesign`."""
    return RobustDesign.from_formula(formulas, data, **options)


def stopover(formulas: Formulas, data: Any, **options: Any) -> Stopover:
    """A stopover model, as in ``stopover("arrival ~ time; phi ~ Age", data).fit()``. See `Stopover`."""
    return Stopover.from_formula(formulas, data, **options)

"""The functions that make a model, from formulas or from a saved fit."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crformula.api.captures import Captures
from crformula.engine.optimize import Peak
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, EstimationWarning, FormulaError, held_warnings, listing, warn
from crformula.formula.syntax import Formulas
from crformula.models.assembly.fitting import examine
from crformula.models.base import CaptureModel
from crformula.models.cjs import CJS
from crformula.models.closed import Closed
from crformula.models.popan import POPAN
from crformula.models.pradel import Pradel
from crformula.models.robust import RobustDesign
from crformula.models.stopover import Stopover
from crformula.results import saving
from crformula.results.results import CaptureResults

MODELS: dict[str, type[CaptureModel]] = {
    model._family.name: model for model in (CJS, Closed, POPAN, Pradel, RobustDesign, Stopover)
}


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


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> CaptureResults:
    """Open a fit that `save` wrote. No code in the file is run.

    Functions are not saved, so a model that used its own needs them again in `context`.
    """
    saved, context = saving.read(path), dict(context or {})
    try:
        with held_warnings():
            needed = [name for name in saved["context"] if name not in context and _mentions(saved, name)]
            if needed:
                raise FormulaError(
                    f"{path} uses {listing(needed)} from context=. Pass the same to load(path, context=...)."
                )
            options = saved["options"] | {
                "context": {name: context[name] for name in saved["context"] if name in context}
            }
            model = MODELS[saved["family"]](saved["formulas"], Captures._from_record(saved["data"]), **options)
        theta = np.array([saved["coefficients"][name] for name in saving.coefficient_keys(model._layout.names)], float)
        peak = Peak(theta, float(saved["llf"]), bool(saved["converged"]), int(saved["iterations"]))
        reached = [float(llf) for llf in saved["reached"]]
    except (DataError, FormulaError):
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged: its model and its estimates do not agree.") from error
    if len(theta) != len(saved["coefficients"]) or not abs(model.loglike(theta) - peak.llf) < 1e-6 * (
        1 + abs(peak.llf)
    ):
        mismatch = f"The estimates in {path} do not give the log-likelihood saved with them."
        if options["context"]:
            raise DataError(f"{mismatch} Pass the same context= as when it was fitted.")
        warn(f"{mismatch} They are shown as saved; fit.model.fit() estimates them afresh.", EstimationWarning)
        peak = replace(peak, converged=False)
    with one_blas_thread():
        return CaptureResults(model, examine(model._layout, peak, reached))


def _mentions(saved: Mapping[str, Any], name: str) -> bool:
    texts = [formula.partition("~")[2] for formula in saved["formulas"]]
    texts += map(str, saved["options"].get("fixed", {}).values())
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", " ".join(texts)) is not None

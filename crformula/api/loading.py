"""From the content of a saved file back to a fit."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crformula.api import saving
from crformula.api.captures import Captures
from crformula.api.likelihood_face import LikelihoodFace, models
from crformula.engine.surface import Peak
from crformula.engine.threads import one_blas_thread
from crformula.errors import DataError, EstimationWarning, FormulaError, held_warnings, listing, warn
from crformula.files.record import from_record
from crformula.inference.fit import Fit
from crformula.likelihood.fitting import examine


def restore(
    saved: Mapping[str, Any],
    path: str | os.PathLike[str],
    context: Mapping[str, Any] | None,
    data: Captures | None = None,
) -> tuple[LikelihoodFace, Fit]:
    """Build the saved model again, and examine it at the saved coefficients. A set gives the `data`."""
    context = dict(context or {})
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
            captures = Captures(from_record(saved["data"])) if data is None else data
            model = models()[saved["family"]](saved["formulas"], captures, **options)
        theta = np.array(
            [saved["coefficients"][name] for name in saving.coefficient_keys(model._model.designs.names)], float
        )
        peak = Peak(theta, float(saved["llf"]), bool(saved["converged"]), int(saved["iterations"]))
        reached = [float(llf) for llf in saved["reached"]]
    except (DataError, FormulaError):
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged: its model and its estimates do not agree.") from error
    llf = model._likelihood.value(theta)
    if len(theta) != len(saved["coefficients"]) or not abs(llf - peak.llf) < 1e-6 * (1 + abs(peak.llf)):
        mismatch = f"The estimates in {path} do not give the log-likelihood saved with them."
        if options["context"]:
            raise DataError(f"{mismatch} Pass the same context= as when it was fitted.")
        warn(f"{mismatch} They are shown as saved; fit.model.fit() estimates them afresh.", EstimationWarning)
        peak = replace(peak, converged=False)
    with one_blas_thread():
        return model, Fit(model._likelihood, examine(model._likelihood, peak, reached))


def _mentions(saved: Mapping[str, Any], name: str) -> bool:
    texts = [formula.partition("~")[2] for formula in saved["formulas"]]
    texts += map(str, saved["options"].get("fixed", {}).values())
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", " ".join(texts)) is not None

"""Capture-recapture models from R-style formulas, in the style of statsmodels.

The names below are the whole public interface; the subpackages are private.
"""

from crformula._version import __version__
from crformula.api.captures import Captures
from crformula.api.reading import read
from crformula.errors import (
    CRFormulaWarning,
    DataError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    FormulaWarning,
)
from crformula.inference.bootstrap import Bootstrap
from crformula.inference.contingency import gof_tests
from crformula.inference.goodness import GoodnessOfFit
from crformula.inference.jolly_seber import jolly_seber
from crformula.inference.model_set import ModelSet
from crformula.inference.power import Power
from crformula.inference.selection import compare, lr_test, select, step
from crformula.models.base import CaptureModel
from crformula.models.cjs import CJS
from crformula.models.closed import Closed
from crformula.models.entry_points import cjs, closed, load, popan, pradel, robust, stopover
from crformula.models.planning import power, simulate
from crformula.models.popan import POPAN
from crformula.models.pradel import Pradel
from crformula.models.robust import RobustDesign
from crformula.models.stopover import Stopover
from crformula.results.results import CaptureResults

__all__ = [
    "CJS", "POPAN", "Bootstrap", "CRFormulaWarning", "CaptureModel", "CaptureResults", "Captures", "Closed",
    "DataError", "DataWarning", "EstimationWarning", "FormulaError", "FormulaWarning", "GoodnessOfFit", "ModelSet",
    "Power", "Pradel", "RobustDesign", "Stopover", "__version__", "cjs", "closed", "compare", "gof_tests",
    "jolly_seber", "load", "lr_test", "popan", "power", "pradel", "read", "robust", "select", "simulate", "step",
    "stopover",
]  # fmt: skip

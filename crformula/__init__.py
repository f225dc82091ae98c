"""Capture-recapture models from R-style formulas, in the style of statsmodels.

The names below are the whole public interface; the subpackages are private.
"""

from crformula._version import __version__
from crformula.api.captures import Captures
from crformula.api.families.cjs import CJS, cjs
from crformula.api.families.closed import Closed, closed
from crformula.api.families.popan import POPAN, popan
from crformula.api.families.pradel import Pradel, pradel
from crformula.api.families.robust import RobustDesign, robust
from crformula.api.families.stopover import Stopover, stopover
from crformula.api.gof_tests import gof_tests
from crformula.api.jolly_seber import jolly_seber
from crformula.api.model import CaptureModel
from crformula.api.model_set import ModelSet
from crformula.api.planning import power, simulate
from crformula.api.reading import read
from crformula.api.results import CaptureResults, load
from crformula.api.selection import compare, lr_test, select, step
from crformula.errors import (
    CRFormulaWarning,
    DataError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    FormulaWarning,
)
from crformula.inference.bootstrap import Bootstrap
from crformula.inference.goodness import GoodnessOfFit
from crformula.inference.power import Power

__all__ = [
    "CJS", "POPAN", "Bootstrap", "CRFormulaWarning", "CaptureModel", "CaptureResults", "Captures", "Closed",
    "DataError", "DataWarning", "EstimationWarning", "FormulaError", "FormulaWarning", "GoodnessOfFit", "ModelSet",
    "Power", "Pradel", "RobustDesign", "Stopover", "__version__", "cjs", "closed", "compare", "gof_tests",
    "jolly_seber", "load", "lr_test", "popan", "power", "pradel", "read", "robust", "select", "simulate", "step",
    "stopover",
]  # fmt: skip

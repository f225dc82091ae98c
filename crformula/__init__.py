"""Capture-recapture models from R-style formulas, in the style of statsmodels.

The names below are the whole public interface; the subpackages are private.
"""

from crformula._version import __version__
from crformula.api.captures import Captures
from crformula.api.families.barker import Barker, barker
from crformula.api.families.cjs import CJS, cjs
from crformula.api.families.closed import Closed, closed
from crformula.api.families.known_fate import KnownFate, known_fate
from crformula.api.families.live_dead import LiveDead, live_dead
from crformula.api.families.nest import Nest, nest
from crformula.api.families.popan import POPAN, popan
from crformula.api.families.pradel import Pradel, pradel
from crformula.api.families.recovery import Recovery, recovery
from crformula.api.families.robust import RobustDesign, robust
from crformula.api.families.stopover import Stopover, stopover
from crformula.api.gof_tests import gof_tests
from crformula.api.jolly_seber import jolly_seber
from crformula.api.model import CaptureModel
from crformula.api.model_set import ModelSet
from crformula.api.opening import load
from crformula.api.planning import power, simulate
from crformula.api.reading import read
from crformula.api.results import CaptureResults
from crformula.api.selection import compare, lr_test, select, step, subsets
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
    "CJS", "POPAN", "Barker", "Bootstrap", "CRFormulaWarning", "CaptureModel", "CaptureResults", "Captures", "Closed",
    "DataError", "DataWarning", "EstimationWarning", "FormulaError", "FormulaWarning", "GoodnessOfFit", "KnownFate",
    "LiveDead", "ModelSet", "Nest", "Power", "Pradel", "Recovery", "RobustDesign", "Stopover", "__version__", "barker",
    "cjs", "closed", "compare", "gof_tests", "jolly_seber", "known_fate", "live_dead", "load", "lr_test", "nest",
    "popan", "power", "pradel", "read", "recovery", "robust", "select", "simulate", "step", "stopover", "subsets",
]  # fmt: skip

"""Capture-recapture models from R-style formulas, in the style of statsmodels.

The names below are the whole public interface; the subpackages are private.
"""

import importlib as _importlib
import typing as _typing

from crformula._version import __version__
from crformula.engine.garbage import collector_paused_for_imports as _collector_paused

with _collector_paused():
    from crformula.api.captures import Captures
    from crformula.api.model import CaptureModel
    from crformula.api.reading import read
    from crformula.api.results import CaptureResults
    from crformula.errors import (
        CRFormulaWarning,
        DataError,
        DataWarning,
        EstimationWarning,
        FormulaError,
        FormulaWarning,
    )

__all__ = [
    "CJS", "POPAN", "Barker", "Bootstrap", "CRFormulaWarning", "CaptureModel", "CaptureResults", "Captures", "Closed",
    "DataError", "DataWarning", "EstimationWarning", "FormulaError", "FormulaWarning", "GoodnessOfFit", "KnownFate",
    "LiveDead", "ModelSet", "Nest", "Power", "Pradel", "Recovery", "RobustDesign", "Stopover", "__version__", "barker",
    "cjs", "closed", "compare", "gof_tests", "jolly_seber", "known_fate", "live_dead", "load", "lr_test", "nest",
    "popan", "power", "pradel", "read", "recovery", "robust", "select", "simulate", "step", "stopover", "subsets",
]  # fmt: skip

# A program uses few of the rest, so each is imported when it is first asked for. Editors read the first branch.
if _typing.TYPE_CHECKING:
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
    from crformula.api.model_set import ModelSet
    from crformula.api.opening import load
    from crformula.api.planning import power, simulate
    from crformula.api.selection import compare, lr_test, select, step, subsets
    from crformula.inference.bootstrap import Bootstrap
    from crformula.inference.goodness import GoodnessOfFit
    from crformula.inference.power import Power
else:
    _NAMES_IN = {
        "api.families.barker": ["Barker", "barker"],
        "api.families.cjs": ["CJS", "cjs"],
        "api.families.closed": ["Closed", "closed"],
        "api.families.known_fate": ["KnownFate", "known_fate"],
        "api.families.live_dead": ["LiveDead", "live_dead"],
        "api.families.nest": ["Nest", "nest"],
        "api.families.popan": ["POPAN", "popan"],
        "api.families.pradel": ["Pradel", "pradel"],
        "api.families.recovery": ["Recovery", "recovery"],
        "api.families.robust": ["RobustDesign", "robust"],
        "api.families.stopover": ["Stopover", "stopover"],
        "api.gof_tests": ["gof_tests"],
        "api.jolly_seber": ["jolly_seber"],
        "api.model_set": ["ModelSet"],
        "api.opening": ["load"],
        "api.planning": ["power", "simulate"],
        "api.selection": ["compare", "lr_test", "select", "step", "subsets"],
        "inference.bootstrap": ["Bootstrap"],
        "inference.goodness": ["GoodnessOfFit"],
        "inference.power": ["Power"],
    }
    _HOMES = {name: module for module, names in _NAMES_IN.items() for name in names}

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'crformula' has no attribute '{name}'")
        globals()[name] = getattr(_importlib.import_module(f"crformula.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""`load`, for whatever `save` wrote."""

import os
from collections.abc import Mapping
from typing import Any

from crformula.api import saving
from crformula.api.model_set import ModelSet
from crformula.api.results import CaptureResults


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> CaptureResults | Any:
    """Open a fit, or a `ModelSet`, that `save` wrote. No code in the file is run.

    Functions are not saved, so a model that used its own needs them again in `context`.
    `CaptureResults.load` and `ModelSet.load` each open only their own kind.
    """
    kind = ModelSet if saving.holds_a_set(path) else CaptureResults
    return kind.load(path, context)

"""Pradel: the conditional POPAN likelihood, with entry derived from growth."""

from crformula.models.base import CaptureModel
from crformula.models.popan import POPANFamily


class PradelFamily(POPANFamily):
    name = "pradel"
    title = "Pradel"
    extra_options = ()
    spellings = {"gamma": "seniority", "Gamma": "seniority", "γ": "seniority"}
    alternatives = ("lambda", "f", "seniority")
    likelihood = "conditional"
    summarized = alternatives


class Pradel(CaptureModel):
    """Survival and growth without N: ``phi``, ``p``, and ``lambda``, ``f`` or ``seniority``.

    The likelihood is conditional POPAN's, with lambda = phi + f = phi / seniority. `predict` gives
    all three, whichever has the formula. See `CaptureModel` for the arguments.
    """

    _family = PradelFamily

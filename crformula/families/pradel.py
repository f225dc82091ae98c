"""Pradel: the conditional POPAN likelihood, with entry derived from growth."""

from crformula.families.popan import POPANFamily


class PradelFamily(POPANFamily):
    """Growth without N (Pradel 1996), in the form of Link and Barker (2005).

    The likelihood is the product of P(history) / P(ever caught), with POPAN's P(history), and::

        lambda = phi + f = phi / seniority
    """

    name = "pradel"
    title = "Pradel"
    extra_options = ()
    spellings = {"gamma": "seniority", "Gamma": "seniority", "γ": "seniority"}
    alternatives = ("lambda", "f", "seniority")
    likelihood = "conditional"
    summarized = alternatives

"""Pradel: the conditional POPAN likelihood, with entry derived from growth."""

from crformula.families.popan import POPANFamily


class PradelFamily(POPANFamily):
    name = "pradel"
    title = "Pradel"
    extra_options = ()
    spellings = {"gamma": "seniority", "Gamma": "seniority", "γ": "seniority"}
    alternatives = ("lambda", "f", "seniority")
    likelihood = "conditional"
    summarized = alternatives

"""Real parameter values, worked out from the names of the coefficients and one cell's variables."""

import re

import numpy as np
from scipy.special import expit, ndtr

INVERSE_LINKS = {
    "logit": expit,
    "probit": ndtr,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
    "sin": lambda x: (1 + np.sin(x)) / 2,
    "log": np.exp,
    "identity": lambda x: x,
}
RATES = ("lambda", "f", "sigma", "dispersion")
FUNCTIONS = {"log": np.log, "I": lambda x: x}


def column(name, variables):
    """The entry of a design matrix, for a column such as ``sex[T.M]:mass``."""
    value = 1.0
    for factor in name.split(":"):
        if level := re.fullmatch(r"(\w+)\[(?:T\.)?(.+)\]", factor):
            found = variables[level[1]]
            value *= (found if isinstance(found, str) else f"{found:g}") == level[2]
        elif factor != "Intercept":
            value *= eval(factor, FUNCTIONS, variables)
    return value


class Reals:
    """Coefficients may be arrays of one shape, and every value then has that shape."""

    def __init__(self, coefficients, formulas="", links=None, fixed=None):
        self.coefficients, self.links = coefficients, links or {}
        self.fixed = {name: rule if isinstance(rule, dict) else {"True": rule} for name, rule in (fixed or {}).items()}
        self.formulas = dict(map(str.strip, part.split("~")) for part in formulas.split(";") if part.strip())
        self.known = {}

    def has(self, name):
        return name in self.formulas or name in self.fixed

    def predictor(self, name, variables):
        if name not in self.known:
            columns = {k.split(".", 1)[1]: b for k, b in self.coefficients.items() if k.startswith(f"{name}.")}
            offsets = re.findall(r"offset\(((?:[^()]|\([^()]*\))*)\)", self.formulas.get(name, ""))
            self.known[name] = columns, offsets, set(re.findall(r"\w+", " ".join([*columns, *offsets]))), {}
        columns, offsets, words, values = self.known[name]
        key = tuple(variables.get(word) for word in words)
        if key not in values:
            values[key] = sum(b * column(k, variables) for k, b in columns.items()) + sum(
                column(offset, variables) for offset in offsets
            )
        return values[key]

    def held(self, name, variables):
        return next((x for rule, x in self.fixed.get(name, {}).items() if eval(rule, FUNCTIONS, variables)), None)

    def __call__(self, name, variables):
        if (held := self.held(name, variables)) is not None:
            return held
        link = self.links.get(name, "log" if name in RATES else "logit")
        return INVERSE_LINKS[link](self.predictor(name, variables))

    def shares(self, name, cells, reference=0):
        """A multinomial: the free cells share what the fixed ones leave."""
        if len(cells) == 1:
            return [1.0]
        if self.links.get(name) == "cumulative":
            running = [0, *(expit(self.predictor(name, cell)) for cell in cells)]
            return [(running[k + 1] - running[k]) / running[-1] for k in range(len(cells))]
        held = [self.held(name, cell) for cell in cells]
        free = [k for k, value in enumerate(held) if value is None]
        reference = reference if reference in free or not free else free[0]
        if self.links.get(name) == "logit":
            own = [expit(self.predictor(name, cell)) if x is None else x for cell, x in zip(cells, held, strict=True)]
            rest = 1 - sum(x for k, x in enumerate(own) if k != reference)
            return [rest if k == reference else x for k, x in enumerate(own)]
        odds = {k: 1.0 if k == reference else np.exp(self.predictor(name, cells[k])) for k in free}
        left, total = 1 - sum(value for value in held if value is not None), sum(odds.values())
        return [left * odds[k] / total if k in free else held[k] for k in range(len(cells))]

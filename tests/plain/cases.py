"""Models that combine the features of each family, with small random data and random coefficients."""

import zlib
from functools import cache

import numpy as np
import pandas as pd

import crformula as crf
from plain.chain import captures
from plain.families import FAMILIES

UNEVEN = {"times": [2001, 2002, 2004, 2005, 2008]}
FRACTIONS = {"times": [0, 0.5, 2, 2.25, 3.5]}
EFFORT = {"occasions": {"effort": [1.2, 0.7, 1.5, 0.9, 1.1]}}
PERIODS = {"periods": [2, 3, 2]}
YEARS = {"periods": [3, 2, 2, 2], "times": [2001, 2003, 2004, 2007]}
UNRECORDED = {"unknown": "U"}
CONDITIONAL = {"likelihood": "conditional"}
DISTANCES = pd.DataFrame({"state": list("AABBCC"), "tostate": list("BCACAB"), "km": [1, 2.5, 1, 0.5, 2.5, 0.5]})
HIDDEN_STATE = {"states": ["A", "B", "C"], "fixed": {"p": {"state == 'C'": 0}}}
CUMULATIVE = {"links": {"arrival": "cumulative"}}
NEW_POND = {
    "alpha": {"period < 3 and state == 'B'": 0},
    "psi": {"period < 3 and state == 'A' and tostate == 'B'": 0},
}


class Case:
    """`codes` are the captures to draw. `dots` is "some" for single animals, or an occasion missed by all."""

    def __init__(self, family, formulas, design=None, codes="1", losses=False, dots=None, **options):
        self.family, self.formulas, self.design, self.options = family, formulas, design or {}, options
        self.codes, self.losses, self.dots = codes, losses, dots
        self.T = sum(self.design.get("periods", [])) or len(self.design.get("times", range(5)))

    def model(self, frame, **options):
        return getattr(crf, self.family)(self.formulas, crf.read(frame, **self.design), **self.options | options)

    def plain(self, frame, names=(), theta=(), **options):
        coefficients = dict(zip(names, theta, strict=True))
        return FAMILIES[self.family](coefficients, self.formulas, frame, self.design, self.options | options)

    def possible(self, frame):
        """The rows that the fixed values and the limits on age allow."""
        plain = self.plain(frame, links={})
        if self.family == "robust":
            seen = [[{a["ch"][t] for t in season} - {"0", "."} for season in plain.seasons] for a in plain.animals]
            frame = frame[[all(len(codes - {"U"}) == 1 for codes in row if codes) for row in seen]]
            plain = self.plain(frame, links={})
        return frame[[np.isfinite(plain.log_probability(animal)) for animal in plain.animals]]

    def draw(self, rng, size=24):
        frames = []
        while sum(map(len, frames)) < size:
            shape = (size, self.T)
            grid = np.where(rng.random(shape) < rng.uniform(0.2, 0.7, (size, 1)), rng.choice([*self.codes], shape), "0")
            if self.dots is not None:
                grid[rng.random(shape) < 0.15 if self.dots == "some" else np.s_[:, self.dots]] = "."
            frame = pd.DataFrame({"ch": ["".join(row) for row in grid], "freq": rng.integers(1, 5, size)})
            frame["freq"] *= np.where(self.losses & (rng.random(size) < 0.25), -1, 1)
            frame["sex"], frame["born"] = rng.choice(["F", "M"], size), rng.integers(0, 3, size)
            frame["mass"] = rng.normal(size=size).round(2)
            for label in self.design.get("times", range(1, self.T + 1)) if "radio" in self.formulas else ():
                frame[f"radio{label}"] = rng.integers(0, 2, size)
            frames.append(self.possible(frame[[bool(captures(ch)) for ch in frame.ch]]))
        return pd.concat(frames, ignore_index=True).head(size)

    def coefficients(self, names, rng):
        """Random values that keep probabilities below 1, running totals rising and growth above survival."""
        links, theta = self.options.get("links", {}), []
        for name in names:
            parameter, term = name.split(".", 1)
            link, spread, centre = links.get(parameter), 0.4, 0.0
            if link in ("log", "identity"):
                spread, centre = 0.015, {"log": -1.0, "identity": 0.45}[link] * (term == "Intercept")
            elif link == "logit":
                spread, centre = 0.15, -2.0 if term == "Intercept" or f"{parameter}.Intercept" not in names else 0.0
            elif link == "cumulative":
                spread, centre = 0.1, {"Time": 0.9, "Period": 0.7, "Intercept": -1}.get(term, 0)
            elif parameter == "lambda":
                spread, centre = 0.02, 0.15 * (term == "Intercept")
            elif parameter == "N":
                centre = 2.5
            theta.append(centre + spread * rng.normal())
        return np.array(theta)


CASES = {
    "cjs-time": Case("cjs", "phi ~ time; p ~ time"),
    "cjs-age-cohort": Case("cjs", "phi ~ age + Cohort; p ~ Age + cohort", UNEVEN, losses=True),
    "cjs-fractions": Case("cjs", "phi ~ Age + Time; p ~ age", FRACTIONS, dots="some"),
    "cjs-age-class": Case(
        "cjs", "phi ~ age_class * sex; p ~ age_class", UNEVEN, age_bins=[0, 1, 3], initial_age="born"
    ),
    "cjs-classes-in-gaps": Case("cjs", "phi ~ age_class + Age + state", UNEVEN, "AB", age_bins=[0, 1, 1.5, 2, 6]),
    "cjs-any-initial-age": Case(
        "cjs", "phi ~ age_class + Time", FRACTIONS, age_bins=[-9, 0, 0.3, 2], initial_age="mass",
        fixed={"phi": {"age_class == '[0,0.3)' and sex == 'M'": 0.5}},
    ),
    "cjs-logit-moves": Case("cjs", "psi ~ state:tostate + mass", codes="ABC", links={"psi": "logit"}),
    "cjs-logit-fixed-moves": Case(
        "cjs", "psi ~ tostate", codes="ABC", links={"psi": "logit"},
        fixed={"psi": {"state == 'A' and tostate == 'C'": 0.2, "state == 'B' and tostate == 'B' and sex == 'M'": 0.3}},
    ),
    "cjs-previous": Case("cjs", "p ~ previous * sex + Time", losses=True, dots="some"),
    "cjs-covariates": Case("cjs", "phi ~ mass * radio + effort; p ~ radio + mass:effort", UNEVEN | EFFORT, losses=True),
    "cjs-offsets": Case(
        "cjs", "phi ~ offset(log(interval)); p ~ offset(log(effort)) + offset(mass)", UNEVEN | EFFORT,
        links={"p": "cloglog"},
    ),
    **{
        f"cjs-{link}": Case("cjs", "phi ~ mass; p ~ time + sex", UNEVEN, links={"phi": link, "p": link})
        for link in ("probit", "cloglog", "sin", "log", "identity")
    },
    "cjs-fixed": Case(
        "cjs", "phi ~ sex + time; p ~ mass", UNEVEN,
        fixed={"phi": {"time == 2002 and sex == 'M'": 0.7, "age >= 4": 1}, "p": {"mass > 0.5": 0.6}},
    ),
    "cjs-missed-year": Case("cjs", "phi ~ Time; p ~ time + previous", dots=2),
    "cjs-states": Case("cjs", "phi ~ state + age; p ~ state + time + previous", UNEVEN, "ABC", True, "some"),
    "cjs-moves": Case("cjs", "psi ~ tostate + Age + radio + mass + Time; phi ~ state", UNEVEN, "ABC"),
    "cjs-distances": Case("cjs", "psi ~ km + sex", codes="ABC", transitions=DISTANCES),
    "cjs-hidden-state": Case("cjs", "p ~ state; phi ~ state", codes="AB", **HIDDEN_STATE),
    "cjs-fixed-moves": Case(
        "cjs", "psi ~ state:tostate + sex", codes="ABC",
        fixed={"psi": {"state == 'A' and tostate == 'C'": 0, "state == 'B' and tostate == 'B'": 0.3}},
    ),
    "cjs-unrecorded": Case("cjs", "phi ~ state; p ~ state; alpha ~ state + sex", UNRECORDED, "ABU", True),
    "cjs-mixtures": Case("cjs", "phi ~ mixture; p ~ mixture + previous; pi ~ mixture + mass", mixtures=3, losses=True),
    "cjs-mixed-states": Case(
        "cjs", "p ~ mixture + state; psi ~ state + mixture; alpha ~ mixture", UNRECORDED, "ABU", mixtures=2
    ),
    "closed-time": Case("closed", "p ~ time + c", losses=True),
    "closed-chao": Case("closed", "p ~ time + c", links={"p": "log"}),
    "closed-recapture": Case("closed", "p ~ sex + effort; c ~ Time + previous", EFFORT, groups="sex"),
    "closed-recapture-link": Case("closed", "p ~ 1; c ~ sex", links={"c": "probit"}, groups="sex"),
    "closed-missed-day": Case("closed", "p ~ Time + previous", losses=True, dots=3),
    "closed-huggins-missed-day": Case("closed", "p ~ mass", losses=True, dots=3, **CONDITIONAL),
    "closed-huggins": Case("closed", "p ~ mass + radio + c", losses=True, dots="some", **CONDITIONAL),
    "closed-fixed": Case("closed", "p ~ sex; c ~ 1", fixed={"p": {"time == 2 and mass > 0": 0.2}}, **CONDITIONAL),
    "closed-mixtures": Case("closed", "p ~ mixture + time; c ~ mixture; pi ~ sex", mixtures=2, groups="sex"),
    "closed-states": Case("closed", "p ~ state + time + c; psi ~ state:tostate + Time", codes="ABC", losses=True),
    "closed-unrecorded": Case(
        "closed", "p ~ state + mixture + mass; c ~ state; alpha ~ mass + mixture; psi ~ state + radio", UNRECORDED,
        "ABU", dots="some", mixtures=2, **CONDITIONAL,
    ),
    "closed-hidden-state": Case("closed", "p ~ state; psi ~ km", codes="AB", transitions=DISTANCES, **HIDDEN_STATE),
    "closed-fixed-reference": Case("closed", "p ~ state", codes="ABC", fixed={"alpha": {"state == 'A'": 0.25}}),
    "popan-time": Case("popan", "phi ~ time; p ~ time; entry ~ time", UNEVEN, losses=True),
    "popan-groups": Case("popan", "phi ~ sex; p ~ c + previous; entry ~ sex + Time", groups="sex", dots=2),
    "popan-offset": Case("popan", "entry ~ offset(log(interval)) + effort; p ~ effort", FRACTIONS | EFFORT),
    "popan-fixed": Case("popan", "entry ~ time", fixed={"entry": {"time == 1": 0.3, "time == 4": 0}}),
    "popan-covariates": Case(
        "popan", "phi ~ mass + radio; p ~ radio; entry ~ mass", UNEVEN, losses=True, dots="some", **CONDITIONAL
    ),
    "popan-logits": Case("popan", "entry ~ Time", codes="ABC", links={"entry": "logit", "alpha": "logit"}),
    "popan-cumulative": Case("popan", "entry ~ Time", UNEVEN, links={"entry": "cumulative"}),
    "popan-lambda": Case("popan", "lambda ~ time + sex; phi ~ sex", UNEVEN, losses=True, groups="sex"),
    "popan-states": Case("popan", "phi ~ state; p ~ state; alpha ~ Time; entry ~ time", UNRECORDED, "ABU", True),
    "popan-f-states": Case("popan", "f ~ Time; phi ~ state; alpha ~ Time", FRACTIONS, "AB"),
    "popan-mixtures": Case("popan", "phi ~ mixture; p ~ mixture; lambda ~ 1", UNEVEN, mixtures=2),
    "pradel-lambda": Case("pradel", "lambda ~ time; phi ~ mass; p ~ time", UNEVEN, losses=True),
    "pradel-f": Case("pradel", "f ~ mass + effort; phi ~ radio; p ~ previous", UNEVEN | EFFORT, dots="some"),
    "pradel-losses-by-kind": Case("pradel", "f ~ sex; p ~ c + previous + born", UNEVEN, losses=True, dots="some"),
    "pradel-losses-by-state": Case(
        "pradel", "seniority ~ 1; phi ~ state; p ~ state + mixture", UNEVEN | UNRECORDED, "ABU", True, 2, mixtures=2
    ),
    "pradel-seniority": Case("pradel", "seniority ~ time + sex; phi ~ Time", FRACTIONS),
    "pradel-lambda-states": Case("pradel", "lambda ~ sex; phi ~ state; p ~ state", UNEVEN, "AB"),
    "pradel-seniority-states": Case(
        "pradel", "seniority ~ 1; phi ~ state + mixture; psi ~ state + mixture; alpha ~ mixture", UNEVEN, "AB",
        mixtures=2,
    ),
    "robust-plain": Case("robust", "phi ~ period; p ~ period + time", YEARS, losses=True),
    "robust-random": Case("robust", "emigration ~ period; p ~ sex; c ~ previous", PERIODS, groups="sex"),
    "robust-markovian": Case("robust", "emigration ~ away + Age; phi ~ age + Cohort + mass; p ~ c", YEARS),
    "robust-age-class": Case(
        "robust", "phi ~ age_class; emigration ~ age_class", YEARS, age_bins=[0, 2, 4], initial_age="born"
    ),
    "robust-huggins": Case(
        "robust", "p ~ mass + radio + c + Time; phi ~ radio; emigration ~ away", YEARS, losses=True, dots="some",
        **CONDITIONAL,
    ),
    "robust-missed-day": Case("robust", "p ~ previous; emigration ~ 1", PERIODS, losses=True, dots=3),
    "robust-fixed": Case(
        "robust", "emigration ~ away", YEARS, fixed={"emigration": {"period == 2003 and away == 1": 0}, "phi": 0.9}
    ),
    "robust-fresh-mixtures": Case("robust", "p ~ mixture + c; pi ~ period; emigration ~ 1", PERIODS, mixtures=2),
    "robust-lasting-mixtures": Case("robust", "p ~ mixture; phi ~ mixture; emigration ~ away", YEARS, mixtures=2),
    "robust-states": Case("robust", "p ~ state; phi ~ state; psi ~ state + Period; emigration ~ away", PERIODS, "AB"),
    "robust-emigration-by-state": Case("robust", "emigration ~ state", PERIODS, "AB", **CONDITIONAL),
    "robust-unrecorded": Case(
        "robust", "p ~ state + mixture + mass", PERIODS | UNRECORDED, "AABBU", True, mixtures=2, **CONDITIONAL
    ),
    "stopover-age": Case("stopover", "arrival ~ time; phi ~ age + Time; p ~ Age + c", losses=True),
    "stopover-uneven": Case("stopover", "arrival ~ Time + sex; phi ~ Age", UNEVEN, groups="sex", **CUMULATIVE),
    "stopover-max-age": Case("stopover", "phi ~ age_class; p ~ previous", max_age=2, age_bins=[0, 1]),
    "stopover-split-class": Case("stopover", "phi ~ age_class", UNEVEN, age_bins=[0, 0.5, 2]),
    "stopover-only-max-age": Case("stopover", "", max_age=1),
    "stopover-states": Case(
        "stopover", "phi ~ state + Age; p ~ state; psi ~ state + Age; alpha ~ Time", UNRECORDED, "ABU"
    ),
    "stopover-mixtures": Case(
        "stopover", "arrival ~ mixture + Time; phi ~ mixture + mass; p ~ radio", dots="some", mixtures=2, **CONDITIONAL
    ),
    "seasons-tenure": Case(
        "stopover", "recruitment ~ period; s ~ tenure; arrival ~ Tenure + time; phi ~ Age + tenure; p ~ age + Tenure",
        YEARS, losses=True,
    ),
    "seasons-behaviour": Case("stopover", "p ~ c + previous + period; s ~ sex", PERIODS, dots=3, groups="sex"),
    "seasons-cumulative": Case(
        "stopover", "recruitment ~ Period; arrival ~ Time + period", YEARS,
        links={"arrival": "cumulative", "recruitment": "cumulative"},
    ),
    "seasons-emigration": Case("stopover", "emigration ~ away + Period; s ~ Tenure", YEARS),
    "seasons-emigration-by-tenure": Case("stopover", "emigration ~ Tenure", YEARS),
    "seasons-limits": Case("stopover", "phi ~ Age; emigration ~ 1", YEARS, max_age=1, max_tenure=2),
    "seasons-states": Case(
        "stopover", "p ~ state; phi ~ state; psi ~ state + Tenure + Age; alpha ~ Tenure", PERIODS | UNRECORDED, "ABU"
    ),
    "seasons-new-pond": Case("stopover", "p ~ state", PERIODS, "AAAB", fixed=NEW_POND),
    "seasons-mixtures": Case(
        "stopover", "recruitment ~ mixture; s ~ mixture + radio; p ~ mixture + mass; emigration ~ mixture",
        PERIODS | {"times": [1, 2, 4]}, losses=True, mixtures=2, **CONDITIONAL,
    ),
}  # fmt: skip


@cache
def example(name, seed=0):
    """The case, its data, the package's model of them, and coefficients."""
    case, rng = CASES[name], np.random.default_rng([zlib.crc32(name.encode()), seed])
    frame = case.draw(rng)
    model = case.model(frame)
    return case, frame, model, case.coefficients(model.exog_names, rng)


def nudged(theta, step=1e-5):
    """Coefficients x points: theta itself, then a step up in each coefficient, then a step down."""
    steps = step * np.eye(len(theta))
    return np.asarray(theta)[:, None] + np.hstack([np.zeros((len(theta), 1)), steps, -steps])


def slope(values, step=1e-5):
    """Central differences of values at the `nudged` points, which are on the last axis."""
    up, down = np.split(np.asarray(values)[..., 1:], 2, axis=-1)
    return (up - down) / (2 * step)

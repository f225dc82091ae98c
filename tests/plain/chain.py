"""What the plain families share: variables, the forward and backward sums, and the two likelihoods."""

from collections import defaultdict
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from plain.reals import Reals


class Condition(NamedTuple):
    where: str
    state: str = ""
    mixture: int = 0
    age: int = 0
    tenure: int = 0


DEAD = Condition("dead")


def log(x):
    with np.errstate(divide="ignore"):
        return np.log(x)


def log_sum(terms):
    return reduce(np.logaddexp, terms, -np.inf)


@cache
def captures(ch):
    return [t for t, code in enumerate(ch) if code not in "0."]


def log_falling(n, unseen):
    return gammaln(n + unseen + 1) - gammaln(unseen + 1)


class Plain:
    """`design` holds the options of `crf.read`, and `options` those of the model."""

    def __init__(self, coefficients, formulas, frame, design, options):
        self.real = Reals(coefficients, formulas, options.get("links"), options.get("fixed"))
        self.animals, self.options = [{"freq": 1} | row for row in frame.to_dict("records")], options
        self.T, self.unknown = len(frame.ch.iloc[0]), design.get("unknown")
        self.states = options.get("states") or sorted(set("".join(frame.ch)) - {"0", ".", self.unknown})
        self.unsampled = [t for t in range(self.T) if all(ch[t] == "." for ch in frame.ch)]
        self.classes = range(1, options.get("mixtures", 1) + 1)
        self.full = options.get("likelihood", "full") == "full"
        self.nested = "periods" in design
        edges = np.cumsum([0, *design.get("periods", [self.T])])
        self.seasons = [range(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        self.period_of = [k for k, season in enumerate(self.seasons) for _ in season]
        self.labels = list(design.get("times", range(1, (len(self.seasons) if self.nested else self.T) + 1)))
        self.occasions = design.get("occasions", {})
        moves = options.get("transitions", pd.DataFrame()).to_dict("records")
        self.moves = {(move["state"], move["tostate"]): move for move in moves}

    def gap(self, k):
        return self.labels[k + 1] - self.labels[k]

    def variables(self, animal, t, h=DEAD, **more):
        k = self.period_of[t] if self.nested else t
        label, elapsed = self.labels[k], self.labels[k] - self.labels[0]
        found = animal | {name: values[t] for name, values in self.occasions.items()}
        found |= {"radio": animal.get(f"radio{label}"), "state": h.state, "mixture": h.mixture}
        found |= {"time": label, "Time": elapsed, "period": label, "Period": elapsed}
        if self.nested:
            found |= {"time": t - self.seasons[k][0] + 1, "Time": t - self.seasons[k][0]}
        return found | self.ages(animal, t, h) | more

    def ages(self, animal, t, h):
        return {}

    def age_class(self, age):
        edges = [*self.options.get("age_bins", [0]), np.inf]
        return next(f"[{a:g},{b:g})" for a, b in zip(edges, edges[1:], strict=False) if a <= age < b)

    def draw(self, name, variable, levels, variables, reference=0):
        cells = [variables | {variable: level} for level in levels]
        return list(zip(levels, self.real.shares(name, cells, reference), strict=True))

    def sort(self, animal, t):
        return self.draw("pi", "mixture", self.classes, self.variables(animal, t))

    def settle(self, animal, t, h):
        states = self.draw("alpha", "state", self.states, self.variables(animal, t, h))
        return [(h._replace(where="here", state=state), share) for state, share in states]

    def move(self, animal, t, h):
        variables = self.variables(animal, t, h)
        cells = [variables | {"tostate": to} | self.moves.get((h.state, to), {}) for to in self.states]
        shares = self.real.shares("psi", cells, self.states.index(h.state))
        return [(h._replace(state=to), share) for to, share in zip(self.states, shares, strict=True)]

    def survival(self, animal, t, h):
        gap = 1 if self.nested else self.gap(t)
        return self.survival_over(gap, self.variables(animal, t, h, interval=gap))

    def ageing(self, gap):
        return gap

    def survival_over(self, gap, variables):
        """Each age class has its own part of the gap."""
        if "age_bins" not in self.options:
            return self.real("phi", variables) ** gap
        young, span, chance = variables["true_age"], self.ageing(gap), 1.0
        cuts = [young, *(edge for edge in self.options["age_bins"] if young < edge < young + span), young + span]
        for a, b in zip(cuts, cuts[1:], strict=False):
            chance = chance * self.real("phi", variables | {"age_class": self.age_class(a)}) ** (gap * (b - a) / span)
        return chance

    def live(self, animal, t, h):
        """Survive from t to t + 1 in the present state, then move."""
        phi = self.survival(animal, t, h)
        return [(DEAD, 1 - phi), *((to, phi * share) for to, share in self.move(animal, t, h))]

    def caught_before(self, ch, t):
        return bool(ch[:t].strip("0."))

    def p(self, animal, t, h):
        c = int(self.caught_before(animal["ch"], t))
        previous = int(t > self.seasons[self.period_of[t]][0] and animal["ch"][t - 1] not in "0.")
        name = "c" if c and self.real.has("c") else "p"
        return self.real(name, self.variables(animal, t, h, c=c, previous=previous))

    def observe(self, animal, t, h):
        code = animal["ch"][t]
        if code == ".":
            return 1.0
        if code == "0":
            return 1 - self.p(animal, t, h) if h.where == "here" else 1.0
        return self.p(animal, t, h) if h.where == "here" and code in (h.state, self.unknown) else 0.0

    def first(self, animal):
        return 0

    def last(self, animal):
        return captures(animal["ch"])[-1] if animal["freq"] < 0 else self.T - 1

    def forward(self, animal):
        """For each occasion: log P(history so far, condition), and the steps that led there."""
        reached, trail = {None: 0.0}, {}
        for t in range(self.first(animal), self.last(animal) + 1):
            steps = [
                (h, to, log(chance) + log(seen))
                for h in reached
                for to, chance in (self.start(animal) if h is None else self.step(animal, t - 1, h))
                if np.count_nonzero(chance) and np.count_nonzero(seen := self.observe(animal, t, to))
            ]
            before, reached = reached, defaultdict(lambda: -np.inf)
            for h, to, weight in steps:
                reached[to] = np.logaddexp(reached[to], before[h] + weight)
            trail[t] = reached, steps
        return trail

    def log_probability(self, animal):
        return log_sum(list(self.forward(animal).values())[-1][0].values())

    def posterior(self, animal):
        """For each occasion, the chance of each condition given the whole history."""
        trail, chances = self.forward(animal), {}
        rest = dict.fromkeys(trail[max(trail)][0], 0.0)
        total = log_sum(trail[max(trail)][0].values())
        for t, (reached, steps) in reversed(trail.items()):
            chances[t] = {h: np.exp(weight + rest[h] - total) for h, weight in reached.items()}
            later, rest = rest, defaultdict(lambda: -np.inf)
            for h, to, weight in steps:
                rest[h] = np.logaddexp(rest[h], weight + later[to])
        return chances

    def unseen(self, animal):
        """An animal like this one that was never caught. After a loss, only the survey's own gaps count."""
        end = self.last(animal)
        gaps = [code == "." if t <= end else t in self.unsampled for t, code in enumerate(animal["ch"])]
        return animal | {"ch": "".join("." if gap else "0" for gap in gaps), "freq": 1}

    def ever_caught(self, animal):
        return -np.expm1(self.log_probability(self.unseen(animal)))

    def groups(self):
        """Each group's label, and its animals."""
        found = defaultdict(list)
        for animal in self.animals:
            found[animal.get(self.options.get("groups"), "")].append(animal)
        return sorted(found.items())

    def n_unseen(self, *labels):
        label = ":".join(str(label) for label in labels if label != "")
        return np.exp(self.real.coefficients["N.log_unseen" + f"[{label}]" * bool(label)])

    def contributions(self):
        """Each row's log-probability, given that it was caught."""
        return [abs(a["freq"]) * (self.log_probability(a) - log(self.ever_caught(a))) for a in self.animals]

    def loglike(self):
        if not self.full:
            return sum(self.contributions())
        total = sum(abs(animal["freq"]) * self.log_probability(animal) for animal in self.animals)
        for label, animals in self.groups():
            n, unseen = sum(abs(animal["freq"]) for animal in animals), self.n_unseen(label)
            total = total + log_falling(n, unseen) + unseen * self.log_probability(self.unseen(animals[0]))
        return total

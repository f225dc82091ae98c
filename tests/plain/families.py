"""How an animal's hidden condition changes in each family."""

from collections import defaultdict

from plain.chain import DEAD, Condition, Plain, captures, log, log_falling


class Marked(Plain):
    """Families that follow an animal from its first capture."""

    def ages(self, animal, t, h):
        now, then = (self.period_of[k] if self.nested else k for k in (t, (captures(animal["ch"]) or [0])[0]))
        age = self.labels[now] - self.labels[then]
        true_age = max(age, 0) + animal.get(self.options.get("initial_age"), 0)
        cohort = {"cohort": self.labels[then], "Cohort": self.labels[then] - self.labels[0]}
        return {"age": age, "Age": age, "true_age": true_age, "age_class": self.age_class(true_age)} | cohort


class CJS(Marked):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.full = False
        self.first_state_counts = any(animal["ch"][self.first(animal)] == self.unknown for animal in self.animals)

    def first(self, animal):
        return captures(animal["ch"])[0]

    def start(self, animal):
        t = self.first(animal)
        for mixture, share in self.sort(animal, t):
            h = Condition("here", animal["ch"][t], mixture)
            for to, chance in self.settle(animal, t, h) if self.first_state_counts else [(h, 1.0)]:
                yield to, share * chance

    def step(self, animal, t, h):
        return [(DEAD, 1.0)] if h == DEAD else self.live(animal, t, h)

    def observe(self, animal, t, h):
        if t == self.first(animal):
            return float(animal["ch"][t] in (h.state, self.unknown))
        return super().observe(animal, t, h)

    def ever_caught(self, animal):
        return 1.0


class Closed(Plain):
    def start(self, animal):
        for mixture, share in self.sort(animal, 0):
            for h, chance in self.settle(animal, 0, Condition("here", mixture=mixture)):
                yield h, share * chance

    def step(self, animal, t, h):
        return self.move(animal, t, h)


class POPAN(Plain):
    """The occasion of entry is drawn at the outset, and `age` counts up to it from below zero."""

    growth_by_default = False

    def entrants(self, animal, t):
        for mixture, share in self.sort(animal, 0):
            for h, chance in self.settle(animal, t, Condition("here", mixture=mixture)):
                yield h, share * chance

    def kin(self, animal):
        """The animals that agree with this one in the model's discrete covariates."""
        used = [name for name in ("sex", "born", "mass") if name in " ".join(self.real.formulas.values())]
        discrete = [name for name in used if len({other[name] for other in self.animals}) <= 10]
        alike = [other for other in self.animals if all(other[name] == animal[name] for name in discrete)]
        return alike or self.animals

    def share_lost(self, kin, t, state):
        def count(code, lost=False):
            caught = [a for a in kin if a["ch"][t] == code]
            return sum(abs(a["freq"]) for a in caught if not lost or (a["freq"] < 0 and self.last(a) == t))

        recorded = sum(map(count, self.states))
        mix = count(state) / recorded if recorded else 1 / len(self.states)
        caught = count(state) + mix * count(self.unknown)
        return (count(state, True) + mix * count(self.unknown, True)) / caught if caught else 0.0

    def released(self, animal, t, mass):
        """The population less its losses on capture. It is keyed by condition, ever caught, and just caught."""
        if all(other["freq"] > 0 for other in self.animals):
            return mass
        kin, left = self.kin(animal), defaultdict(float)
        sampled = sum(abs(a["freq"]) for a in kin if a["ch"][t] != ".") / sum(abs(a["freq"]) for a in kin)
        lost = {state: self.share_lost(kin, t, state) for state in self.states}
        for (h, c, previous), amount in mass.items():
            p = sampled * self.real("p", self.variables(animal, t, h, c=c, previous=previous))
            left[h, c, 0] = left[h, c, 0] + amount * (1 - p)
            left[h, 1, 1] = left[h, 1, 1] + amount * p * (1 - lost[h.state])
        return left

    def project(self, animal):
        """The shares entering on each occasion, left after its losses, and surviving the interval after it."""
        key = tuple(value for name, value in animal.items() if name not in ("ch", "freq"))
        projections = vars(self).setdefault("projections", {})
        if key not in projections:
            projections[key] = self.projected(animal)
        return projections[key]

    def projected(self, animal):
        form = next((name for name in ("entry", "lambda", "f", "seniority") if self.real.has(name)), None)
        form = form or ("lambda" if self.growth_by_default else "entry")
        if form == "entry":
            cells = [self.variables(animal, t, interval=self.gap(t - 1)) for t in range(self.T)]
            stated = self.real.shares("entry", cells)
        entering, alive, surviving, mass = [stated[0] if form == "entry" else 1.0], [], [], defaultdict(float)
        for t in range(self.T):
            for h, chance in self.entrants(animal, t):
                mass[h, 0, 0] = mass[h, 0, 0] + entering[t] * chance
            mass = self.released(animal, t, mass)
            alive.append(sum(mass.values()))
            if t == self.T - 1:
                break
            before, mass = mass, defaultdict(float)
            for (h, *record), amount in before.items():
                for to, chance in self.live(animal, t, h)[1:]:
                    mass[to, *record] = mass[to, *record] + amount * chance
            surviving.append(sum(mass.values()))
            if form == "entry":
                entering.append(stated[t + 1])
                continue
            phi = (surviving[t] / alive[t]) ** (1 / self.gap(t))
            value = self.real(form, self.variables(animal, t, interval=self.gap(t)))
            growth = {"lambda": value, "f": phi + value, "seniority": phi / value}[form]
            entering.append(alive[t] * growth ** self.gap(t) - surviving[t])
        return [[x / sum(entering) for x in shares] for shares in (entering, alive, surviving)]

    def start(self, animal):
        entering = self.project(animal)[0]
        yield from ((h, entering[0] * chance) for h, chance in self.entrants(animal, 0))
        yield from ((Condition("waiting", age=-t), entering[t]) for t in range(1, self.T))

    def step(self, animal, t, h):
        if h.where == "waiting":
            return self.entrants(animal, t + 1) if h.age == -1 else [(h._replace(age=h.age + 1), 1.0)]
        return [(DEAD, 1.0)] if h == DEAD else self.live(animal, t, h)


class Pradel(POPAN):
    growth_by_default = True

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.full = False


class Robust(Marked):
    def first(self, animal):
        return self.seasons[self.period_of[captures(animal["ch"])[0]]][0]

    def caught_before(self, ch, t):
        return bool(ch[self.seasons[self.period_of[t]][0] : t].strip("0."))

    def state_in(self, animal, season):
        return next((animal["ch"][t] for t in season if animal["ch"][t] in self.states), None)

    def start(self, animal):
        t = self.first(animal)
        state = self.state_in(animal, self.seasons[self.period_of[t]])
        return [(Condition("here", state, mixture), share) for mixture, share in self.sort(animal, t)]

    def step(self, animal, t, h):
        k = self.period_of[t]
        if h == DEAD or self.period_of[t + 1] == k:
            yield h, 1.0
            return
        lasting = any("mixture" in rhs for name, rhs in self.real.formulas.items() if name not in ("p", "c", "pi"))
        phi = self.survival_over(self.gap(k), self.variables(animal, t, h, interval=self.gap(k)))
        yield DEAD, 1 - phi
        for to, share in self.move(animal, t, h):
            variables = self.variables(animal, t, h, away=int(h.where == "away"))
            leaves = self.real("emigration", variables) if self.real.has("emigration") else 0.0
            for mixture, chance in [(h.mixture, 1.0)] if lasting else self.sort(animal, t + 1):
                yield to._replace(where="away", mixture=mixture), phi * share * chance * leaves
                yield to._replace(where="here", mixture=mixture), phi * share * chance * (1 - leaves)

    def caught_in(self, animal, season, state):
        """p*: the chance of at least one capture in a period."""
        unseen, missed = self.unseen(animal), 0.0
        for mixture, share in self.sort(animal, season[0]):
            for t in season:
                share = share * self.observe(unseen, t, Condition("here", state, mixture))
            missed = missed + share
        return 1 - missed

    def ever_caught(self, animal):
        season = self.seasons[self.period_of[self.first(animal)]]
        return self.caught_in(animal, season, self.state_in(animal, season))

    def strata(self):
        """Each N's labels, its period, and the animals caught."""
        for label, season in zip(self.labels, self.seasons, strict=True):
            for group, animals in self.groups():
                for state in self.states:
                    caught = [animal for animal in animals if self.state_in(animal, season) == state]
                    if caught:
                        yield (label, state * (len(self.states) > 1), group), season, state, caught

    def loglike(self):
        total = sum(self.contributions())
        for labels, season, state, caught in self.strata() if self.full else ():
            n, unseen = sum(abs(animal["freq"]) for animal in caught), self.n_unseen(*labels)
            star = self.caught_in(caught[0], season, state)
            total = total + log_falling(n, unseen) + n * log(star) + unseen * log(1 - star)
        return total


class Stopover(Plain):
    """Recruitment and arrival are drawn ahead, so `tenure` and `age` count up from below zero."""

    def ages(self, animal, t, h):
        found = {"age": h.age, "Age": h.age, "tenure": h.tenure, "Tenure": h.tenure}
        return found | {"true_age": max(h.age, 0), "age_class": self.age_class(max(h.age, 0))}

    def ageing(self, gap):
        return 1

    def attend(self, animal, season, h):
        shares = self.real.shares("arrival", [self.variables(animal, t, h) for t in season])
        yield from ((to, shares[0] * chance) for to, chance in self.settle(animal, season[0], h))
        yield from ((h._replace(where="waiting", age=-k), shares[k]) for k in range(1, len(season)))

    def start(self, animal):
        for mixture, share in self.sort(animal, 0):
            h = Condition("outside", mixture=mixture)
            shares = self.real.shares("recruitment", [self.variables(animal, s[0], h) for s in self.seasons])
            yield from ((to, share * shares[0] * chance) for to, chance in self.attend(animal, self.seasons[0], h))
            yield from ((h._replace(tenure=-k), share * shares[k]) for k in range(1, len(shares)))

    def step(self, animal, t, h):
        if h == DEAD:
            return [(h, 1.0)]
        if self.period_of[t + 1] > self.period_of[t]:
            return self.between_seasons(animal, t, h._replace(state="", age=0))
        if h.where == "waiting":
            h = h._replace(age=h.age + 1)
            return [(h, 1.0)] if h.age else self.settle(animal, t + 1, h)
        if h.where != "here":
            return [(h, 1.0)]
        left = h._replace(where="left", state="", age=0)
        if h.age == self.options.get("max_age"):
            return [(left, 1.0)]
        ages = any("age" in rhs.lower() for rhs in [*self.real.formulas.values(), str(self.options)])
        return [(left if to == DEAD else to._replace(age=h.age + ages), x) for to, x in self.live(animal, t, h)]

    def between_seasons(self, animal, t, h):
        k, older = self.period_of[t], h._replace(tenure=h.tenure + 1)
        if h.where == "outside":
            return [(older, 1.0)] if older.tenure else self.attend(animal, self.seasons[k + 1], older)
        if h.tenure == self.options.get("max_tenure"):
            return [(DEAD, 1.0)]
        variables = self.variables(animal, t, h, away=int(h.where == "away"), interval=self.gap(k))
        s = self.real("s", variables) ** self.gap(k)
        skips = self.real("emigration", variables) if self.real.has("emigration") else 0.0
        returns = [(to, s * (1 - skips) * chance) for to, chance in self.attend(animal, self.seasons[k + 1], older)]
        return [(DEAD, 1 - s), (older._replace(where="away"), s * skips), *returns]


FAMILIES = {"cjs": CJS, "closed": Closed, "popan": POPAN, "pradel": Pradel, "robust": Robust, "stopover": Stopover}

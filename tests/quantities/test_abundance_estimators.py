"""Counts of animals and their standard errors, against plain sums and the numerical delta method."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain.cases import slope
from plain.chain import captures
from plain.fits import assert_estimates, at_estimate, fitted

import crformula as crf
from crformula.quantities.abundance import abundance


@cache
def decoded(name):
    """Each animal, its posterior conditions, and those of a never-caught one like it."""
    plain = fitted(name)[1]
    unseen = (lambda a: None) if name.startswith("cjs") else (lambda a: plain.posterior(plain.unseen(a)))
    return [(animal, plain.posterior(animal), unseen(animal)) for animal in plain.animals]


def rows(table, plain):
    """For each row: its occasion, and tests of whether an animal and a condition count."""
    for row in table.to_dict("records"):
        whole = "time" not in row
        if plain.nested:
            t = plain.seasons[plain.labels.index(row["period"])][row.get("time", 1) - 1]
        else:
            t = plain.labels.index(row["time"])

        def counts(h, row=row, whole=whole):
            return h.where in ("here", "waiting")[: 1 + whole] and row.get("state", h.state) == h.state

        yield t, (lambda animal, row=row: row.get("sex") in (None, animal.get("sex"))), counts


def chance(posterior, t, counts):
    return sum(x for h, x in posterior.get(t, {}).items() if counts(h))


def sampled(table, plain):
    """Whether no animal that a row should count has a dot on its occasion."""
    return np.array(
        [not any(a["ch"][t] == "." and belongs(a) for a in plain.animals) for t, belongs, _ in rows(table, plain)]
    )


def assert_lognormal(table, floor):
    excess = table.estimate - floor
    factor = np.exp(1.959964 * np.sqrt(np.log1p((table.se / excess) ** 2)))
    assert_allclose([table.lower, table.upper], [floor + excess / factor, floor + excess * factor], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "by"),
    [("cjs", None), ("cjs", "sex"), ("cjs-previous", "sex"), ("cjs-states", "state"), ("cjs-mixtures", None)],
)
def test_horvitz_thompson_by_occasion(name, by):
    fit, plain = fitted(name)
    delta, taylor = fit.abundance(by, variance="delta"), fit.abundance(by, variance="taylor")
    totals, spread, extra, caught = (np.zeros((len(delta), 2 * len(fit.params) + 1)) for _ in range(4))
    for k, (t, belongs, counts) in enumerate(rows(delta, plain)):
        for animal, posterior, _ in decoded(name):
            for h, share in posterior[t].items() if belongs(animal) and t in captures(animal["ch"]) else ():
                p, weight = plain.p(animal, t, h), abs(animal["freq"]) * share * counts(h)
                v = slope(p) @ fit.cov_params().to_numpy() @ slope(p)
                caught[k] += weight
                totals[k] += weight / p
                spread[k] += weight * (1 - p) / p**2
                extra[k] += weight * (v / p**3 + (1 - p) * v / p**4)
    kept = sampled(delta, plain)
    assert delta.estimate.notna().tolist() == kept.tolist()
    assert_estimates(delta[kept], fit, totals[kept], spread[kept, 0])
    assert_allclose(taylor.estimate, delta.estimate)
    assert_allclose(taylor.se[kept] ** 2, (spread + extra)[kept, 0], rtol=1e-6)
    if by != "state":
        assert_lognormal(delta[kept], caught[kept, 0])


JOINT = [
    ("cjs", "sex"), ("cjs-previous", None), ("cjs-states", "state"), ("cjs-states", None), ("cjs-mixtures", None),
    ("closed-states", "state"), ("huggins", None), ("popan", "sex"), ("pradel", None), ("stopover-states", "state"),
]  # fmt: skip


@pytest.mark.parametrize(("name", "by"), JOINT, ids=str)
def test_joint_variance(name, by):
    fit, plain = fitted(name)
    table = fit.abundance(by, "ht")
    totals, of_marked, present, spread = (np.zeros((len(table), 2 * len(fit.params) + 1)) for _ in range(4))
    for k, (t, belongs, counts) in enumerate(rows(table, plain)):
        for animal, posterior, unseen in decoded(name):
            n, caught = abs(animal["freq"]) * belongs(animal), captures(animal["ch"])
            is_modelled = unseen is not None or t > caught[0]
            if is_modelled:
                present[k] += n * chance(posterior, t, counts)
            if unseen is not None:
                present[k] += n * (1 / plain.ever_caught(animal) - 1) * chance(unseen, t, counts)
            for h, share in posterior[t].items() if t in caught else ():
                p, weight = plain.p(animal, t, h), n * share * counts(h)
                totals[k] += weight / p
                of_marked[k] += weight / p * is_modelled
                spread[k] += weight * (1 - p) / p**2
    covariance = np.einsum("ij,jk,ik->i", slope(totals), fit.cov_params(), slope(present - of_marked))
    kept = sampled(table, plain)
    assert_estimates(table[kept], fit, totals[kept], (spread[:, 0] + 2 * covariance)[kept])


def test_joint_variance_by_period():
    fit, plain = fitted("robust-huggins")
    totals, of_marked, present, spread = (np.zeros((3, 2 * len(fit.params) + 1)) for _ in range(4))
    for k, (_, season, state, caught) in enumerate(plain.strata()):
        for animal in caught:
            n, star = abs(animal["freq"]), plain.caught_in(animal, season, state)
            totals[k] += n / star
            of_marked[k] += n / star * (captures(animal["ch"])[0] < season[0])
            spread[k] += n * (1 - star) / star**2
        for animal in plain.animals:
            present[k] += abs(animal["freq"]) * chance(plain.posterior(animal), season[0], lambda h: h.where == "here")
    covariance = np.einsum("ij,jk,ik->i", slope(totals), fit.cov_params(), slope(present - of_marked))
    assert_estimates(fit.abundance(), fit, totals, spread[:, 0] + 2 * covariance)


@pytest.mark.parametrize("name", ["huggins", "huggins-states", "huggins-mixtures", "pradel", "stopover-states"])
def test_horvitz_thompson_population(name):
    fit, plain = fitted(name)
    stars = [(abs(animal["freq"]), plain.ever_caught(animal)) for animal in plain.animals]
    variance = at_estimate([sum(n * (1 - star) / star**2 for n, star in stars)])
    assert_estimates(fit.population_size(), fit, [sum(n / star for n, star in stars)], variance)
    assert_lognormal(fit.population_size(), sum(n for n, _ in stars))


@pytest.mark.parametrize("name", ["closed", "popan", "seasons"])
def test_fitted_population(name):
    fit, plain = fitted(name)
    caught = [sum(abs(animal["freq"]) for animal in animals) for _, animals in plain.groups()]
    sizes = [n + plain.n_unseen(label) for n, (label, _) in zip(caught, plain.groups(), strict=True)]
    assert_estimates(fit.population_size(), fit, sizes)
    assert_estimates(fit.population_size(by=[]), fit, [sum(sizes)])
    assert_lognormal(fit.population_size(), np.array(caught))


@pytest.mark.parametrize(("name", "by"), [("robust", "sex"), ("robust-states", "state"), ("robust-huggins", None)])
def test_robust_sizes(name, by):
    fit, plain = fitted(name)
    strata = list(plain.strata())
    stars = [
        [(abs(a["freq"]), plain.caught_in(a, season, state)) for a in caught] for _, season, state, caught in strata
    ]
    variance = at_estimate(sum(n * (1 - star) / star**2 for n, star in row) for row in stars)
    table = fit.abundance(by, "ht", "delta")
    assert_estimates(table, fit, [sum(n / star for n, star in row) for row in stars], variance)
    if plain.full:
        sizes = [sum(abs(a["freq"]) for a in caught) + plain.n_unseen(*labels) for labels, _, _, caught in strata]
        assert_estimates(fit.abundance(by), fit, sizes)
        assert_estimates(fit.abundance([]), fit, np.add(sizes[::2], sizes[1::2]))


def unseen_per_animal(plain, animal):
    """How many never-caught animals one caught animal stands for."""
    if not plain.full:
        return 1 / plain.ever_caught(animal) - 1
    label = animal.get(plain.options.get("groups"), "")
    return plain.n_unseen(label) / sum(abs(a["freq"]) for a in dict(plain.groups())[label])


SPLITS = [
    ("closed", "sex"), ("huggins", "sex"), ("closed-states", "state"), ("huggins-states", ["state", "sex"]),
    ("popan", "sex"), ("popan", []), ("popan-states", "state"), ("pradel", None), ("stopover", None),
    ("stopover-states", "state"), ("seasons", None), ("seasons", "time"), ("seasons-states", ["time", "state"]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "by"), SPLITS, ids=str)
def test_decoded(name, by):
    fit, plain = fitted(name)
    table, totals, variances = fit.abundance(by, "decoded"), [], []
    others = [unseen_per_animal(plain, animal) for animal in plain.animals]
    for t, belongs, counts in rows(table, plain):
        total = variance = 0
        for (animal, posterior, unseen), more in zip(decoded(name), others, strict=True):
            n, q, q0 = abs(animal["freq"]) * belongs(animal), chance(posterior, t, counts), chance(unseen, t, counts)
            total += n * (q + more * q0)
            variance += n * (q * (1 - q) + more * q0 * (1 - q0))
            # Without N in the likelihood, the number never caught is itself uncertain.
            variance += 0 if plain.full else n * more * (more + 1) * q0**2
        totals.append(total)
        variances.append(variance)
    assert_estimates(table, fit, totals, at_estimate(variances))


@pytest.mark.parametrize(("name", "by"), SPLITS, ids=str)
def test_expected(name, by):
    fit, plain = fitted(name)
    table, totals, variances = fit.abundance(by, "expected"), [], []
    others = [unseen_per_animal(plain, animal) for animal in plain.animals]
    priors = [plain.posterior(animal | {"ch": "." * plain.T, "freq": 1}) for animal in plain.animals]
    released = [
        (animal, plain.posterior(animal | {"ch": animal["ch"][:end].ljust(plain.T, "."), "freq": 1}), posterior)
        for animal, posterior, _ in decoded(name)
        if animal["freq"] < 0 and (end := plain.last(animal) + 1)
    ]
    for t, belongs, counts in rows(table, plain):
        terms = [
            (abs(animal["freq"]) * belongs(animal), more, chance(prior, t, counts))
            for animal, more, prior in zip(plain.animals, others, priors, strict=True)
        ]
        removed = sum(
            -animal["freq"] * belongs(animal) * chance(spared, t, counts)
            for animal, spared, lived in released
            if t not in lived
        )
        totals.append(sum(n * (1 + more) * q for n, more, q in terms) - removed)
        variances.append(0 if plain.full else sum(n * more * (more + 1) * q**2 for n, more, q in terms))
    assert_estimates(table, fit, totals, at_estimate(variances))
    assert_lognormal(table, 0)


@pytest.mark.parametrize("name", ["closed-states", "huggins-states"])
def test_states_add_up_to_the_population(name):
    fit = fitted(name)[0]
    size = fit.population_size()
    assert_allclose(fit.abundance("state").groupby("time").estimate.sum(), size.estimate[0], rtol=1e-10)
    assert_allclose(fit.abundance().se, size.se[0], rtol=1e-7)


@pytest.mark.parametrize("name", ["cjs-states", "robust-huggins", "huggins"])
def test_the_joint_variance_is_never_negative(name):
    fit = fitted(name)[0]
    model, rng = fit._model, np.random.default_rng(1)
    quantity = abundance(model, method="ht")
    for width in (0, 1, 3):
        root = rng.normal(size=(len(fit.params), width))
        at = quantity.evaluate(model.sample, fit.params.to_numpy() + rng.normal(0, 0.3, len(root)), root)
        assert (at.variance + np.square(at.jacobian @ root).sum(axis=1) >= 0).all()


def test_catching_no_unmarked_animal_does_not_show_that_there_is_none():
    """One of 20 marked animals is caught at time 2. At that rate, 30 unmarked are all missed one time in five."""
    frame = pd.DataFrame({"ch": ["111", "101"], "freq": [1, 19]})
    row = crf.cjs("p ~ time", frame, fixed={"phi": 1, "p": {"time == 3": 1}}).fit().abundance().iloc[0]
    assert row["estimate"] == pytest.approx(20)
    assert row["se"] == pytest.approx(np.sqrt(0.95 / 0.05**2 / 2))
    assert row["upper"] > 50

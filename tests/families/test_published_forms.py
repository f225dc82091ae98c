"""The likelihoods as their papers write them."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from plain.cases import CONDITIONAL, Case
from plain.chain import captures, log_falling
from plain.reals import INVERSE_LINKS, Reals
from scipy import integrate, stats
from scipy.special import betaln, expit

import crformula as crf


def prepared(case, seed=1):
    rng = np.random.default_rng(seed)
    frame = case.draw(rng)
    model = case.model(frame)
    theta = case.coefficients(model.exog_names, rng)
    return frame, model, theta, Reals(dict(zip(model.exog_names, theta, strict=True)), links=case.options.get("links"))


def with_size(frame, log_chance, real):
    """The full likelihood if there is an N, and otherwise the conditional one."""
    n, never = frame.freq.sum(), log_chance("0" * len(frame.ch[0]))
    caught = frame.freq @ np.array([log_chance(ch) for ch in frame.ch])
    if "N.log_unseen" not in real.coefficients:
        return caught - n * np.log1p(-np.exp(never))
    unseen = np.exp(real.coefficients["N.log_unseen"])
    return caught + log_falling(n, unseen) + unseen * never


def psi_matrix(real, states, **variables):
    rows = [[variables | {"state": r, "tostate": s} for s in states] for r in states]
    return np.array([real.shares("psi", row, k) for k, row in enumerate(rows)])


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
def test_sufficient_statistics_of_worthington_2018(likelihood):
    formulas = "p ~ time + state; c ~ Time + state; psi ~ state:tostate + Time"
    frame, model, theta, real = prepared(Case("closed", formulas, codes="ABC", likelihood=likelihood))
    T, states, at = 5, "ABC", "ABC".index
    p, c = (
        {t: np.array([real(name, {"time": t, "Time": t - 1, "state": r}) for r in states]) for t in range(1, T + 1)}
        for name in "pc"
    )
    alpha = np.array(real.shares("alpha", [{"state": r} for r in states]))

    def Q(t1, t2, capture):
        psi = psi_matrix(real, states, Time=t1 - 1)
        return psi if t2 == t1 + 1 else psi * (1 - capture[t1 + 1]) @ Q(t1 + 1, t2, capture)

    zeta = {1: alpha * p[1]} | {t: alpha * (1 - p[1]) @ Q(1, t, p) * p[t] for t in range(2, T + 1)}
    rho = alpha * (1 - p[1]) @ Q(1, T, p) @ (1 - p[T])
    z, n, v = (table.to_numpy() for table in model.captures.sufficient_statistics())
    expected = sum(k * np.log(zeta[t][at(r)]) for t, r, k in z)
    expected += sum(k * np.log((Q(t1, t2, c) * c[t2])[at(r), at(s)]) for t1, r, t2, s, k in n)
    expected += sum(k * np.log((Q(t, T, c) @ (1 - c[T]))[at(r)]) for t, r, k in v)
    if likelihood == "full":
        expected += log_falling(frame.freq.sum(), np.exp(theta[-1])) + np.exp(theta[-1]) * np.log(rho)
    else:
        expected -= frame.freq.sum() * np.log(1 - rho)
    assert model.loglike(theta) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("max_age", "max_tenure"), [(None, None), (1, 1), (2, 2)])
def test_nested_matrices_of_worthington_2019(max_age, max_tenure):
    sizes, states, G = [3, 4, 2, 3], "AB", 2
    formulas = (
        "recruitment ~ period; s ~ Tenure + Period; arrival ~ Time + period; phi ~ Age + time;"
        "p ~ state + Age + period; psi ~ state:tostate + Period; alpha ~ Period"
    )
    case = Case("stopover", formulas, {"periods": sizes}, "AAB", max_age=max_age, max_tenure=max_tenure)
    frame, model, theta, real = prepared(case)

    def when(t, k=0, **more):
        return {"period": t + 1, "Period": t, "time": k + 1, "Time": k} | more

    def season(t, x):
        K = len(x)
        ages = K if max_age is None else max_age + 1
        beta = real.shares("arrival", [when(t, k) for k in range(K)])
        alpha = np.array(real.shares("alpha", [when(t, state=g) for g in states]))
        row = np.r_[1 - beta[0], beta[0] * alpha, np.zeros((ages - 1) * G + 1)]
        for k in range(K):
            if k:
                gamma, arrives = np.zeros((ages * G + 2, ages * G + 2)), beta[k] / sum(beta[k:])
                gamma[0, : G + 1] = [1 - arrives, *arrives * alpha]
                for a in range(ages - 1):
                    stays = real("phi", when(t, k - 1, Age=a)) * psi_matrix(real, states, **when(t))
                    gamma[1 + a * G : 1 + (a + 1) * G, 1 + (a + 1) * G : 1 + (a + 2) * G] = stays
                gamma[1:, -1] = 1 - gamma[1:].sum(axis=1)
                row = row @ gamma
            p = np.array([real("p", when(t, k, Age=a, state=g)) for a in range(ages) for g in states])
            row = row * (np.r_[1, 1 - p, 1] if x[k] == "0" else np.r_[0, p * (np.tile([*states], ages) == x[k]), 0])
        return row.sum()

    def log_chance(ch):
        A = len(sizes) if max_tenure is None else max_tenure + 1
        r = real.shares("recruitment", [when(t) for t in range(len(sizes))])
        row = np.r_[1 - r[0], r[0], np.zeros(A)]
        for t, start in enumerate(np.cumsum([0, *sizes[:-1]])):
            if t:
                gamma, joins = np.zeros((A + 2, A + 2)), r[t] / sum(r[t:])
                gamma[0, :2] = 1 - joins, joins
                for a in range(A - 1):
                    gamma[1 + a, 2 + a] = real("s", when(t - 1, Tenure=a))
                gamma[1:, -1] = 1 - gamma[1:].sum(axis=1)
                row = row @ gamma
            x = ch[start : start + sizes[t]]
            row = row * np.r_[not captures(x), [season(t, x)] * A, not captures(x)]
        return np.log(row.sum())

    assert model.loglike(theta) == pytest.approx(with_size(frame, log_chance, real), abs=1e-9)


def test_pradel_1996():
    """Seniority runs the history backwards, as survival runs it forwards."""
    frame, model, theta, real = prepared(Case("pradel", "phi ~ time; p ~ time; seniority ~ time"))
    phi, gamma = ([real(name, {"time": t}) for t in range(1, 5)] for name in ("phi", "seniority"))
    p = [real("p", {"time": t}) for t in range(1, 6)]
    xi, chi = [1.0], [1.0]
    for t in range(4):
        xi.append(1 - gamma[t] + gamma[t] * (1 - p[t]) * xi[-1])
        chi.insert(0, 1 - phi[3 - t] + phi[3 - t] * (1 - p[4 - t]) * chi[0])
    first_seen = np.cumprod([1, *np.divide(phi, gamma)]) * xi * p
    expected = 0
    for ch, freq in zip(frame.ch, frame.freq, strict=True):
        first, last = captures(ch)[0], captures(ch)[-1]
        between = [phi[t - 1] * (p[t] if ch[t] == "1" else 1 - p[t]) for t in range(first + 1, last + 1)]
        expected += freq * np.log(first_seen[first] / first_seen.sum() * np.prod(between) * chi[last])
    assert model.loglike(theta) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("link", "sigma", "options"), [("logit", 0.4, {}), ("logit", 3, CONDITIONAL), ("probit", 1.5, {})]
)
def test_logit_normal_against_integration(link, sigma, options):
    case = Case("closed", "p ~ time + c", heterogeneity="logit-normal", links={"p": link}, **options)
    frame, model, theta, real = prepared(case)
    theta[model.exog_names.index("sigma.Intercept")] = np.log(sigma)

    def log_chance(ch):
        eta = np.array([real.predictor("p", {"time": t + 1, "c": "1" in ch[:t]}) for t in range(5)])
        seen = np.array([*ch]) == "1"

        def density(z):
            p = INVERSE_LINKS[link](eta + sigma * z)
            return np.where(seen, p, 1 - p).prod() * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return np.log(integrate.quad(density, -10, 10, points=[-1, 0, 1], epsabs=1e-13)[0])

    assert model.loglike(theta) == pytest.approx(with_size(frame, log_chance, real), abs=1e-6)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
@pytest.mark.parametrize("kind", ["beta", "binomial-beta"])
def test_beta_binomial_against_its_closed_form(kind, likelihood):
    frame, model, theta, real = prepared(Case("closed", "", heterogeneity=kind, likelihood=likelihood))
    a, b = np.array([real("p", {}), 1 - real("p", {})]) / real("dispersion", {})
    binomial = real.shares("pi", [{"mixture": 1}, {"mixture": 2}])[0] if kind != "beta" else 0

    def log_chance(ch):
        k, p = ch.count("1"), real("p_binomial", {})
        beta = np.exp(betaln(a + k, b + 5 - k) - betaln(a, b))
        return np.log(binomial * p**k * (1 - p) ** (5 - k) + (1 - binomial) * beta)

    assert model.loglike(theta) == pytest.approx(with_size(frame, log_chance, real), abs=1e-9)


def test_beta_binomial_counts_only_the_occasions_that_an_animal_was_at_risk():
    frame = pd.DataFrame({"ch": ["1.010", "01100", "10..1", "00010"], "freq": [2, -3, 1, 4], "mass": [1, 2, 0, 1]})
    model = crf.closed("p ~ mass", frame, heterogeneity="beta", **CONDITIONAL)
    theta = pd.Series({"p.Intercept": -0.5, "p.mass": 0.3, "dispersion.Intercept": -1})[model.exog_names]
    mean = expit(-0.5 + 0.3 * frame.mass)
    a, b, hits = mean * np.e, (1 - mean) * np.e, np.array([Counter(ch)["1"] for ch in frame.ch])
    chance = betaln(a + hits, b + np.array([4, 3, 3, 5]) - hits) - betaln(a, b)
    expected = frame.freq.abs() * (chance - stats.betabinom.logsf(0, [4, 5, 3, 5], a, b))
    assert model.loglikeobs(theta) == pytest.approx(expected.to_numpy(), abs=1e-9)

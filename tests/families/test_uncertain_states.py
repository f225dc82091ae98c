"""Multi-event models: the likelihood, the labels of states, decoding and abundance by true state."""

import json
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import crformula as crf

pytestmark = pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")

RECORDS = "p ~ state; delta ~ state; error ~ 0 + state:recorded"
TRUTH = {
    "p": {"state == 'A'": 0.75, "state == 'B'": 0.55},
    "psi": [[0.9, 0.1], [0.15, 0.85]],
    "alpha": [0.6, 0.4],
    "delta": {"state == 'A'": 0.9, "state == 'B'": 0.6},
    "error": [[0.9, 0.1], [0.15, 0.85]],
}
ENTRY = [0.5, 0.1, 0.1, 0.1, 0.1, 0.1]
OF_FAMILY = {
    "cjs": {"phi": 0.85},
    "closed": {},
    "popan": {"phi": 0.85, "entry": ENTRY},
    "pradel": {"phi": 0.85, "lambda": 1.05},
    "stopover": {"phi": 0.85, "arrival": ENTRY},
}


@cache
def survey(family, n=2000):
    return crf.simulate(family, TRUTH | OF_FAMILY[family], n, n_occasions=6, seed=3)


@cache
def fitted(family):
    return getattr(crf, family)(RECORDS, survey(family)).fit()


def every_history(n_occasions, **design):
    histories = [ch for ch in map("".join, product("0ABU", repeat=n_occasions)) if ch.strip("0")]
    return histories, crf.read(pd.DataFrame({"ch": histories}), unknown="U", **design)


@cache
def on_every_history(family):
    histories, data = every_history(4)
    options = {"likelihood": "conditional"} if family in ("closed", "popan", "stopover") else {}
    return histories, getattr(crf, family)(RECORDS, data, **options)


class Plain:
    """Every path of true states, written out. States are 0 and 1; -1 is not yet there, and 2 is gone."""

    def __init__(self, family, coefficients):
        def by_state(name):
            return expit(coefficients[f"{name}.Intercept"] + np.array([0, coefficients[f"{name}.state[T.B]"]]))

        def switches(name, column):
            ab, ba = (expit(coefficients[f"{name}.state[{a}]:{column}[{b}]"]) for a, b in ("AB", "BA"))
            return np.array([[1 - ab, ab], [ba, 1 - ba]])

        self.family, self.p, self.delta = family, by_state("p"), by_state("delta")
        self.psi, self.error = switches("psi", "tostate"), switches("error", "recorded")
        self.alpha = expit(np.array([-1, 1]) * coefficients["alpha.state[B]"])
        self.phi = 1.0 if family == "closed" else expit(coefficients["phi.Intercept"])
        self.later = np.exp(coefficients.get("entry.Intercept", coefficients.get("arrival.Intercept", -np.inf)))

    def paths(self, ch):
        first = len(ch) - len(ch.lstrip("0"))
        entry = np.array([1] + [self.later] * (len(ch) - 1)) / (1 + self.later * (len(ch) - 1))
        for start in [first] if self.family == "cjs" else range(len(ch)):
            for stay in (s for length in range(1, len(ch) - start + 1) for s in product((0, 1), repeat=length)):
                end = start + len(stay)
                if (ch[:start] + ch[end:]).strip("0"):
                    continue
                chance = self.alpha[stay[0]] * (1 if self.family == "cjs" else entry[start])
                chance *= np.prod([self.phi * self.psi[a, b] for a, b in zip(stay, stay[1:], strict=False)])
                chance *= 1 - self.phi if end < len(ch) else 1
                for t, state in enumerate(stay, start):
                    p = 1 if self.family == "cjs" and t == first else self.p[state]
                    delta, (as_a, as_b) = self.delta[state], self.error[state]
                    chance *= {"0": 1 - p, "U": p * (1 - delta), "A": p * delta * as_a, "B": p * delta * as_b}[ch[t]]
                yield [-1] * start + list(stay) + [2] * (len(ch) - end), chance

    def chance(self, ch):
        return sum(chance for _, chance in self.paths(ch))


def random_coefficients(model, seed):
    return pd.Series(np.random.default_rng(seed).normal(0, 0.8, len(model.exog_names)), model.exog_names)


@pytest.mark.parametrize("family", OF_FAMILY)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_histories_sum_to_one(family, seed):
    histories, model = on_every_history(family)
    theta = random_coefficients(model, seed)
    if family == "pradel":
        theta["lambda.Intercept"] = 0.2
    given_first = [len(ch.lstrip("0")) if family == "cjs" else 0 for ch in histories]
    assert_allclose(pd.Series(np.exp(model.loglikeobs(theta))).groupby(np.array(given_first)).sum(), 1, atol=1e-12)


def test_histories_of_several_seasons_sum_to_one():
    _, data = every_history(4, periods=[2, 2])
    model = crf.stopover("delta ~ state + Age + period; error ~ c + tenure", data, likelihood="conditional")
    assert np.exp(model.loglikeobs(random_coefficients(model, 0))).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("family", ["cjs", "closed", "popan", "stopover"])
def test_plain_likelihood_agrees(family):
    histories, model = on_every_history(family)
    theta = random_coefficients(model, 1)
    plain = Plain(family, theta)
    caught = 1 if family == "cjs" else 1 - plain.chance("0000")
    assert_allclose(np.exp(model.loglikeobs(theta)), [plain.chance(ch) / caught for ch in histories], rtol=1e-10)


@pytest.mark.parametrize("family", OF_FAMILY)
def test_score_matches_finite_differences(family):
    fit = fitted(family)
    theta = fit.params.to_numpy() + 0.02
    slopes = [(fit.model.loglike(theta + h) - fit.model.loglike(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    assert_allclose(fit.model.score(theta), slopes, atol=1e-4)


@pytest.mark.parametrize("family", ["cjs", "closed", "popan"])
def test_decoding_agrees_with_every_path(family):
    histories, model = on_every_history(family)
    theta = random_coefficients(model, 2)
    decoded, plain = model.fit(theta, maxiter=0).decode(), Plain(family, theta)
    for ch in ("0U0A", "B0A0", "00U0"):
        rows = decoded[decoded["row"] == histories.index(ch)]
        assert "".join(rows["recorded"]) == (ch.lstrip("0") if family == "cjs" else ch)
        for state, name in ((0, "A"), (1, "B"), (2, "gone"), (-1, "not yet arrived")):
            joint = [sum(chance for path, chance in plain.paths(ch) if path[t - 1] == state) for t in rows["time"]]
            assert_allclose(rows.get(f"P({name})", 0.0), np.array(joint) / plain.chance(ch), atol=1e-10)
    chances = decoded.filter(like="P(")
    assert (chances.idxmax(axis=1) == "P(" + decoded["state"] + ")").all()
    assert_allclose(decoded["probability"], chances.max(axis=1))


def test_decoding_names_animals_stops_at_a_loss_and_notes_confounding():
    histories = ["1110", "1011", "1100", "0110", "0101", "1111", "1000", "0011", "0010", "1010"]
    frame = pd.DataFrame({"ring": [f"r{at}" for at in range(10)], "ch": histories, "freq": [1] * 9 + [-1]})
    decoded = crf.cjs("phi ~ time; p ~ time", frame).fit().decode().set_index(["ring", "time"])
    assert decoded.loc["r9"].index.tolist() == [1, 2, 3]
    assert decoded.loc["r1", "probability"].tolist() == pytest.approx([1] * 4)
    assert decoded.loc["r0", "note"].tolist() == ["", "", "", "confounded"]


@pytest.mark.parametrize("family", OF_FAMILY)
def test_true_values_are_recovered(family):
    fit = fitted(family)
    for name, truth in (("delta", [0.9, 0.6]), ("error", np.ravel(TRUTH["error"]))):
        table = fit.predict(name)
        assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all()


@pytest.mark.parametrize("method", ["decoded", "expected", "ht"])
@pytest.mark.parametrize("family", ["closed", "popan", "stopover"])
def test_abundance_is_of_true_states(family, method):
    table, truth = fitted(family).abundance("state", method), survey(family).truth[["alive_A", "alive_B"]]
    assert (np.abs(table["estimate"] - truth.to_numpy().ravel()) < 3.5 * table["se"]).all()
    total = fitted(family).abundance(method=method)["estimate"]
    assert_allclose(table.groupby("time")["estimate"].sum(), total, rtol=1e-8)


def test_misread_animals_are_no_floor():
    """Nearly every record of the rare state is a misreading, so there are fewer of it than were recorded."""
    truth = {"p": 0.9, "psi": [[0.99, 0.01], [0.1, 0.9]], "alpha": [0.95, 0.05], "error": [[0.8, 0.2], [0.05, 0.95]]}
    data = crf.simulate("closed", truth, 1000, n_occasions=6, seed=1)
    recorded = sum(row.freq for row in data.to_frame().itertuples() if row.ch[0] == "B")
    fit = crf.closed("error ~ state:recorded", data).fit()
    for method in ("decoded", "ht"):
        row = fit.abundance("state", method).iloc[1]
        assert row["lower"] < data.truth["alive_B"][0] < row["upper"] < recorded


@pytest.mark.parametrize("variance", ["joint", "delta", "taylor"])
def test_with_everyone_caught_the_variance_is_that_of_the_states(variance):
    known = {"p": 1, "delta": 0.5, "alpha": 0.5, "psi": 0.5}
    data = crf.simulate("closed", known, 400, n_occasions=3, states=["A", "B"], seed=1)
    fit = crf.closed("delta ~ 1", data, fixed={"p": 1, "alpha": 0.5, "psi": 0.5}, likelihood="conditional").fit()
    unknown = [fit.histories()["observed"] @ (fit.histories()["ch"].str[t] == "?") for t in range(3)]
    assert_allclose(fit.abundance("state", "ht", variance)["se"] ** 2, np.repeat(unknown, 2) / 4, rtol=1e-6)


@pytest.mark.parametrize("family", ["cjs", "closed", "stopover"])
def test_labels_do_not_depend_on_the_start(family):
    fit = fitted(family)
    swapped = fit.params.where(~fit.params.index.str.startswith("error"), 2.0)
    assert_allclose(fit.model.fit(swapped, starts=0).params, fit.params, atol=1e-5)


def test_labels_of_three_states():
    moves, readings = 0.85 * np.eye(3) + 0.05, 0.76 * np.eye(3) + 0.08
    truth = {"p": 0.8, "psi": moves.tolist(), "alpha": [0.5, 0.3, 0.2], "error": readings.tolist()}
    data = crf.simulate("closed", truth, 1500, n_occasions=5, seed=1)
    model = crf.closed("p ~ state; error ~ 0 + state:recorded", data)
    rotated = {f"error.state[{a}]:recorded[{b}]": 3.0 for a, b in ("AB", "BC", "CA")}
    fit = model.fit(rotated, starts=0)
    # Every animal was caught, so the last coefficient is on a boundary and has no one value.
    assert_allclose(fit.params[:-1], model.fit(starts=0).params[:-1], atol=1e-5)
    assert (fit.predict("error").query("state == recorded")["estimate"] > 0.7).all()


def test_labels_that_are_held_the_wrong_way_are_flagged():
    fixed = {"error": {"state == 'B' and recorded == 'A'": 0.9}}
    fit = crf.closed(RECORDS, survey("closed"), fixed=fixed).fit()
    assert "labels in doubt" in set(fit.diagnostics()["issue"])
    assert "labels in doubt" not in set(fitted("closed").diagnostics()["issue"])


def test_constant_delta_only_adds_a_binomial():
    data = survey("closed")
    with_delta, without = (crf.closed(formulas, data).fit() for formulas in ("p ~ state; delta ~ 1", "p ~ state"))
    frame = without.histories()
    unknown, known = (frame["observed"] @ frame["ch"].str.count(pattern) for pattern in (r"\?", "[AB]"))
    share = known / (known + unknown)
    assert with_delta.llf - without.llf == pytest.approx(known * np.log(share) + unknown * np.log(1 - share), abs=1e-6)
    assert_allclose(with_delta.abundance("state")["estimate"], without.abundance("state")["estimate"], rtol=1e-6)
    with pytest.raises(crf.DataError, match="whether each state was recorded"):
        crf.compare([with_delta, without])


def test_error_is_compared_only_where_the_first_state_is_modelled():
    truth = {name: value for name, value in TRUTH.items() if name != "delta"} | {"phi": 0.85}
    data = crf.simulate("cjs", truth, 1000, n_occasions=6, seed=1)
    misread, given_first, with_first = (crf.cjs(text, data).fit() for text in ("error ~ 1", "", "alpha ~ state"))
    with pytest.raises(crf.DataError, match="with the first state"):
        crf.compare([misread, given_first])
    assert "error" in crf.compare([misread, with_first]).table["model"].iloc[0]


def test_covariates_of_records_are_not_needed_for_the_never_caught():
    truth = TRUTH | {"delta": "expit(1 + size)"}
    data = crf.simulate("closed", truth, 1000, n_occasions=5, animals={"size": [-1.0, 0.0, 0.5, 1.0]}, seed=1)
    assert crf.closed("delta ~ size; error ~ 1", data).fit().params["delta.size"] == pytest.approx(1, abs=0.2)


def test_robust_design_says_why_not():
    data = crf.read(pd.DataFrame({"ch": ["AA0B", "B0BB", "0AA0"]}), periods=[2, 2])
    with pytest.raises(crf.FormulaError, match="stopover"):
        crf.robust("delta ~ 1", data)
    with pytest.raises(crf.FormulaError, match="several states"):
        crf.cjs("error ~ 1", pd.DataFrame({"ch": ["110", "101"]}))


@pytest.mark.parametrize("family", ["cjs", "popan"])
def test_workflow(family, tmp_path):
    fit = fitted(family)
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(crf.load(tmp_path / "fit.json").predict("error"), fit.predict("error"))
    assert "Estimates of error" in str(fit.summary())
    test = fit.gof(19, seed=1)
    assert test.table["next"].str.endswith("?").any() and 0.7 < test.c_hat < 1.4
    assert fit.histories()["expected"].notna().all()
    spread = fit.bootstrap(30, "parametric", seed=1).predict("delta")["se"] / fit.predict("delta")["se"]
    assert spread.between(0.6, 1.6).all()


@pytest.mark.parametrize("family", OF_FAMILY)
def test_fifty_animals(family):
    fit = getattr(crf, family)(RECORDS, survey(family, 50)).fit()
    assert fit.converged and "Abundance" in str(fit.summary())
    assert_allclose(fit.decode().filter(like="P(").sum(axis=1), 1, atol=1e-9)


def test_finches_reach_their_best_optimum_from_any_seed(reference):
    cases = json.loads((reference / "events" / "cases.json").read_text())
    case = next(case for case in cases if case["id"] == "events-finches")
    model = crf.cjs(case["formulas"], crf.read(reference / "events" / case["file"], **case["read"]))
    assert_allclose([model.fit(seed=seed).llf for seed in range(4)], case["expect"]["llf"], atol=1e-4)


def test_decoded_chances_have_no_minus_sign():
    truth = {"phi": 0.8, "p": 0.5, "psi": [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]}
    fit = crf.cjs("phi ~ 1", crf.simulate(crf.cjs, truth, 200, n_occasions=7, seed=1)).fit()
    assert not np.signbit(fit.decode().filter(like="P(").to_numpy()).any()

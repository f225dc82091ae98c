"""The likelihoods of the five families with deaths: against plain versions, one another, and simulated truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import crformula as crf

GAPS = [1.0, 2.0, 0.5]
MOVES = np.array([[0.7, 0.3], [0.2, 0.8]])


def pairs(histories, freq=1, **options):
    return crf.read(pd.DataFrame({"ch": list(histories), "freq": freq}), live_dead=True, cells="states", **options)


def possible(live, dead, n_occasions=3):
    """Every history that starts on the first occasion, and has nothing after a death."""
    for rest in itertools.product(dead, *[live, dead] * (n_occasions - 1)):
        history = live[1] + "".join(rest)
        death = history[1::2].find("1")
        if death < 0 or set(history[2 * death + 2 :]) <= {"0"}:
            yield history


def plain_barker(history, real, gaps):
    """The forward algorithm over (at risk, away, dead). Burnham's model has R = R_dead = F_return = 0."""
    first, chances = history[::2].index("1"), np.array([1.0, 0.0, 0.0])
    for t in range(first, len(gaps)):
        lasts, r, seen, dying = real("S", t) ** gaps[t], real("r", t), real("R", t), real("R_dead", t)
        if t > first:
            stays, returns, p = real("F", t - 1), real("F_return", t - 1), real("p", t)
            chances = chances @ np.array([[stays, 1 - stays, 0], [returns, 1 - returns, 0], [0, 0, 1]])
            chances *= {"0": [1 - p, 1, 1], "1": [p, 0, 0], ".": [1, 1, 1]}[history[2 * t]]
        alive, dies, gone = {
            "0": (lasts * (1 - seen), (1 - lasts) * (1 - r) * (1 - dying), 1),
            "2": (lasts * seen, (1 - lasts) * (1 - r) * dying, 0),
            "1": (0, (1 - lasts) * r, 0),
            ".": (lasts, 1 - lasts, 1),
        }[history[2 * t + 1]]
        chances = np.append(chances[:2] * alive, chances[:2].sum() * dies + chances[2] * gone)
    return chances.sum()


def plain_recovery(history, real, gaps, is_seber):
    first, lasts = history[::2].index("1"), [real("S", t) ** gap for t, gap in enumerate(gaps)]
    rates = [(1 - lasts[t]) * real("r", t) if is_seber else real("f", t) for t in range(len(gaps))]
    cells = {t: np.prod(lasts[first:t]) * rates[t] for t in range(first, len(gaps))}
    return cells.get(history[1::2].find("1"), 1 - sum(cells.values()))


def plain_known_fate(history, real, gaps):
    lasts = [real("S", t) ** gap for t, gap in enumerate(gaps)]
    return np.prod([{"10": s, "11": 1 - s, "00": 1}[history[2 * t : 2 * t + 2]] for t, s in enumerate(lasts)])


def plain_states(history, real, gaps):
    first = next(t for t, symbol in enumerate(history[::2]) if symbol != "0")
    alive, dead = np.array([history[2 * first] == state for state in "AB"], float), 0.0
    for t in range(first, len(gaps)):
        if t > first:
            caught = np.array([history[2 * t] == state for state in "AB"])
            alive = alive @ MOVES * (caught * real("p", t) if caught.any() else 1 - real("p", t))
            dead *= not caught.any()
        lasts = np.array([real("S", t), 0.5]) ** gaps[t]
        if history[2 * t + 1] == "1":
            alive, dead = 0 * alive, alive @ (1 - lasts) * real("r", t)
        else:
            alive, dead = alive * lasts, dead + alive @ (1 - lasts) * (1 - real("r", t))
    return alive.sum() + dead


def trends(model, seed=0):
    """Coefficients for formulas that are all `~ Time`, and the real values that they give."""
    theta = pd.Series(np.random.default_rng(seed).normal(0, 0.3, model.nparams), model.exog_names)
    theta[theta.index == "f.Intercept"] -= 2.5

    def real(name, t):
        if f"{name}.Intercept" not in theta:
            return 0.0
        return expit(theta[f"{name}.Intercept"] + theta.get(f"{name}.Time", 0) * sum(GAPS[:t]))

    return theta, real


def in_time(*names):
    return [f"{name} ~ Time" for name in names]


ONCE = ["100000", "110000", "100100", "100001"]
STATES = {"fixed": {"F": 1, "S": {"state == 'B'": 0.5}, "psi": {"state == 'A' and tostate == 'B'": 0.3,
                                                                "state == 'B' and tostate == 'A'": 0.2}}}  # fmt: skip
MODELS = {
    "seber": (crf.recovery, in_time("S", "r"), ONCE, lambda *a: plain_recovery(*a, is_seber=True), {}),
    "brownie": (crf.recovery, in_time("S", "f"), ONCE, lambda *a: plain_recovery(*a, is_seber=False), {}),
    "burnham": (crf.live_dead, in_time("S", "p", "r", "F"), list(possible("01", "01")), plain_barker, {}),
    "states": (crf.live_dead, in_time("S", "p", "r"), list(possible("0AB", "01")), plain_states, STATES),
    "barker": (
        crf.barker,
        in_time("S", "p", "r", "R", "R_dead", "F", "F_return"),
        list(possible("01", "012")),
        plain_barker,
        {},
    ),
    "known_fate": (crf.known_fate, in_time("S"), ["101010", "110000", "101100", "101011"], plain_known_fate, {}),
}
LATER = {
    "seber": ["001000", "001001", "000011"],
    "brownie": ["001000", "001001", "000011"],
    "burnham": ["001001", "000010", "10.010", "1.0001", "10100."],
    "states": ["00B0A1", "B00001"],
    "barker": ["001212", "000012", "12.002", "1.1001"],
    "known_fate": ["001000", "100011", "000010"],
}


@pytest.mark.parametrize("name", MODELS)
def test_histories_sum_to_one(name):
    family, formulas, histories, _, options = MODELS[name]
    model = family(formulas, pairs(histories, intervals=GAPS), **options)
    assert np.exp(model.loglikeobs(trends(model)[0])).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_a_plain_version_agrees_and_so_do_its_differences(name):
    family, formulas, histories, plain, options = MODELS[name]
    histories = histories + LATER[name]
    model = family(formulas, pairs(histories, intervals=GAPS), **options)
    theta, real = trends(model)
    np.testing.assert_allclose(np.exp(model.loglikeobs(theta)), [plain(each, real, GAPS) for each in histories])
    steps = 1e-6 * np.eye(len(theta))
    slopes = [(model.loglike(theta + step) - model.loglike(theta - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(model.score(theta), slopes, atol=1e-6)


NESTS = pd.DataFrame(
    [(1, 6, 6, 0, 2), (1, 3, 6, 1, 2), (2, 2, 5, 1, -1), (4, 7, 8, 1, -3), (3, 8, 8, 0, 0)],
    columns=["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeDay1"],
)


def test_nests_agree_with_a_plain_version():
    model, theta = crf.nest("S ~ Time + Age", NESTS), np.array([2.0, -0.1, 0.2])

    def lasting(first, last, on_day_1):
        return np.prod([expit(theta @ [1, day - 1, on_day_1 + day - 1]) for day in range(first, last)])

    plain = [lasting(i, j, age) * (1 - lasting(j, k, age)) ** fate for i, j, k, fate, age in NESTS.to_numpy()]
    np.testing.assert_allclose(np.exp(model.loglikeobs(theta)), plain)
    slopes = [(model.loglike(theta + step) - model.loglike(theta - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(model.score(theta), slopes, atol=1e-6)
    assert model.nobs == (NESTS["LastPresent"] - NESTS["FirstFound"] + NESTS["Fate"]).sum()


def test_the_outcomes_of_a_nest_sum_to_one():
    checked_on_3_and_7 = pd.DataFrame([(1, 1, 3, 1), (1, 3, 7, 1), (1, 7, 7, 0)], columns=NESTS.columns[:4])
    assert np.exp(crf.nest("S ~ Time", checked_on_3_and_7).loglikeobs([1.5, 0.2])).sum() == pytest.approx(1)


def test_an_animal_that_is_not_released_counts_up_to_that_capture():
    model = crf.live_dead("", pairs(["101000", "100010"], freq=[-1, 1]), fixed={"F": 1})
    assert np.exp(model.loglikeobs(logit([0.8, 0.4, 0.3]))[0]) == pytest.approx(0.8 * 0.4)


BURNHAM = {"S": 0.75, "p": 0.5, "r": 0.3, "F": 0.8}


def test_burnham_without_reports_is_cjs():
    data = crf.simulate(crf.live_dead, BURNHAM | {"r": 0}, 400, n_occasions=5, seed=1)
    live = data.to_frame().assign(ch=lambda table: table["ch"].str[::2])
    live.attrs = {}
    cjs, joint = crf.cjs("p ~ time", live).fit(), crf.live_dead("p ~ time", data, fixed={"r": 0}).fit()
    assert (joint.llf, joint.npar) == (pytest.approx(cjs.llf), cjs.npar)
    product = joint.derive(lambda S, F: S.iloc[0] * F.iloc[0], scale="logit")
    np.testing.assert_allclose(product[["estimate", "se"]], cjs.predict("phi")[["estimate", "se"]], rtol=1e-4)


def test_burnham_without_recaptures_is_seber():
    data = crf.simulate(crf.recovery, {"S": 0.6, "r": 0.3}, 900, intervals=[1, 2, 1, 1], seed=1)
    seber, joint = crf.recovery("r ~ Time", data).fit(), crf.live_dead("r ~ Time", data, fixed={"p": 0, "F": 1}).fit()
    assert joint.llf == pytest.approx(seber.llf)
    pd.testing.assert_series_equal(joint.bse, seber.bse, rtol=1e-5)


def test_barker_without_resightings_or_return_is_burnham():
    data = crf.simulate(crf.live_dead, BURNHAM, 600, intervals=[1, 2, 1, 0.5, 1], seed=1)
    barker = crf.barker("S ~ Time", data, fixed={"R": 0, "R_dead": 0, "F_return": 0}).fit()
    burnham = crf.live_dead("S ~ Time", data).fit()
    assert barker.aicc == pytest.approx(burnham.aicc)
    pd.testing.assert_series_equal(barker.bse, burnham.bse, rtol=1e-5)


def test_a_nest_checked_daily_is_a_known_fate():
    nests = crf.simulate(crf.nest, {"S": 0.93}, 80, n_occasions=30, duration=12, seed=1)
    spells = nests.to_frame().set_axis(["entry", "_", "exit", "fate", "freq", "age"], axis=1)
    spells.attrs = {}
    one, other = crf.nest("S ~ Time", nests).fit(), crf.known_fate("S ~ Time", spells).fit()
    assert one.aicc == pytest.approx(other.aicc)
    pd.testing.assert_series_equal(one.bse, other.bse)


def test_the_two_forms_of_recovery_give_each_other():
    data = crf.simulate(crf.recovery, {"S": 0.6, "f": 0.1}, 3000, n_occasions=5, seed=1)
    seber, brownie = crf.recovery("r ~ time", data).fit(), crf.recovery("f ~ time", data).fit()
    pd.testing.assert_frame_equal(seber.predict("f"), brownie.predict("f"), rtol=1e-4)
    pd.testing.assert_frame_equal(seber.predict("r").iloc[:4, :3], brownie.predict("r").iloc[:, :3], rtol=1e-4)


def test_the_recovery_rate_follows_the_length_of_the_interval():
    fit = crf.recovery("", crf.simulate(crf.recovery, {"S": 0.6, "r": 0.3}, 900, intervals=GAPS, seed=1)).fit()
    survival, r = expit(fit.params)
    np.testing.assert_allclose(fit.predict("f")["estimate"], (1 - survival ** np.array(GAPS)) * r)


UNEVEN = {"intervals": [1, 2, 0.5, 1, 1.5, 1, 2]}
TRUTHS = {
    "seber": (crf.recovery, {"S": 0.7, "r": 0.3}, UNEVEN),
    "brownie": (crf.recovery, {"S": 0.6, "f": 0.1}, UNEVEN),
    "burnham": (crf.live_dead, BURNHAM, UNEVEN),
    "barker": (crf.barker, BURNHAM | {"p": 0.7, "R": 0.35, "R_dead": 0.15, "F": 0.7, "F_return": 0.25}, UNEVEN),
    "known_fate": (crf.known_fate, {"S": 0.85}, UNEVEN | {"censoring": 0.1}),
    "nest": (crf.nest, {"S": 0.95}, {"n_occasions": 40, "duration": 20, "check_every": 4}),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_simulated_truth_is_recovered(name):
    family, truth, design = TRUTHS[name]
    data = crf.simulate(family, truth, 40_000, seed=1, **design)
    fit = family([f"{parameter} ~ 1" for parameter in truth], data).fit()
    for parameter, value in truth.items():
        estimate, se = fit.predict(parameter).loc[0, ["estimate", "se"]]
        assert abs(estimate - value) < 3.5 * se < 0.15
    again = family(fit.model.formulas, fit.simulate(seed=2)).fit()
    assert (abs(again.params - fit.params) < 3.5 * fit.bse).all()


def test_brownie_is_simulated_rightly_where_s_and_f_exceed_one():
    data = pairs(["100000", "110000", "100100", "100001"], freq=[4000, 2000, 2000, 2000])
    with pytest.warns(crf.EstimationWarning, match="S \\+ f exceeds 1"):
        fit = crf.recovery("f ~ 1", data, fixed={"S": 1}).fit()
    np.testing.assert_allclose(fit.simulate(seed=1).counts()["dead"], 2000, atol=140)


def confounded(fit):
    return fit.diagnostics().query("issue == 'confounded'")["estimate"].tolist()


@pytest.mark.filterwarnings("ignore::crformula.EstimationWarning")
def test_the_last_survival_and_report_are_confounded():
    data = crf.simulate(crf.recovery, {"S": 0.6, "r": 0.3}, 8000, n_occasions=4, seed=1)
    fit = crf.recovery("S ~ time; r ~ time", data).fit()
    assert (fit.npar, confounded(fit)) == (7, ["S[time=4]", "r[time=4]"])
    assert fit.predict("f")["se"].notna().all()


def test_birds_marked_only_as_young_cannot_give_survival_and_reports_by_age():
    truth = {"S": {"Age == 0": 0.4, "Age > 0": 0.7}, "r": 0.3}
    data = crf.simulate(crf.recovery, truth, 8000, n_occasions=6, seed=1)
    with pytest.warns(crf.EstimationWarning) as heard:
        fit = crf.recovery("S ~ age_class; r ~ age_class", data, age_bins=[0, 1]).fit()
    assert any("marked at one age" in str(warning.message) for warning in heard)
    assert confounded(fit) == ["S[age_class=[0,1)]", "r[age_class=[0,1)]", "r[age_class=[1,inf)]"]
    assert crf.recovery("S ~ age_class", data, age_bins=[0, 1]).fit().diagnostics().empty


def test_occasions_after_the_last_capture_have_no_row_of_p():
    truth = BURNHAM | {"p": {"time < 5": 0.5, "time >= 5": 0}}
    data = crf.simulate(crf.live_dead, truth, [100, 100, 100, 100, 0, 0], n_occasions=6, seed=1)
    fit = crf.live_dead("", data, fixed={"p": {"time >= 5": 0}}).fit()
    assert len(fit.predict("p")) == 1
    assert fit.predict("p", {"time": [5]})["note"].tolist() == ["fixed"]
    assert len(crf.live_dead("", data, fixed={"p": {"time >= 5": 0, "time == 2": 0.5}}).fit().predict("p")) == 5
    with pytest.warns(crf.DataWarning, match="after occasion 4.*time > 4"):
        crf.live_dead("", data)


@pytest.mark.parametrize("is_dead", [True, False])
def test_copies_are_simulated_as_far_as_their_covariates_go(is_dead):
    table = pd.DataFrame({"ch": ["101010", "110000", "100010", "100000"], "freq": 20, "m1": [1, 2, 3, 1]})
    table = table.assign(m2=[2, None, 1, 2], m3=[3, None, 1, 1])
    if is_dead:
        model = crf.live_dead("S ~ m", crf.read(table, live_dead=True), fixed={"F": 1})
    else:
        model = crf.cjs("phi ~ m", table.assign(ch=table["ch"].str[::2], freq=[20, -20, 20, 20]))
    again = model.fit().simulate(seed=1).to_frame()
    assert again.loc[again["m2"].isna() & (again["freq"] > 0), "ch"].str.endswith(".").all()


LIVE = pd.DataFrame({"ch": ["1010", "1101", "0110"]})
WATCHED = pd.DataFrame({"entry": [0, 0], "exit": [3, 2], "fate": [0, 1]})


@pytest.mark.parametrize(
    ("family", "data", "words"),
    [
        (crf.recovery, LIVE, "live_dead=True"),
        (crf.cjs, pairs(ONCE), r"Fit recovery\(\)"),
        (crf.popan, pairs(["101001", "100010"]), r"Fit live_dead\(\)"),
        (crf.recovery, pairs(["101001", "100010"]), r"row 0 .*live recapture.*Fit live_dead\(\)"),
        (crf.recovery, pairs(["1000", "0010"]), "None of the 2 animals was found dead"),
        (crf.live_dead, pairs(ONCE), r"no live recaptures. Fit recovery\(\)"),
        (crf.live_dead, pairs(["101200", "100010"]), r"resighting.*Fit barker\(\)"),
        (crf.live_dead, pairs(["101010", "101100"], freq=30), r"Fit known_fate\(\)"),
        (crf.known_fate, pairs(ONCE), r"not under watch.*Fit recovery\(\)"),
        (crf.known_fate, pairs(["101000", "110000"], freq=[-1, 1]), "negative"),
        (crf.known_fate, NESTS, r"Fit nest\(\)"),
        (crf.nest, WATCHED, r"Fit known_fate\(\)"),
        (crf.barker, WATCHED, r"Fit known_fate\(\)"),
        (crf.barker, pairs(["A0B0", "B1" + "00"]), r"no states.*Fit live_dead\(\)"),
    ],
)
def test_data_of_the_wrong_kind_are_refused_and_the_right_family_named(family, data, words):
    with pytest.raises(crf.DataError, match=words):
        family("", data)


def test_age_is_the_factor_of_a_nests_own_age():
    nests = crf.simulate(crf.nest, {"S": 0.85}, 400, n_occasions=12, duration=4, seed=1)
    short, spelt_out = (crf.nest(f"S ~ {term}", nests).fit() for term in ("age", "factor(Age)"))
    pd.testing.assert_frame_equal(short.predict("S"), spelt_out.predict("S"))
    pd.testing.assert_frame_equal(short.nest_success(4), spelt_out.nest_success(4))
    assert short.predict("S", {"age": [2]})["estimate"][0] == pytest.approx(short.predict("S")["estimate"][2])


def test_a_nest_has_no_age_unless_the_data_give_one():
    with pytest.raises(crf.FormulaError, match="AgeDay1"):
        crf.nest("S ~ Age", NESTS.drop(columns="AgeDay1"))

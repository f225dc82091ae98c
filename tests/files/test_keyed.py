"""Covariates by time and by group or state."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import crformula as crf

SITES, YEARS = ["north", "south", "west"], [2001, 2002, 2003, 2004, 2005]
ANIMALS = pd.DataFrame({"site": SITES})


def table(**keys):
    rows, rng = pd.MultiIndex.from_product(keys.values(), names=list(keys)), np.random.default_rng(0)
    frame = rows.to_frame(index=False).assign(effort=rng.uniform(0.5, 3, len(rows)).round(2))
    return frame.sample(frac=1, random_state=1).reset_index(drop=True)


EFFORT = table(site=SITES, time=YEARS)
P = "expit(effort - 2)"


def survey(family=crf.cjs, n=400):
    truth = {"p": P} | ({} if family is crf.closed else {"phi": 0.8})
    truth |= {"entry": [0.4, 0.2, 0.2, 0.1, 0.1]} if family is crf.popan else {}
    return crf.simulate(family, truth, n, times=YEARS, animals=ANIMALS, occasions=EFFORT, seed=1)


def bare(data):
    frame = data.to_frame()
    frame.attrs = {}
    return frame


def in_columns(data):
    wide = EFFORT.pivot(index="site", columns="time", values="effort").add_prefix("effort")
    return crf.read(bare(data).join(wide, on="site"), times=YEARS)


@pytest.mark.parametrize("n", [50, 400])
@pytest.mark.parametrize(
    ("family", "formula", "options"),
    [
        (crf.cjs, "p ~ scale(effort); phi ~ effort", {}),
        (crf.cjs, "p ~ site", {"fixed": {"phi": {"effort > 2": 0.9}}}),
        (crf.closed, "p ~ effort", {"groups": "site"}),
        (crf.closed, "p ~ offset(log(effort))", {"likelihood": "conditional"}),
        (crf.popan, "p ~ effort; entry ~ effort", {"groups": "site"}),
    ],
)
def test_a_keyed_table_is_the_same_covariate_in_columns(family, formula, options, n):
    data = survey(family, n)
    keyed, wide = (family(formula, source, **options).fit() for source in (data, in_columns(data)))
    assert keyed.llf == pytest.approx(wide.llf, abs=1e-7)
    pd.testing.assert_series_equal(keyed.params, wide.params, atol=1e-4)
    pd.testing.assert_frame_equal(keyed.abundance("site"), wide.abundance("site"), rtol=1e-4)
    assert len(keyed._model.family.animals) == len(SITES)
    assert "effort" in str(keyed.summary())


def test_predictions_look_the_covariate_up_unless_it_is_stated():
    fit = crf.cjs("p ~ effort", survey()).fit()
    p = fit.predict("p")
    assert list(p.columns[:3]) == ["time", "site", "effort"] and len(p.merge(EFFORT)) == len(p) == 12
    a, b = fit.params[["p.Intercept", "p.effort"]]
    assert abs(b - 1) < 2.5 * fit.bse["p.effort"]
    np.testing.assert_allclose(p["estimate"], 1 / (1 + np.exp(-a - b * p["effort"])))
    one = fit.predict("p", {"site": "west", "time": 2003})
    assert one["estimate"].item() == p.query("site == 'west' and time == 2003")["estimate"].item()
    np.testing.assert_allclose(fit.predict("p", {"effort": [0, 9]})["estimate"], 1 / (1 + np.exp([-a, -a - 9 * b])))
    pd.testing.assert_frame_equal(fit.predict("p", p), p)
    assert len(fit.plot("p").get_legend().get_texts()) == 3
    assert fit.plot("p", x="effort").get_legend() is None
    averaged = crf.select(crf.cjs, survey(), p=["1", "time", "effort"]).predict("p")
    assert len(averaged.merge(EFFORT)) == len(averaged) == 12


def test_survivorship_follows_the_table_or_a_stated_course():
    fit = crf.cjs("phi ~ effort", survey()).fit()
    west = fit.predict("phi", {"site": "west"})
    for newdata in ({"site": "west"}, west[["time", "effort"]]):
        np.testing.assert_allclose(fit.survivorship(newdata)["estimate"], west["estimate"].cumprod())


def test_the_table_survives_every_round_trip(tmp_path):
    data = survey()
    fit, text = crf.cjs("p ~ effort", data).fit(), io.StringIO()
    fit.save(tmp_path / "fit.json")
    data.to_inp(text)
    (tmp_path / "data.inp").write_text(text.getvalue())
    copies = [data.to_frame(), crf.read(tmp_path / "data.inp"), crf.read(data, occasions={"rain": range(5)})]
    copies += [crf.read(bare(data), times=YEARS, occasions=EFFORT.set_index(["time", "site"]))]
    fits = [crf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))]
    for again in [*fits, *(crf.cjs("p ~ effort", copy).fit() for copy in copies)]:
        pd.testing.assert_frame_equal(again.predict("p"), fit.predict("p"), rtol=1e-6)
    assert "effort (by site and occasion)" in str(fit.simulate(seed=1).summary())


def test_keyed_by_state_and_by_a_numbered_group():
    effort = table(state=["A", "B"], time=[1, 2, 3, 4], plot=[1, 2, 5])
    truth = {"phi": 0.8, "p": P, "psi": [[0.7, 0.3], [0.4, 0.6]]}
    plan = {"n_occasions": 4, "animals": {"plot": [1, 2, 5]}, "occasions": effort}
    data = crf.simulate(crf.cjs, truth, 600, seed=1, **plan)
    by_hand = " + ".join(
        f"{row.effort} * (state == '{row.state}') * (time == {row.time}) * (plot == {row.plot})"
        for row in effort.itertuples()
    )
    fit, plain = (crf.cjs(f"p ~ {x}; psi ~ {x}", data).fit() for x in ("effort", f"I({by_hand})"))
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-6)
    assert len(fit.predict("p").merge(effort)) == 18 and len(fit.predict("psi").merge(effort)) == 36
    pd.testing.assert_frame_equal(fit.abundance("state"), plain.abundance("state"), rtol=1e-5)


@pytest.mark.parametrize("keys", [{"period": [1, 2, 3]}, {"period": [1, 2, 3], "time": [1, 2, 3]}])
def test_keyed_by_period(keys):
    effort = table(site=SITES, **keys)
    data = crf.simulate(
        crf.robust, {"phi": 0.8, "p": P}, 500, periods=[3] * 3, animals=ANIMALS, occasions=effort, seed=1
    )
    fit = crf.robust("p ~ effort", data, groups="site").fit()
    assert len(fit.predict("p").merge(effort)) == len(fit.predict("p")) == len(effort)
    assert abs(fit.params["p.effort"] - 1) < 2.5 * fit.bse["p.effort"]
    if "time" in keys:
        with pytest.raises(crf.DataError, match="changes within a period"):
            crf.robust("phi ~ effort", data, groups="site")
    else:
        tied = crf.robust("phi ~ effort; f0 ~ effort", data, groups="site").fit()
        assert len(tied.predict("f0", {"site": "west"}).merge(effort)) == 3


def test_nests_keep_a_keyed_table_through_a_frame():
    spells = {"LastPresent": [5, 2, 3, 5, 1, 5], "LastChecked": [5, 3, 5, 5, 2, 5], "Fate": [0, 1, 1, 0, 1, 0]}
    effort = table(site=SITES, time=[1, 2, 3, 4])
    nests = crf.read(pd.DataFrame({"FirstFound": 1, **spells, "site": SITES * 2}), occasions=effort)
    survival = crf.nest("S ~ effort", nests.to_frame()).fit().predict("S")
    assert len(survival.merge(effort)) == len(survival) == 12


def test_a_long_table_takes_its_occasions_from_the_keys():
    log = pd.DataFrame({"tag": list("aabbc"), "day": [1, 2, 2, 3, 1], "site": ["north"] * 2 + ["west"] * 3})
    with pytest.warns(crf.DataWarning, match="Nothing was caught at 4"):
        data = crf.read(log, id="tag", occasion="day", occasions=table(site=SITES, time=[1, 2, 3, 4]))
    assert data.n_occasions == 4


def test_time_alone_is_a_key_only_if_it_names_each_occasion_once():
    frame, effort = bare(survey()), table(time=YEARS)

    def read(occasions):
        return crf.read(frame, times=YEARS, occasions=occasions)._study.occasions

    assert read(effort)["effort"].tolist() == effort.sort_values("time")["effort"].tolist()
    assert read(effort.assign(time=[9, 7, 8, 7, 6]))["effort"].tolist() == effort["effort"].tolist()
    with pytest.warns(crf.DataWarning, match="none has time = 2002 and several have time = 2001"):
        read(effort.replace(2002, 2001))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (EFFORT.query("not (site == 'west' and time == 2003)"), "no row for site = west and time = 2003"),
        (
            pd.concat([EFFORT, EFFORT.query("site == 'west' and time == 2003")]),
            "one row for site = west and time = 2003",
        ),
        (EFFORT.replace("west", "West"), "no row for site = west.*has .*West"),
        (EFFORT.replace({"site": {"west": None}}), "key 'site' is missing"),
        (EFFORT.rename(columns={"time": "year"}), "Name that one time"),
        (EFFORT.rename(columns={"site": "Site"}), "more than one row for time"),
    ],
)
def test_a_missing_or_doubled_key_is_named(faulty, message):
    with pytest.raises(crf.DataError, match=message):
        crf.read(bare(survey()), times=YEARS, occasions=faulty)


def test_what_a_model_cannot_know_is_refused():
    with pytest.raises(crf.FormulaError, match=r"'site' as a key of 'effort'.*groups='site'"):
        crf.closed("p ~ effort", survey(crf.closed))
    gap = crf.read(survey(), occasions=EFFORT.assign(effort=EFFORT["effort"].where(EFFORT["time"] != 2001)))
    assert crf.cjs("p ~ effort", gap).fit().converged
    with pytest.raises(crf.DataError, match=r"'effort' is missing for .* occasion 2001"):
        crf.cjs("phi ~ effort", gap)

"""A total never leaves out animals that could not be caught, and sound data keep theirs."""

import numpy as np
import pandas as pd
import pytest

import crformula as crf

N_ANIMALS, N_OCCASIONS = 2000, 6
SITE = np.where(np.arange(N_ANIMALS) % 2, "A", "B")
SKIPPED = (SITE == "B")[:, None] & (np.arange(N_OCCASIONS) == 3)
CONDITIONAL = {"likelihood": "conditional"}


def survey(missed=SKIPPED, code=".", per_period=1, site=SITE, pad=False):
    """An open population, and its true size, with nobody caught where `missed`."""
    rng = np.random.default_rng(1)
    alive = rng.choice(N_OCCASIONS, N_ANIMALS, p=[0.5] + [0.1] * 5)[:, None] == np.arange(N_OCCASIONS)
    for t in range(1, N_OCCASIONS):
        alive[:, t] |= alive[:, t - 1] & (rng.random(N_ANIMALS) < 0.8)
    there, missed = np.repeat(alive, per_period, 1), np.repeat(missed, per_period, 1)
    seen = there & (rng.random(there.shape) < 0.4) & ~missed
    codes = np.where(missed, code, seen.astype(int).astype(str))
    if pad:
        codes[seen.cumsum(axis=1) == 0] = "."
    frame = pd.DataFrame({"ch": map("".join, codes), "site": site, "sex": rng.choice(["F", "M"], N_ANIMALS)})
    periods = {"periods": [per_period] * N_OCCASIONS} if per_period > 1 else {}
    return crf.read(frame[seen.any(axis=1)], **periods), alive.sum(axis=0)


def withheld(table):
    """The occasions or periods with no estimate, and their notes."""
    void = table[table.estimate.isna()]
    return dict(zip(void.iloc[:, 0], void.get("note", []), strict=True))


@pytest.mark.parametrize(
    ("family", "formulas", "code", "options"),
    [
        (crf.cjs, "", ".", {}),
        (crf.cjs, "p ~ time", ".", {}),
        (crf.cjs, "", "0", {"fixed": {"p": {"site == 'B' and time == 4": 0}}}),
        (crf.cjs, "p ~ site * time", "0", {}),
        (crf.cjs, "", "0", {}),
        (crf.robust, "", ".", {"groups": "site"}),
        (crf.robust, "", ".", CONDITIONAL),
        (crf.robust, "", "0", {"groups": "site"}),
        (crf.robust, "p ~ site * period", "0", CONDITIONAL),
        (crf.robust, "", "0", {"groups": "site", "fixed": {"p": {"site == 'B' and period == 4": 0}}}),
    ],
)
def test_a_total_is_withheld_and_the_rest_can_be_had(family, formulas, code, options):
    fit = family(formulas, survey(code=code, per_period=1 if family is crf.cjs else 2)[0], **options).fit()
    tables = [fit.abundance(), fit.bootstrap(3, seed=1).abundance()]
    if family is crf.robust:
        tables.append(fit.population_size(by=[]))
    if "groups" not in options:
        tables.append(fit.abundance("sex"))
    for table in tables:
        notes = withheld(table)
        assert list(notes) == [4]
        assert "site B" in notes[4] and "add 'site' to by=" in notes[4]
    split = fit.abundance("site")
    assert split[split.estimate.isna()].site.tolist() == ["B"]


@pytest.mark.parametrize("family", [crf.popan, crf.pradel, crf.stopover])
def test_a_model_of_the_whole_population_has_the_total(family):
    data, truth = survey()
    formulas = {crf.popan: "entry ~ time", crf.pradel: "f ~ time", crf.stopover: "arrival ~ time"}[family]
    fit = family(formulas, data, groups="site").fit()
    for method in ("decoded", "expected"):
        assert fit.abundance(method=method).estimate[3] == pytest.approx(truth[3], rel=0.1)
    assert withheld(fit.abundance(method="ht")) == {4: "no estimate: site B not sampled; method='decoded' counts them"}


def test_dots_that_no_covariate_explains_are_traced_to_a_row():
    data = survey(site=np.full(N_ANIMALS, "A"))[0]
    assert "of the animals (such as row" in withheld(crf.cjs("", data).fit().abundance())[4]


def test_a_site_that_joins_the_study_late_is_missed_until_then():
    late = (SITE == "B")[:, None] & (np.arange(N_OCCASIONS) < 2)
    for code, formulas in ((".", ""), ("0", "p ~ site * time")):
        assert "site B" in withheld(crf.cjs(formulas, survey(late, code)[0]).fit().abundance())[2]


def test_an_unobservable_state_withholds_the_total_of_cjs():
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3], [0.3, 0.7]]}
    data = crf.simulate(crf.cjs, truth, 500, n_occasions=5, seed=1)
    fit = crf.cjs("psi ~ 1", data, states=["A", "B", "U"], fixed={"p": {"state == 'U'": 0}}).fit()
    assert set(fit.abundance().note) == {"no estimate: state U not sampled; add 'state' to by= for the rest"}
    by_state = fit.abundance("state")
    assert by_state.estimate.isna().tolist() == (by_state.state == "U").tolist()


@pytest.mark.parametrize(
    ("family", "formulas", "options"),
    [(crf.cjs, "", {}), (crf.cjs, "p ~ site + time", {}), (crf.robust, "", {"groups": "site"})],
)
def test_a_rare_group_with_no_catch_leaves_the_total(family, formulas, options):
    site = np.where(np.arange(N_ANIMALS) < 12, "B", "A")
    missed = (site == "B")[:, None] & (np.arange(N_OCCASIONS) == 3)
    data, truth = survey(missed, "0", per_period=1 if family is crf.cjs else 2, site=site)
    table = family(formulas, data, **options).fit().abundance()
    assert not withheld(table)
    assert table.estimate.iloc[-3] == pytest.approx(truth[3], rel=0.1)


def test_dots_that_pad_the_histories_leave_the_total():
    padded, plain = (survey(np.zeros_like(SKIPPED), pad=pad)[0] for pad in (True, False))
    pd.testing.assert_frame_equal(crf.cjs("", padded).fit().abundance(), crf.cjs("", plain).fit().abundance())


def test_one_skipped_occasion_of_a_period_leaves_the_total():
    frame = survey(np.zeros_like(SKIPPED), per_period=3)[0].to_frame()
    frame.loc[frame.site == "B", "ch"] = frame.ch.str[:4] + "." + frame.ch.str[5:]
    data = crf.read(frame[frame.ch.str.contains("1")], periods=[3] * N_OCCASIONS)
    assert not withheld(crf.robust("", data, groups="site").fit().abundance())


def test_a_covariate_of_every_animal_does_not_hide_a_gap():
    frame = survey(code="0")[0].to_frame()
    frame = frame.loc[frame.index.repeat(frame.freq)].assign(freq=1)
    frame["mass"] = np.random.default_rng(1).normal(size=len(frame))
    fit = crf.cjs("p ~ mass + site * time", frame).fit()
    assert withheld(fit.abundance()) == {
        4: "no estimate: site B had no catch, and no p to share; add 'site' to by= for the rest"
    }

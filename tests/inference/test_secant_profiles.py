"""The quick search that large fits use for their default limits, against the full one."""

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.api.summary import as_block, decimals_for
from crformula.engine.secant_profile import SecantProfiles
from crformula.inference import real_profiles


def survey(n, n_occasions, phi, p, is_marked, seed):
    """Animals enter evenly. If they are marked on entering, that is their first capture."""
    rng, occasions = np.random.default_rng(seed), np.arange(n_occasions)
    first = rng.integers(0, n_occasions - is_marked, n)[:, None]
    is_alive = (occasions >= first) & (occasions < first + rng.geometric(1 - phi, (n, 1)))
    seen = is_alive & ((rng.random(is_alive.shape) < p) | (is_marked & (occasions == first)))
    return pd.DataFrame({"ch": ["".join(map(str, row * 1)) for row in seen if row.any()]})


def errors(monkeypatch, model, name):
    """For each limit of a boundary estimate, its error over the interval's width; and whether each search settled."""
    settled, search = [], SecantProfiles.highest

    def watched(*arguments):
        limit = search(*arguments)
        settled.append(limit is not None)
        return limit

    monkeypatch.setattr(real_profiles, "MOST_WORK", 0)
    monkeypatch.setattr(SecantProfiles, "highest", watched)
    fit = model.fit()
    table = fit.predict(name)
    room = table["estimate"] * (1 if name == "f" else 1 - table["estimate"])
    rows = (table.get("note") == "boundary") | (table["se"] > 2 * room)
    assert rows.sum() >= 2
    labels = table[rows].iloc[:, : table.columns.get_loc("estimate")]
    quick, full = (each[["lower", "upper"]].to_numpy() for each in (table[rows], fit.profile(name, labels)))
    return np.abs(quick - full) / np.diff(full), settled


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "sin", "log", "identity"])
def test_every_link_has_the_same_limits_either_way(monkeypatch, link):
    model = crf.cjs("phi ~ age*time", survey(120, 7, 0.9, 0.5, True, 1), links={"phi": link})
    found, settled = errors(monkeypatch, model, "phi")
    assert found.max() < 2e-3
    assert np.mean(settled) > 0.8


@pytest.mark.parametrize(
    ("family", "formulas", "name", "options"),
    [
        (crf.popan, "entry ~ time", "entry", {}),
        (crf.popan, "entry ~ time; phi ~ time", "phi", {}),
        (crf.pradel, "f ~ time", "f", {}),
        (crf.stopover, "arrival ~ time", "arrival", {"links": {"arrival": "cumulative"}}),
    ],
)
def test_neighbours_leave_and_reach_their_boundaries(monkeypatch, family, formulas, name, options):
    """When few are caught, entries on one occasion can stand in for those on the next."""
    model = family(formulas, survey(150, 16, 0.93, 0.2, False, 2), **options)
    found, settled = errors(monkeypatch, model, name)
    assert found.max() < 2e-3
    assert np.mean(settled) > 0.8


def test_a_cell_that_two_boundaries_act_on_is_left_to_the_full_search(monkeypatch):
    found, settled = errors(monkeypatch, crf.cjs("phi ~ age + time", survey(120, 10, 0.85, 0.5, True, 3)), "phi")
    assert found.max() < 2e-3
    assert not settled


def test_a_fit_held_by_a_curved_rule_is_left_to_the_full_search(monkeypatch):
    found, settled = errors(monkeypatch, crf.pradel("lambda ~ time", survey(120, 9, 0.93, 0.2, False, 2)), "f")
    assert found.max() == 0
    assert not settled


def test_a_summary_profiles_only_the_rows_that_it_shows(monkeypatch):
    fit, asked = crf.cjs("phi ~ age*time", survey(400, 11, 0.9, 0.5, True, 1)).fit(), []
    search = real_profiles.RealProfiles.limits
    monkeypatch.setattr(real_profiles.RealProfiles, "limits", lambda *given: asked.extend(given[1]) or search(*given))
    text, n_for_summary = str(fit.summary()), len(asked)
    table = fit.predict("phi")
    assert 0 < n_for_summary < len(asked) - n_for_summary
    rows = as_block("", table, decimals_for(table), "").rows
    assert all(" ".join(row).strip() in " ".join(text.split()) for row in rows)


def test_the_tail_of_a_curve_is_followed_in_its_odds(monkeypatch):
    """Few animals arrive, all in the middle of the season, so the first and last days' shares are tiny and vague."""
    frame = survey(25, 4, 0.7, 0.6, False, 0)
    frame["ch"] = "0" * 10 + frame["ch"] + "0" * 10
    model = crf.stopover("arrival ~ Time", frame, links={"arrival": "cumulative"})
    found, settled = errors(monkeypatch, model, "arrival")
    assert found.max() < 2e-3
    assert np.mean(settled) > 0.8

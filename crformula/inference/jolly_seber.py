"""The classical Jolly-Seber estimates, and the tallies that they share with the contingency tests."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crformula.data.codes import UNSAMPLED, is_caught
from crformula.data.study import Study
from crformula.errors import DataError, DataWarning, listing, warn

# Estimates that are on their limit in exact arithmetic must not be reported as beyond it.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Sightings:
    """Histories as caught or not, with a column for each occasion or, if there are any, each period."""

    caught: np.ndarray
    unsampled: np.ndarray
    freq: np.ndarray
    lost: np.ndarray
    labels: np.ndarray
    positions: np.ndarray
    step: str

    @classmethod
    def of(cls, study: Study) -> "Sightings":
        if len(study.states) > 1:
            warn(
                f"The states {listing(study.states)} are pooled, as this method has only one. Differences "
                "between them in survival or capture will act as differences between animals.",
                DataWarning,
            )
        schedule = study.schedule
        caught, unsampled = is_caught(study.codes), study.codes == UNSAMPLED
        if schedule.periods:
            starts = np.flatnonzero(schedule.within == 0)
            caught = np.logical_or.reduceat(caught, starts, axis=1)
            unsampled = np.logical_and.reduceat(unsampled, starts, axis=1)
        step = "period" if schedule.periods else "time"
        return cls(caught, unsampled, study.freq, study.lost, np.array(schedule.labels), schedule.positions, step)

    @cached_property
    def removed(self) -> np.ndarray:
        """Where an animal was no longer in the population, having been lost on an earlier capture."""
        return self.lost[:, None] & ~np.logical_or.accumulate(self.caught[:, ::-1], axis=1)[:, ::-1]

    def take(self, rows: Any = slice(None), occasions: Any = slice(None)) -> "Sightings":
        return replace(
            self,
            caught=self.caught[rows][:, occasions],
            unsampled=self.unsampled[rows][:, occasions],
            freq=self.freq[rows],
            lost=self.lost[rows],
            labels=self.labels[occasions],
            positions=self.positions[occasions],
        )

    def require_occasions(self, least: int, subject: str) -> None:
        if (found := int(self.caught.any(axis=0).sum())) < least:
            kind = "primary periods" if self.step == "period" else "occasions"
            raise DataError(
                f"{subject} captures on {least} {kind} at least, and these data have them on {found}. "
                "For a shorter study, fit a model with constant parameters or a closed one."
            )

    def releases(self) -> np.ndarray:
        """Releases of old and then of new animals, by occasion and by next capture, 'never' being last."""
        k = len(self.labels)
        row, occasion = np.nonzero(self.caught)
        is_first, is_last = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
        cell = (is_first * k + occasion) * (k + 1) + np.where(is_last, k, np.roll(occasion, -1))
        weight = self.freq[row] * ~(is_last & self.lost[row])
        return np.bincount(cell, weight, 2 * k * (k + 1)).astype(float).reshape(2, k, k + 1)


def closed_form_estimates(study: Study, bias_corrected: bool) -> pd.DataFrame:
    """The table of `crf.jolly_seber`, whose docstring has the equations (Jolly 1965; Seber 1982)."""
    sightings = Sightings.of(study)
    sightings.require_occasions(3, "The Jolly-Seber estimates need")
    counts = _counts(sightings)
    used = counts["n"].to_numpy() > 0
    estimates = _estimates(counts[used], np.diff(sightings.positions[used]), float(bias_corrected))
    table = counts.join(estimates)

    notes = pd.Series("no captures, so no estimates: the interval before spans this one", index=table.index)
    notes[used] = ["; ".join(parts) for parts in _notes(table[used])]
    inside = (used.cumsum() > 0) & (used[::-1].cumsum()[::-1] > 0)
    notes[~inside] = "no captures, so no estimates"
    if (partial := used & (sightings.unsampled & ~sightings.removed).any(axis=0)).any():
        warn(
            f"Only some animals were sampled at {sightings.step} {listing(sightings.labels[partial])}. The "
            "others ('.') count as missed, which can bias the estimates; popan() allows for them.",
            DataWarning,
        )
        notes[partial] = (notes[partial] + "; animals not sampled count as missed").str.removeprefix("; ")
    table.insert(0, sightings.step, sightings.labels)
    return table.assign(note=notes)


def _counts(sightings: Sightings) -> pd.DataFrame:
    caught, freq, k = sightings.caught, sightings.freq, len(sightings.labels)
    releases = sightings.releases().sum(axis=0)
    again = releases[:, :k]
    counts = pd.DataFrame(
        {
            "n": freq @ caught,
            "m": again.sum(axis=0),
            "u": np.bincount(caught.argmax(axis=1), freq, k),
            "R": releases.sum(axis=1),
            "r": again.sum(axis=1),
            "z": [again[:t, t + 1 :].sum() for t in range(k)],
        }
    )
    return counts if (freq % 1).any() else counts.astype(int)


def _next(values: np.ndarray) -> np.ndarray:
    return np.append(values[1:], np.nan)


def _estimates(counts: pd.DataFrame, gaps: np.ndarray, correction: float) -> pd.DataFrame:
    n, m, R, r, z = (counts[name].to_numpy(float) for name in "nmRrz")
    interval = np.append(gaps, np.nan)

    def finite(values: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(values), values, np.nan)

    def error(variance: np.ndarray) -> np.ndarray:
        return finite(np.sqrt(np.where(np.abs(variance) < 1e-14, 0, variance)))

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Marked animals alive for each one that is seen later.
        inflation = finite(np.where(R > 0, (R + correction) / (r + correction), np.nan))
        M = m + z * inflation
        M[0], M[-1] = 0, np.nan
        N = finite((n + correction) * M / (m + correction))
        N[0] = np.nan
        p = m / M
        at_large = M - m + R
        phi = finite(_next(M) / at_large)
        B = _next(N) - phi * (N - n + R)

        spread = 1 / r - 1 / R
        from_M = _next((M - m) * at_large * spread / M**2)
        from_releases = (M - m) / at_large * spread
        from_marked_share = (N - n) * (N - M) / m
        var_p = p**2 * (1 - p) * ((1 - p) * (spread + 1 / m) + inflation / M)
        var_N = N * (N - n) * at_large / M * spread + from_marked_share
        var_phi = phi**2 * (from_M + from_releases) + phi * (1 - phi) / at_large
        var_B = (
            B**2 * from_M
            + (phi * R * (N - M) / M) ** 2 * from_releases
            + (N - n) * (_next(N) - B) * (N - M) * (1 - phi) / (N * at_large)
            + _next(from_marked_share)
            + phi**2 * from_marked_share
        )
        phi_unit = phi ** (1 / interval)
        columns = {
            "M": M,
            "p": p,
            "p_se": error(var_p),
            "N": N,
            "N_se": error(np.where(N / n < 1 - _ROUNDING, np.nan, var_N)),
            "interval": interval,
            "phi": phi,
            "phi_se": error(var_phi),
            "phi_unit": phi_unit,
            "phi_unit_se": finite(error(var_phi) * phi_unit / (interval * phi)),
            "B": B,
            "B_se": error(var_B),
        }
    return pd.DataFrame(columns, index=counts.index)


def _notes(table: pd.DataFrame) -> Iterator[list[str]]:
    """What a reader of each row must be told, for the occasions with captures."""
    rows = list(table.itertuples())
    yield [
        "first occasion: no marked animals yet, so no p, N or B",
        *_interval_notes(rows[0], rows[1], rows[-1]),
    ]
    for row, following in zip(rows[1:-1], rows[2:], strict=True):
        yield [*_occasion_notes(row), *_interval_notes(row, following, rows[-1])]
    yield ["last occasion: the estimates need later captures"]


def _occasion_notes(row: Any) -> Iterator[str]:
    if not row.R:
        yield "no animal was released (R = 0), so M and all that rests on it is undefined"
    elif not row.r:
        effect = "undefined" if np.isnan(row.M) else "unreliable and has no error"
        yield f"no release was caught again (r = 0), so M and all that rests on it is {effect}"
    if np.isnan(row.M):
        return
    if not row.m:
        effect = "undefined" if np.isnan(row.N) else "unreliable and have no errors"
        yield f"no marked animal was caught (m = 0), so p is 0 or undefined, and N and B are {effect}"
    elif not row.z:
        yield "no marked animal is known to have been missed (z = 0), so p is 1 and the errors are too small"
    if row.N / row.n < 1 - _ROUNDING:
        yield "N is below the number caught and has no error: the bias correction outweighs so few misses"


def _interval_notes(row: Any, following: Any, last: Any) -> Iterator[str]:
    if following is last:
        yield "no phi or B: in the last interval survival cannot be told from capture"
        return
    if np.isnan(row.M):
        return
    if not row.r and not row.M:
        yield "no animal marked so far was caught again, so phi is 0 or undefined and has no error"
    if not following.r:
        effect = "undefined" if np.isnan(following.M) else "unreliable and have no errors"
        yield f"r = 0 on the next occasion, so phi and B are {effect}"
    elif not following.m and not np.isnan(row.N):
        yield f"m = 0 on the next occasion, so B is {'undefined' if np.isnan(row.B) else 'without an error'}"
    if row.phi > 1 + _ROUNDING:
        yield "phi is above 1: by sampling error, the next M exceeds the marked animals now at large"
    if row.B / row.n < -_ROUNDING:
        yield "B is negative: by sampling error, the next N is below the survivors expected"
    if row.r and following.r:
        errors = {"phi": row.phi_se if row.phi else 0, "B": row.B_se if row.m and following.m else 0}
        for name in (name for name, error in errors.items() if np.isnan(error)):
            yield f"{name} has no error: estimates out of range make its variance negative"

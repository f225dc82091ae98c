"""Long tables in which a row is a marking, a recapture, a death or a live sighting between occasions."""

from dataclasses import replace
from datetime import date

import numpy as np

from crformula.data.arguments import as_list
from crformula.data.assumptions import Topic
from crformula.data.codes import is_caught
from crformula.data.fates import DEAD, RESIGHTED
from crformula.data.schedule import Schedule
from crformula.errors import DataError, listing
from crformula.files.layouts.flags import BLANK, YES, answers
from crformula.files.layouts.long_columns import Roles
from crformula.files.layouts.rows import Rows
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import distinct
from crformula.files.text.table import Table
from crformula.files.times.closing import closed
from crformula.files.times.column import TimeColumn
from crformula.files.times.occasions import assign_occasions


def fates_of_rows(table: Table, roles: Roles, options: Options) -> np.ndarray | None:
    """`DEAD`, `RESIGHTED`, or 0 for a row of an occasion. None if the table has no deaths in it."""
    if roles.dead is None:
        options.refuse(["resighted", "end"], "it is for data with deaths, whose column dead= names")
        if options.live_dead:
            raise DataError("In a table with a row for each encounter, dead= names the column that tells the deaths.")
        return None
    options.refuse(["periods"], "data with deaths have no primary periods")
    if options.live_dead is False:
        options.refuse(["dead"], "live_dead=False says that there are no deaths")
    said = answers(table, roles.dead, options.dead, "dead")
    if (said == BLANK).any():
        assume(Topic.LOSSES, f"A row in which '{table.names[roles.dead]}' is empty is of a live animal.")
    fates = np.where(said == YES, DEAD, 0).astype(np.int8)
    if roles.resighted is not None:
        is_resighted = answers(table, roles.resighted, options.resighted, "resighted") == YES
        if (both := np.flatnonzero(is_resighted & (fates == DEAD))).size:
            raise DataError(f"{table.origin.describe_all(both)} is both dead and resighted alive. Correct it.")
        fates[is_resighted] = RESIGHTED
    if fates.all():
        raise DataError(f"No row of {table.origin.source} is a marking. Add a row for each animal that was marked.")
    places, texts = distinct(table.columns[roles.dead])
    live = listing(repr(texts[place]) for place in np.unique(places[fates == 0]))
    assume(Topic.CAPTURES, f"The rows in which '{table.names[roles.dead]}' is {live} are those of the occasions.")
    return fates


def assign_intervals(when: TimeColumn, fates: np.ndarray, options: Options) -> tuple[np.ndarray, Schedule]:
    """Each row's occasion, which for a fate is the one that starts its interval; and the schedule."""
    if when.bins or isinstance(when.values[0], str) or _counts_occasions(when, fates, options):
        assume(Topic.OCCASIONS, f"A death is in the interval after the captures that share its '{when.name}' or bin.")
        n_intervals = len(as_list(options.intervals))
        has_last = n_intervals >= len(set(when.values)) and options.end is None
        opened = replace(options, intervals=as_list(options.intervals)[:-1]) if has_last else options
        occasion, schedule = assign_occasions(when, opened)
        schedule = closed(schedule, options, last_gap=as_list(options.intervals)[-1] if has_last else None)
    else:
        occasion, schedule = _between_occasions(when, fates, options)
    _note_occasions_without_captures(occasion, fates, schedule)
    if options.times is not None and options.end is None:
        _doubt_an_empty_last_occasion(occasion, schedule)
    return occasion, schedule


def _counts_occasions(when: TimeColumn, fates: np.ndarray, options: Options) -> bool:
    """Whether the times number the occasions, as years may, and are not days that fall between them."""
    if not all(isinstance(value, int) for value in when.values):
        return False
    if listed := as_list(options.times):
        return set(when.values) <= set(listed) or set(when.values) <= set(range(1, len(listed) + 1))
    steps = np.diff(when.of_rows(np.flatnonzero(fates == 0)).ordered())
    return not len(steps) or np.median(steps) == 1 or options.intervals is not None


def _between_occasions(when: TimeColumn, fates: np.ndarray, options: Options) -> tuple[np.ndarray, Schedule]:
    """The captures alone make the occasions, and the other rows fall between them."""
    live = np.flatnonzero(fates == 0)
    captures = when.of_rows(live)
    of_captures, schedule = assign_occasions(captures, options)
    schedule = closed(schedule, options)
    assume(Topic.OCCASIONS, "A death is in the interval that starts on the last occasion at or before it.")
    if options.intervals is not None or schedule.is_named or bool(when.days) != isinstance(schedule.labels[0], str):
        raise DataError(
            f"Deaths are placed by their times, so list the occasions in times=, written as in '{when.name}'."
        )
    if isinstance(when.values[0], date):
        times = np.array([day.toordinal() for day in when.values], float)[when.places]
        edges = [date.fromisoformat(label).toordinal() for label in schedule.edge_labels]
    else:
        times, edges = np.array(when.values, float)[when.places], list(schedule.edge_labels)
    if (outside := np.flatnonzero((times < edges[0]) | (times > edges[-1]))).size:
        raise DataError(
            f"The time at {when.table.origin.describe_all(outside)} lies outside the study, which runs from "
            f"{schedule.labels[0]} to {schedule.edge_labels[-1]}. Pass end= for the last day on which deaths could "
            "be reported, pool the dates with bin=, or correct it."
        )
    occasion = np.searchsorted(edges[:-1], times, side="right") - 1
    occasion[live] = of_captures
    return occasion, schedule


def _note_occasions_without_captures(occasion: np.ndarray, fates: np.ndarray, schedule: Schedule) -> None:
    only_deaths = np.setdiff1d(occasion[fates > 0], occasion[fates == 0])
    if only_deaths.size:
        assume(
            Topic.OCCASIONS,
            f"Nothing was caught at {listing((schedule.labels[at] for at in only_deaths), 8)}, which are occasions "
            "because of their deaths. If nobody tried, a model with recaptures should fix p at 0 there.",
        )


def _doubt_an_empty_last_occasion(occasion: np.ndarray, schedule: Schedule) -> None:
    """Other layouts take one more of `times=` for the end. Here it makes an occasion on which all were missed."""
    if occasion.max() < schedule.n_occasions - 1:
        doubt(
            Topic.OCCASIONS,
            f"The last of times=, {schedule.labels[-1]}, is taken as an occasion on which nothing was caught, and "
            "after which no death was reported. If it is when the study ended, move it from times= to end=. If it was "
            "an occasion, keep it, and say in end= when its interval ended.",
        )


def fate_matrix(rows: Rows, fates: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Animals by occasions. A death outranks a resighting in its interval."""
    deaths = np.flatnonzero(fates == DEAD)
    died = np.full(rows.shape[0], np.inf)
    np.minimum.at(died, rows.animal[deaths], rows.moment[deaths])
    marked = np.full(rows.shape[0], np.inf)
    np.minimum.at(marked, rows.animal[is_caught(seen)], rows.moment[is_caught(seen)])
    is_encounter = is_caught(seen) | (fates > 0)
    faults = {
        "is seen or found again after its death": is_encounter & (rows.moment > died[rows.animal]),
        "is found dead or resighted before it is marked": (fates > 0) & (rows.moment < marked[rows.animal]),
    }
    for fault, is_faulty in faults.items():
        if (wrong := np.flatnonzero(is_faulty)).size:
            raise DataError(
                f"Impossible record: {rows.animals.describe_all(rows.animal[wrong])} {fault} "
                f"({rows.table.origin.describe_all(wrong)}). Correct the id or the time, or add the marking."
            )
    matrix = np.zeros(rows.shape, np.int8)
    for fate in (RESIGHTED, DEAD):
        matrix.flat[rows.cell[fates == fate]] = fate
    return matrix

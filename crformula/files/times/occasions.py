"""The occasions of a long table, from its numbers, dates or names."""

from dataclasses import replace
from datetime import date
from itertools import groupby

import numpy as np

from crformula.data import limits
from crformula.data.arguments import UNITS, as_list
from crformula.data.assumptions import Topic
from crformula.data.schedule import Schedule, as_moments, period_sizes
from crformula.errors import DataError, listing
from crformula.files.layouts.keyed import occasions_listed
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.table import cell_text, clean
from crformula.files.times.bins import Bins
from crformula.files.times.column import TimeColumn
from crformula.files.times.timing import named_schedule, names_in, schedule_for


def assign_occasions(when: TimeColumn, options: Options) -> tuple[np.ndarray, Schedule]:
    """Each row's occasion, from 0, and the schedule."""
    source = when.table.origin.source
    occasions = _listed(when, options)
    is_listed = occasions is not None
    if occasions is None:
        occasions = _filled(when, options)
    else:
        options = replace(options, times=None)
    if len(occasions) < 2:
        raise DataError(
            f"{source} covers only one occasion ({listing(occasions)}), and at least two "
            "occasions are needed. Check occasion= and bin=, or list all occasions in times=."
        )
    limits.require_histories(1, len(occasions), source)
    positions = when.positions_in(occasions)
    rows = np.bincount(positions, minlength=len(occasions))
    empty = [occasions[place] for place in np.flatnonzero(rows == 0)]
    if empty and not is_listed and (options.times is None or options.periods is not None):
        doubt(
            Topic.OCCASIONS,
            f"Nothing was caught at {listing(empty, 8)} in {source}; each is kept as an "
            "occasion without captures. If nobody sampled then, list the true occasions in times=.",
        )
    elif not is_listed and options.bin is None:
        _note_occasions(when, rows)
    if isinstance(occasions[0], str):
        return positions, named_schedule(occasions, options, is_listed)
    return positions, schedule_for(len(occasions), options, occasions, when.bins)


def _note_occasions(when: TimeColumn, rows: np.ndarray) -> None:
    text = f"Each distinct {'day' if when.days else 'value'} of '{when.name}' is an occasion, and there were no others."
    if not when.days and len(rows) >= 10 and (rows == 1).mean() > 0.8:
        doubt(
            Topic.OCCASIONS,
            f"{text} Nearly all have one capture each. If these are timestamps, write them like 2021-05-17 07:30.",
        )
    else:
        assume(Topic.OCCASIONS, text)


def _listed(when: TimeColumn, options: Options) -> list | None:
    """The occasions, if `times=` lists them in the column's own terms."""
    if options.times is None:
        return None
    sample, times = when.values[0], as_list(options.times)
    if len(times) != (_declared_count(when, options) or len(times)):
        return None
    if isinstance(sample, str):
        names = [clean(cell_text(time)) for time in times]
        if len(set(names)) < len(names):
            raise DataError(f"times= names an occasion twice: {listing(names)}.")
        return names if set(names) & set(when.values) else None
    if names_in(times):
        return None
    moments, bins = as_moments(times, options.date_order), when.bins
    if bins and bins.unit == "year" and all(isinstance(year, int) and 1500 < year < 2500 for year in moments):
        return [bins.floor(date(year, 12, 31)) for year in moments]
    if not moments or isinstance(sample, date) != isinstance(moments[0], date):
        return None
    if bins:
        return list(dict.fromkeys(map(bins.floor, moments)))
    are_numbered = all(isinstance(value, int) and 1 <= value <= len(moments) for value in when.values)
    return None if are_numbered and not set(when.values) <= set(moments) else moments


def _declared_count(when: TimeColumn, options: Options) -> int | None:
    """How many occasions the options imply."""
    if isinstance(options.periods, str):
        return None
    if options.periods is not None:
        return sum(period_sizes(options.periods))
    if options.times is not None:
        return len(as_list(options.times))
    if options.intervals is not None:
        return len(as_list(options.intervals)) + 1
    return (
        None if options.occasions is None else occasions_listed(options.occasions, set(when.table.names) - {when.name})
    )


def _filled(when: TimeColumn, options: Options) -> list:
    """The occasions seen, and those between them that the numbering or the calendar implies."""
    seen, declared = when.ordered(), _declared_count(when, options)
    if len(seen) == declared:
        return seen
    if when.bins and options.bin is not None:
        return _filled_bins(seen, when.bins, options, when.table.origin.source)
    if not all(isinstance(value, int) for value in seen):
        return seen
    if declared is not None and seen[0] >= 1 and seen[-1] <= declared <= limits.OCCASIONS:
        return list(range(1, declared + 1))
    span = seen[-1] - seen[0] + 1
    is_regular = len(seen) > 3 and len(set(np.diff(seen).tolist())) == 1
    if span == len(seen) or span == declared or (span <= 2 * len(seen) + 1 and not is_regular):
        return list(range(seen[0], seen[-1] + 1))
    doubt(
        Topic.OCCASIONS,
        f"The occasions of {when.table.origin.source} are taken to be at {listing(seen, 8)}, with none "
        "between. If there were others without captures, list them all in times=.",
    )
    return seen


def _filled_bins(seen: list[date], bins: Bins, options: Options, source: str) -> list[date]:
    """Every bin from the first to the last, except between calendar periods, when there was no sampling."""
    runs = [seen]
    if isinstance(options.periods, str) and options.periods in UNITS:
        runs = [list(run) for _, run in groupby(seen, options.bins(options.periods, seen[0]).number)]
    spans = [range(bins.number(run[0]), bins.number(run[-1]) + 1) for run in runs]
    limits.require_histories(1, sum(map(len, spans)), source)
    return [bins.start(number) for span in spans for number in span]

"""Any layout in, a `Study` out. The readers of files and of long tables are imported when they are needed."""

from dataclasses import replace

import numpy as np

from crformula.data.arguments import UNITS
from crformula.data.assumptions import Assumption, Topic
from crformula.data.codes import UNKNOWN, is_caught, without_unseen_states
from crformula.data.fates import Kind
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.checks.values import check_covariates, check_states
from crformula.files.layouts.by_animal import read_by_animal
from crformula.files.layouts.keyed import with_occasions
from crformula.files.layouts.nests import is_nest_table, read_nests
from crformula.files.layouts.pairs import doubt_live_histories, require_possible_fates
from crformula.files.layouts.recovery_table import as_histories
from crformula.files.layouts.telemetry import is_telemetry_table, read_telemetry
from crformula.files.ledger import Ledger, assume, doubt
from crformula.files.options import Options
from crformula.files.text.frames import as_pandas
from crformula.files.text.table import Table, cell_text, clean, fold, from_frame
from crformula.files.times.bins import BinStart
from crformula.files.times.timing import note_timing

_TOPICS = tuple(Topic)
_OF_TIME = ("times", "intervals", "periods", "time_unit", "bin_start", "end")
_OF_CAPTURES = (*_OF_TIME, "occasions", "unknown", "dayfirst", "yearfirst")


def read_study(source: object, options: Options) -> Study:
    """The study in a file or a table, with what was assumed in reading it."""
    is_calendar = isinstance(options.periods, str) and options.periods in UNITS
    start = BinStart.parse(options.bin_start)
    if (start.month_and_day and options.bin is None and not is_calendar) or (start.clock and options.id is None):
        options.refuse(["bin_start"], "it moves the bins of bin= or periods='year', or the days of a long table")
    with Ledger() as ledger:
        if (frame := as_pandas(source)) is not None:
            options.refuse(["delimiter", "encoding", "sheet"], "the source is a DataFrame, not a file")
            table = _with_header(from_frame(frame, options.column_names()), options)
            table.decimal = options.decimal
        else:
            from crformula.files.from_file import from_file

            table, options = from_file(source, options)
        data = _from_table(table, options)
        doubt_live_histories(data, options)
        check_states(data, options)
        check_covariates(data)
        note_timing(data.schedule, options)
    return replace(data, assumptions=_in_order(ledger.entries))


def amended(data: Study, options: Options) -> Study:
    """A study under other timing, or with other covariates of occasions."""
    from crformula.files.export import to_frame

    if others := [name for name in options.given() if name not in _OF_CAPTURES]:
        options.refuse(others, "the data are already read")
    if options.unknown is not None and options.unknown != data.unknown and (data.codes == UNKNOWN).any():
        raise DataError(f"These data already have unknown={data.unknown!r}. Read the source again to change it.")
    table = replace(from_frame(to_frame(data)), origin=data.origin)
    with Ledger() as ledger:
        changed = _from_table(table, replace(options, history=None if data.kind is Kind.NESTS else "ch", freq="freq"))
        outdated: set[Topic] = set()
        if options.given(*_OF_TIME):
            outdated = {Topic.SPACING, Topic.UNIT}
            note_timing(changed.schedule, options)
    kept = [entry for entry in data.assumptions if entry.topic not in outdated]
    added = [entry for entry in ledger.entries if entry.topic in {*outdated, *ledger.doubts}]
    return replace(changed, truth=data.truth, assumptions=_in_order([*kept, *added]))


def _in_order(entries: list[Assumption]) -> tuple[Assumption, ...]:
    return tuple(sorted(dict.fromkeys(entries), key=lambda entry: _TOPICS.index(entry.topic)))


def _with_header(table: Table, options: Options) -> Table:
    """A DataFrame's header is its column names; if it has none, `header=True` takes the first row."""
    if table.has_header and options.header is False:
        options.refuse(["header"], "a DataFrame's column names are its header")
    if table.has_header or not options.header or not len(table):
        return table
    names = [clean(cell_text(cells[0])) for cells in table.columns]
    return replace(table.take(np.arange(1, len(table))), names=names, has_header=True, untyped=True)


def _from_table(table: Table, options: Options) -> Study:
    source = table.origin.source
    options.refuse(
        ["groups", "covariates"], f"it names the number columns of a MARK .inp file, and {source} is not one"
    )
    if not len(table):
        raise DataError(f"There are no rows of data in {source}, so no animals. Check the source.")
    if not options.given("history", "id", "occasion") and table.find(["ch"]) is None:
        named = {fold(name): name for name in table.names}
        if "id" in named and "occasion" in named:
            state = options.state or named.get("state")
            options = replace(options, id=named["id"], occasion=named["occasion"], state=state)
            states = f", and '{state}' the state" if state else ""
            assume(
                Topic.LAYOUT,
                f"Each row is a capture: '{options.id}' is the animal, '{options.occasion}' the occasion{states}.",
            )
    table, options = as_histories(table, options)
    data = _in_its_layout(table, options)
    require_possible_fates(data)
    return with_occasions(_with_animals_only(data, source), options.occasions)


def _in_its_layout(table: Table, options: Options) -> Study:
    if is_nest_table(table, options):
        return read_nests(table, options)
    if is_telemetry_table(table, options):
        return read_telemetry(table, options)
    if not options.given("occasion", "state"):
        return read_by_animal(table, options)
    from crformula.files.layouts.long import read_long

    return read_long(table, options)


def _with_animals_only(data: Study, source: str) -> Study:
    """Without rows that have no capture or count no animal, and without states that only they had."""
    # A product is much faster than any() along short rows.
    is_seen = np.einsum("ij->i", is_caught(data.codes))
    is_counted = data.freq > 0
    is_kept = is_seen & is_counted
    if is_kept.all():
        return data
    if not is_kept.any():
        raise DataError(f"No animal was caught in {source}: every history is all zeros or has a freq of 0.")
    if (uncounted := np.flatnonzero(~is_counted)).size:
        assume(Topic.ROWS, f"Rows that count no animal are set aside: {data.origin.describe_all(uncounted)}.")
    if (unseen := np.flatnonzero(~is_seen & is_counted)).size and data.kind.is_watched:
        assume(Topic.ROWS, f"Those watched for no whole interval are set aside: {data.origin.describe_all(unseen)}.")
    elif unseen.size:
        doubt(
            Topic.ROWS,
            f"All-zero histories, with no capture, are set aside: {data.origin.describe_all(unseen)}. "
            "Only animals that were caught belong in the data.",
        )
    rows = np.flatnonzero(is_kept)
    codes, states = without_unseen_states(data.codes[rows], data.states)
    if not states:
        raise DataError(f"No capture in {source} has a known state. Leave out unknown=.")
    fates = None if data.fates is None else data.fates[rows]
    return data.resampled(rows, codes, data.freq[rows], data.lost[rows], states=states, fates=fates)

"""What to suggest for a table whose layout is not known. A call is spelt out only if the content bears it out."""

from crformula.data.dates import readings
from crformula.errors import listing
from crformula.files.layouts.wide import column_symbols
from crformula.files.text.cells import distinct
from crformula.files.text.table import ID_NAMES, Table, fold
from crformula.files.times.names import is_year

_OCCASIONS = ("occasion", "occ", "night", "day", "visit", "survey", "time")
_SESSIONS = ("session", "period", "trip", "season", "year")


def holds_times(table: Table, column: int) -> bool:
    """Whether a column holds years or dates."""
    texts = distinct(table.columns[column][:200])[1]
    if all(not text.strip("012") for text in texts) and len(texts[0]) == 4 and len(texts) < 3:
        # Too few to tell from histories with two states.
        return False
    return all(readings(text) or (len(text) == 4 and text.isdecimal() and is_year(int(text))) for text in texts)


def holds_histories(table: Table, column: int) -> bool:
    """Whether a column looks like histories."""
    if holds_times(table, column):
        return False
    texts = distinct(table.columns[column][:200])[1]
    if all(text and not text.strip("01.") for text in texts):
        return max(map(len, texts)) > 1
    return (
        len(set(map(len, texts))) == 1
        and len(texts[0]) > 1
        and len(set("".join(texts)) - {"0"}) < 7
        and "0" in "".join(texts)
    )


def long_advice(table: Table) -> str:
    """The call for a table with a row per capture."""
    return f"For a row per capture, pass {_long_call(table) or 'id= and occasion='}."


def _long_call(table: Table) -> str | None:
    place_of = {fold(name): place for place, name in enumerate(table.names)}
    timed = [column for column in range(len(table.names)) if holds_times(table, column)]
    tagged = next((place_of[name] for name in ID_NAMES if name in place_of), None if table.has_header else 0)
    if tagged is None or tagged in timed or len(distinct(table.columns[tagged])[1]) == len(table):
        return None

    def spelt(column: int) -> str:
        return repr(table.names[column] if table.has_header else column)

    dated = [column for column in timed if readings(distinct(table.columns[column][:1])[1][0])]
    inner, outer = ([place_of[name] for name in names if name in place_of] for names in (_OCCASIONS, _SESSIONS))
    if len(dated) == 1:
        when = spelt(dated[0])
    elif parts := [
        name for name in ("year", "month", "day") if name in place_of and {"year", "month"} <= place_of.keys()
    ]:
        when = repr([table.names[place_of[name]] for name in parts])
    elif len(inner) == len(outer) == 1:
        when = f"{spelt(inner[0])}, periods={spelt(outer[0])}"
    elif len(candidates := {*inner, *outer, *timed}) == 1:
        when = spelt(candidates.pop())
    else:
        return None
    return f"id={spelt(tagged)}, occasion={when}"


def no_histories(table: Table, likely: list[int]) -> str:
    """The refusal of a table in which no histories were found. `likely` columns look like them."""
    source = table.origin.source
    if call := _long_call(table):
        return f"{source} has no histories, and seems to have a row per capture. If so, pass {call}."
    if not table.has_header:
        history = f"history={likely[0]}" if len(likely) == 1 else "history="
        return (
            f"{source} has no header to say what its {len(table.names)} columns are. Give their positions from 0: "
            f"{history} for a column of whole histories, or a list for a column per occasion, and freq= if a column "
            "counts animals. For MARK's records, pass groups= or covariates=."
        )
    marks = [name for column, name in enumerate(table.names) if column_symbols(table, column) == {"0", "1"}]
    history = f"history={table.names[likely[0]]!r}" if len(likely) == 1 else "history="
    return (
        f"{source} has no column 'ch' of histories, and no numbered or dated columns of captures. Its columns are: "
        f"{listing(name[:40] for name in table.names)}. Pass {history} for a column of histories, or a list in "
        f"history= for a column per occasion{f' (0 and 1 are in {listing(marks)})' if marks else ''}. "
        f"{long_advice(table)}"
    )

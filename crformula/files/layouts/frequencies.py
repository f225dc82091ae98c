"""How many animals each row stands for."""

import re
from collections.abc import Callable

import numpy as np

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.errors import DataError
from crformula.files.ledger import assume, doubt
from crformula.files.options import Options
from crformula.files.text.cells import numbers_of, typed
from crformula.files.text.table import Table, fold

_PERHAPS_COUNTS = frozenset(
    ("count", "counts", "n", "number", "num", "freqs", "frequencies", "frequency", "frq", "nanimals")
    + ("nind", "animals", "individuals", "effectif", "eff", "anzahl", "fréquence", "frequence", "frecuencia")
)


def freq_column(table: Table, options: Options) -> int | None:
    """The column of counts, if there is one."""
    if options.freq is False:
        return None
    if options.freq is not None:
        return table.locate(options.freq, "freq")
    if (column := table.find(["freq"])) is not None:
        return column
    for column, name in enumerate(table.names):
        if fold(name) not in _PERHAPS_COUNTS:
            continue
        values = typed(table, column)
        # A frequency with decimals may be a radio tag's.
        if fold(name) == "frequency" and values.dtype == np.int64:
            return column
        if values.dtype.kind in "if":
            doubt(
                Topic.COUNTS,
                f"Column '{name}' of {table.origin.source} is read as a covariate, and each row as one "
                f"animal. Pass freq='{name}' if it counts animals, or freq=False if not.",
            )
    return None


def check_freq(
    table: Table, column: int | None, freq: np.ndarray, captures: Callable[[], np.ndarray], has_ids: bool
) -> None:
    """Record a column of counts that was found by its name, unless it counts something other than animals."""
    if column is None:
        assume(Topic.COUNTS, f"Each {'id' if has_ids else 'row'} is one animal. freq= names a column of counts.")
        return
    name, source = table.names[column], table.origin.source
    mend = f"Pass freq=False if it does not count animals, or freq='{name}' if it does."
    if len(freq) >= 4 and freq.min() < freq.max() and (freq == captures()).all():
        message = f"Column '{name}' of {source} equals each animal's number of captures"
        if has_ids or len(freq) >= 8:
            raise DataError(f"{message}. {mend}")
        doubt(Topic.COUNTS, f"{message}, but is read as a count of animals. {mend}")
    elif has_ids and len(freq) >= 4 and freq.min() > 100 and 0 < np.ptp(freq) < 0.2 * freq.min():
        doubt(Topic.COUNTS, f"Column '{name}' of {source} is read as counts, but looks like radio frequencies. {mend}")
    else:
        assume(Topic.COUNTS, f"Column '{name}' counts the animals with each history. freq=False says it does not.")


def frequencies(table: Table, column: int | None) -> np.ndarray:
    """Signed counts: negative for animals that were not released."""
    if column is None:
        return np.ones(len(table))
    freq = numbers_of(table, column)
    unusable = np.flatnonzero(~(np.abs(freq) <= limits.ANIMALS))
    if unusable.size:
        raise DataError(
            f"The count in column '{table.names[column]}' is missing or impossibly large at "
            f"{table.origin.describe_all(unusable)}. Give the number of animals with that history."
        )
    if table.untyped and table.decimal is None:
        _warn_of_thousands(table, column, freq)
    return freq


def _warn_of_thousands(table: Table, column: int, freq: np.ndarray) -> None:
    """Among whole counts, 1.200 is likelier twelve hundred than a fraction."""
    fractions = np.flatnonzero(freq != np.trunc(freq))
    cells = table.columns[column][fractions[:100]]
    if 0 < len(fractions) < len(freq) and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(cell)) for cell in cells):
        doubt(
            Topic.COUNTS,
            f"The count {cells[0]} at {table.origin.describe(fractions[0])} is read as a fraction. "
            "Pass decimal=',' if the point marks thousands, or decimal='.' if not.",
        )

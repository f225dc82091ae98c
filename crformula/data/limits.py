"""Sizes past which reading stops, each far above any real study."""

from crformula.data.room import claim
from crformula.errors import DataError

OCCASIONS = 5_000
STATES = 100
COLUMNS = 20_000
HISTORY_CELLS = 500_000_000
TABLE_CELLS = 100_000_000
WORKBOOK_CELLS = 20_000_000
FILE_BYTES = 1_000_000_000
WORKBOOK_BYTES = 500_000_000
ANIMALS = 10**15

# The codes, their text, and the masks that the checks make of them.
_BYTES_PER_HISTORY_CELL = 6


def require(size: float, limit: int, what: str, mend: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise DataError(f"Too many {what}: {size:,.0f}, and the limit is {limit:,}. {mend}")


def require_histories(n_rows: int, n_occasions: int, source: str) -> None:
    """Refuse a matrix of histories before it is allocated."""
    require(n_occasions, OCCASIONS, f"occasions in {source}", "Pool them; for dates, pass bin='month'.")
    mend = "Merge equal histories into one row with a freq, or pool occasions."
    require(n_rows * n_occasions, HISTORY_CELLS, f"rows times occasions in {source}", mend)
    claim(_BYTES_PER_HISTORY_CELL * n_rows * n_occasions, f"the histories of {source}", mend)

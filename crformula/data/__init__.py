"""Files and tables in, a checked and immutable `Captures` out."""

from crformula.data.captures import Captures
from crformula.data.codes import MISSED, UNKNOWN, UNSAMPLED
from crformula.data.reader import read
from crformula.data.schedule import Schedule

__all__ = ["MISSED", "UNKNOWN", "UNSAMPLED", "Captures", "Schedule", "read"]

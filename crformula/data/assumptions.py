"""What the reader decided without being told."""

from enum import StrEnum, auto
from typing import NamedTuple


class Topic(StrEnum):
    """The kinds of decision, in the order in which they are shown. Saved fits hold these words."""

    TEXT = auto()
    HEADER = auto()
    LAYOUT = auto()
    ROWS = auto()
    COLUMNS = auto()
    COUNTS = auto()
    IDS = auto()
    CAPTURES = auto()
    REPEATS = auto()
    LOSSES = auto()
    STATES = auto()
    DATES = auto()
    OCCASIONS = auto()
    SESSIONS = auto()
    SPACING = auto()
    UNIT = auto()
    NUMBERS = auto()
    CATEGORIES = auto()
    COVARIATES = auto()


class Assumption(NamedTuple):
    """One decision, in a sentence or two."""

    topic: Topic
    text: str

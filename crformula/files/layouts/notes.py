"""What a history cannot hold, carried from `to_frame` and `to_inp` back to `read`."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crformula.data.assumptions import Topic
from crformula.data.codes import UNKNOWN, UNSAMPLED, natural_key, symbols_for
from crformula.data.columns import Columns
from crformula.data.dates import DAYS
from crformula.data.fates import Kind
from crformula.data.keyed import Keyed
from crformula.data.schedule import Schedule
from crformula.data.study import Study
from crformula.errors import DataError
from crformula.files.layouts.histories import Histories
from crformula.files.ledger import doubt
from crformula.files.options import Options
from crformula.files.record import (
    checked,
    columns_from,
    columns_record,
    keyed_from,
    keyed_record,
    levels_from,
    schedule_from,
    schedule_record,
)
from crformula.files.times.closing import closed_schedule
from crformula.files.times.timing import schedule_for

_COMMENT = re.compile(r"/\* crformula\s+(\{[^*]*\})\s*\*/")


def notes_of(data: Study) -> dict:
    """Only what differs from the defaults."""
    notes: dict[str, Any] = {}
    symbols = symbols_for(data.states, data.unknown)
    if renamed := {symbol: name for name, symbol in symbols.items() if name != symbol}:
        notes["states"] = renamed
    if (data.codes == UNKNOWN).any():
        notes["unknown"] = symbols[str(data.unknown)]
    if data.kind is not Kind.LIVE:
        notes["kind"] = data.kind.value
    if data.occasions or data.keyed or data.schedule.end or data.schedule != Schedule.build(data.n_occasions):
        notes["schedule"] = schedule_record(data.schedule)
    if data.occasions:
        notes["occasions"] = columns_record(data.occasions)
    if data.keyed:
        notes["keyed"] = keyed_record(data.keyed)
    if of_occasions := {*data.occasions, *data.keyed}:
        notes["levels"] = {name: list(order) for name, order in data.levels.items() if name in of_occasions}
    return notes


def as_comment(notes: Mapping) -> str:
    """Notes as a MARK comment in ASCII, in short lines, that no label can close or end."""
    encoder = json.JSONEncoder(separators=(",\n", ": "))
    lines = [""]
    for piece in encoder.encode(notes).replace("*", "\\u002a").replace(";", "\\u003b").split("\n"):
        if lines[-1] and len(lines[-1]) + len(piece) > 100:
            lines.append("")
        lines[-1] += f" {piece}"
    return "/* crformula\n" + "\n".join(lines) + " */"


def from_comment(text: str, name: str) -> dict:
    """The notes that `as_comment` left in a file, if any."""
    match = _COMMENT.match(text, max(0, text.find("/* crformula", 0, 2000)))
    try:
        return json.loads(match[1]) if match else {}
    except (ValueError, RecursionError) as error:
        raise DataError(f"The crformula comment at the top of {name} is damaged ({error}). Delete it.") from error


class Notes:
    """Notes on their way back. The user's options outrank them."""

    def __init__(self, notes: Any, source: str) -> None:
        self._notes = notes if isinstance(notes, Mapping) else {}
        self._what = f"The crformula notes of {source}"

    def kind(self, options: Options) -> Kind:
        """What histories record. Known fates stay so under `live_dead=True`."""
        if not self._notes:
            return Kind.LIVE_DEAD if options.live_dead else Kind.LIVE
        with checked(self._what):
            noted = Kind(self._notes.get("kind", Kind.LIVE))
        if options.live_dead is False:
            return Kind.LIVE
        return Kind.LIVE_DEAD if options.live_dead and noted is Kind.LIVE else noted

    @property
    def n_occasions(self) -> int | None:
        """That of the noted schedule, if there is one."""
        with checked(self._what):
            return int(self._notes["schedule"]["n_occasions"]) if "schedule" in self._notes else None

    def with_unknown(self, options: Options) -> Options:
        """The options, with `unknown` as the character that stands for it."""
        if not self._notes:
            return options
        symbols = {name: symbol for symbol, name in self._states().items()}
        if options.unknown is None:
            return replace(options, unknown=self._notes.get("unknown"))
        return replace(options, unknown=symbols.get(options.unknown, options.unknown))

    def _states(self) -> dict[str, str]:
        with checked(self._what):
            return {str(symbol): str(name) for symbol, name in self._notes.get("states", {}).items()}

    def named_states(self, histories: Histories, unknown: str | None) -> tuple[Histories, str | None]:
        """States under their full names, and so in another order."""
        if not self._notes or not (names := self._states()):
            return histories, unknown
        named = [names.get(state, state) for state in histories.states]
        states = sorted(set(named), key=natural_key)
        lookup = np.array([0, *(states.index(name) + 1 for name in named), UNKNOWN, UNSAMPLED], dtype=np.int8)
        return Histories(lookup[histories.codes], tuple(states)), unknown and names.get(unknown, unknown)

    def schedule(self, n_occasions: int) -> Schedule | None:
        """The noted schedule, unless the histories have since been cut."""
        if "schedule" not in self._notes:
            return None
        with checked(self._what):
            schedule = schedule_from(self._notes["schedule"])
        if schedule.n_occasions == n_occasions:
            return schedule
        doubt(
            Topic.SPACING,
            f"{self._what} describe {schedule.n_occasions} occasions, but the histories now have "
            f"{n_occasions}, so the noted times and covariates of occasions are not used. Pass them again.",
        )
        return None

    def retimed(self, noted: Schedule, options: Options) -> Schedule:
        """The noted schedule under any timing options."""
        if not options.given("times", "intervals", "periods", "time_unit", "end"):
            return noted
        if noted.end is None:
            return self._retimed(noted, options)
        if options.given("times", "intervals", "periods", "end"):
            opened = replace(noted, end=None)
            return closed_schedule(noted.n_occasions, options, lambda _, asked: self._retimed(opened, asked))
        whole = Schedule(noted.n_occasions + 1, None, noted.edge_labels, noted.edges, noted.unit)
        return self._retimed(whole, options).without_last()

    def _retimed(self, noted: Schedule, options: Options) -> Schedule:
        if not options.given("times", "intervals", "periods", "time_unit"):
            return noted
        are_dated = isinstance(noted.labels[0], str) and not noted.is_named
        if noted.unit and not are_dated and options.time_unit and not options.given("times", "intervals", "periods"):
            positions = noted.positions * DAYS[noted.unit] / DAYS[options.time_unit]
            return replace(noted, positions=positions, unit=options.time_unit)
        if options.periods is None and noted.periods:
            options = replace(options, periods=noted.periods)
        if are_dated and not options.given("times", "intervals"):
            options = replace(options, times=noted.labels)
        schedule = schedule_for(noted.n_occasions, options)
        if noted.is_named and options.times is None and schedule.periods == noted.periods:
            return replace(schedule, labels=noted.labels)
        return schedule

    def keyed(self) -> dict[str, Keyed]:
        """The noted covariates of occasions that differ between groups or states."""
        with checked(self._what):
            return keyed_from(self._notes.get("keyed", []), self._notes["schedule"]["n_occasions"])

    def occasions(self) -> tuple[Columns, dict]:
        """The noted covariates of occasions, and their levels."""
        with checked(self._what):
            shape = (self._notes["schedule"]["n_occasions"],)
            return columns_from(self._notes.get("occasions", []), shape), levels_from(self._notes.get("levels", {}))

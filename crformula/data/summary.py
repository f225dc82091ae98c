"""What was read, as text and as HTML."""

import textwrap
from heapq import nsmallest
from html import escape

import numpy as np
import pandas as pd

from crformula.data import tallies
from crformula.data.codes import UNKNOWN, UNSAMPLED, is_caught, natural_key
from crformula.data.columns import families
from crformula.data.fates import DEAD, RESIGHTED, Kind
from crformula.data.study import Study
from crformula.errors import listing

_MOST_OCCASIONS = 40
_MOST_LEVELS = 6


class DataSummary:
    """A description of a study that prints as text, and as HTML in a notebook."""

    def __init__(self, data: Study) -> None:
        self._facts = _facts(data)
        self._assumptions = [text for _, text in data.assumptions]
        self._counts = tallies.counts(data)

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self._facts)
        lines = [f"{name:<{width}}  {value}" for name, value in self._facts]
        if self._assumptions:
            lines += ["", "The reader assumed:"]
            lines += [textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in self._assumptions]
        return "\n".join([*lines, "", self._counts.reset_index().to_string(index=False, max_rows=_MOST_OCCASIONS)])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(value)}</td></tr>'
            for name, value in self._facts
        )
        items = "".join(f"<li>{escape(text)}</li>" for text in self._assumptions)
        assumed = f"<p>The reader assumed:</p><ul>{items}</ul>\n" if items else ""
        return f"<table>{rows}</table>\n{assumed}{self._counts.to_html(max_rows=_MOST_OCCASIONS)}"


def _amount(number: float) -> str:
    return f"{number:,.0f}" if float(number).is_integer() else f"{number:,.2f}"


def _covariates(data: Study) -> dict[str, np.ndarray]:
    """Covariates of animals, less the columns that make up time-varying ones."""
    stems = families(data.covariates)
    parts = {name for stem in data.varying for name in stems.get(stem, {}).values()}
    return {name: values for name, values in data.covariates.items() if name not in parts}


def headline(data: Study) -> str:
    """The data in one line."""
    noun = "nest" if data.kind is Kind.NESTS else "animal"
    text = f"{_amount(data.n_animals)} {noun}{'' if data.n_animals == 1 else 's'}, {data.n_occasions} occasions"
    if data.kind not in (Kind.LIVE, Kind.NESTS):
        text += f" of {data.kind}"
    if data.periods:
        text += f" in {len(data.periods)} period{'s' * (len(data.periods) > 1)}"
    if len(data.states) > 1:
        text += f"; states {listing(data.states, 6)}"
    if names := [*_covariates(data), *data.varying, *data.occasions, *data.keyed]:
        text += f"; covariates {listing(names, 6)}"
    return text


def _encounters(data: Study) -> list[tuple[str, str]]:
    captures, animals = is_caught(data.codes).sum(axis=1), _amount(data.n_animals)
    live = [
        ("Animals", f"{animals} ({_amount(data.freq[captures > 1].sum())} caught again)"),
        ("Captures", _amount(captures @ data.freq)),
    ]
    if data.fates is None:
        return live
    deaths, resightings = ((data.fates == fate).sum(axis=1) @ data.freq for fate in (DEAD, RESIGHTED))
    if data.kind is Kind.NESTS:
        return [("Nests", f"{animals} ({_amount(deaths)} failed)"), ("Intervals watched", live[1][1])]
    if data.kind is Kind.KNOWN_FATES:
        return [("Animals", f"{animals} ({_amount(deaths)} died)"), ("Intervals watched", live[1][1])]
    return [*live, ("Found dead", _amount(deaths)), *([("Resightings", _amount(resightings))] if resightings else [])]


def _facts(data: Study) -> list[tuple[str, str]]:
    unit = data.schedule.unit
    gaps = [f"{gap:.4g}" for gap in data.intervals]
    spacing = f"all {gaps[0]}" if len(set(gaps)) == 1 else listing(gaps) or "none"
    facts = [("Source", data.origin.file)] if data.origin.file else []
    facts += [
        *_encounters(data),
        ("Occasions", str(data.n_occasions)),
        *([("Periods", f"{len(data.periods)}, of {listing(data.periods)} occasions")] if data.periods else []),
        ("Times", f"{data.times[0]} to {data.schedule.edge_labels[-1]}"),
        ("Intervals", spacing + (f" (in {unit}s)" if unit else "")),
        ("States", listing(data.states)),
    ]
    totals = {
        "Not released": data.freq[data.lost].sum(),
        "Captures of unknown state": (data.codes == UNKNOWN).sum(axis=1) @ data.freq,
        "Animal-occasions not sampled": (data.codes == UNSAMPLED).sum(axis=1) @ data.freq,
    }
    facts += [(name, _amount(total)) for name, total in totals.items() if total]
    kinds = {"animal": _covariates(data), "animal and occasion": data.varying, "occasion": data.occasions}
    for kind, columns in kinds.items():
        facts += [(f"{name} (by {kind})", _spread(values.ravel())) for name, values in columns.items()]
    for name, keyed in data.keyed.items():
        facts.append((f"{name} (by {', '.join(keyed.key_names)} and occasion)", _spread(keyed.values.ravel())))
    return facts


def _spread(values: np.ndarray) -> str:
    known = values[~pd.isna(values)]
    if not known.size:
        return "all missing"
    if values.dtype.kind in "if":
        text = f"numbers from {known.min():g} to {known.max():g}"
    else:
        levels = list(map(str, pd.unique(known)))
        text = f"categories {listing(nsmallest(_MOST_LEVELS, levels, key=natural_key))}"
        if len(levels) > _MOST_LEVELS:
            text += f" and {len(levels) - _MOST_LEVELS} more"
    return text + (f"; {values.size - known.size:,} missing" if known.size < values.size else "")

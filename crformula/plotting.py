"""Tables of results as matplotlib plots. Nothing here knows a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's palette, which stays distinct under colour blindness; markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"
MOST_SERIES = 30
MOST_MODELS = 20
LEGEND_ROWS = 16


def new_axes(ax: Any) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("Plots need matplotlib: install it, or this package's [plot] extra.") from error
        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Users' labels are text, not mathematics."""
    return str(text).replace("$", r"\$")


def legend_beside(ax: Any, handles: list, title: str = "") -> None:
    """A legend to the right of the axes, where it can hide no data."""
    legend = ax.legend(
        handles,
        ["level"] * len(handles),
        title=literal(title) or None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        alignment="left",
        frameon=False,
        fontsize="small",
        ncols=1 + (len(handles) - 1) // LEGEND_ROWS,
    )
    # Labels are set afterwards, since matplotlib leaves out any that starts with an underscore.
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(fill(handle.get_label(), 20, break_long_words=False, break_on_hyphens=False))
    if ax.figure.get_layout_engine() is None and ax.get_subplotspec() is not None:
        # No layout will make room on the user's own figure, so the axes give up some of theirs.
        place = ax.get_subplotspec().get_position(ax.figure)
        needed = legend.get_window_extent().width / ax.figure.bbox.width
        ax.set_position([place.x0, place.y0, max(place.width - needed, place.width / 2), place.height])
        ax.set_in_layout(True)


@dataclass(frozen=True)
class _Line:
    """One series of estimates. The `doubtful` ones have no standard error, and are drawn hollow and unjoined."""

    name: str
    colour: str
    marker: str
    x: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    doubtful: np.ndarray

    def draw_band(self, ax: Any, opacity: float) -> list:
        ax.fill_between(self.x, self.lower, self.upper, color=self.colour, alpha=opacity, linewidth=0)
        alone = np.isnan(np.append(self.upper[1:], np.nan)) & np.isnan(np.append(np.nan, self.upper[:-1]))
        ax.vlines(self.x[alone], self.lower[alone], self.upper[alone], color=self.colour, linewidth=1.2)
        return self._draw_firm(ax, marker=self.marker if len(self.x) < 40 else "", markersize=4)

    def draw_bars(self, ax: Any, joined: bool) -> list:
        ax.vlines(self.x, self.lower, self.upper, color=self.colour, linewidth=1.2)
        return self._draw_firm(ax, marker=self.marker, linestyle="-" if joined else "", linewidth=0.8)

    def _draw_firm(self, ax: Any, **style: str | float) -> list:
        firm = np.where(self.doubtful, np.nan, self.estimate)
        return ax.plot(self.x, firm, color=self.colour, label=self.name, **style)

    def mark_doubtful(self, ax: Any, sparingly: bool) -> None:
        every = 1 + len(self.x) // 10 if sparingly and self.doubtful.all() else 1
        x, y = self.x[self.doubtful], self.estimate[self.doubtful]
        ax.plot(x, y, linestyle="", marker=self.marker, color=self.colour, fillstyle="none", markevery=every)


def estimates(
    table: pd.DataFrame,
    x: str | None,
    series: Sequence[str],
    label: str,
    band: bool,
    held: str,
    ax: Any = None,
    *,
    joined: bool = False,
) -> Any:
    """Estimates and limits against one variable, with a line for each combination of the others."""
    ax = new_axes(ax)
    along = table[x] if x else pd.Series(label, index=table.index)
    is_number = pd.api.types.is_numeric_dtype(along)
    ticks = list(dict.fromkeys(along))
    places = along.to_numpy(float) if is_number else np.array([ticks.index(value) for value in along], float)
    groups = list(table.groupby(list(series), sort=False).indices.items()) if series else [("", np.arange(len(table)))]
    spacing = np.diff(np.unique(places)).min(initial=np.ptp(places) or 1.0)
    dodge = 0 if band else 0.3 * spacing / len(groups)
    doubtful = table["se"].isna().to_numpy()
    styles = zip(cycle(COLOURS), cycle(MARKERS))
    handles = []
    for at, ((key, rows), (colour, marker)) in enumerate(zip(groups, styles, strict=False)):
        rows = rows[np.argsort(places[rows], kind="stable")]
        name = literal(", ".join(map(str, key if isinstance(key, tuple) else [key])))
        here = places[rows] + dodge * (at - (len(groups) - 1) / 2)
        estimate, lower, upper = (table[column].to_numpy(float)[rows] for column in ("estimate", "lower", "upper"))
        line = _Line(
            name=name, colour=colour, marker=marker, x=here, estimate=estimate, lower=lower, upper=upper,
            doubtful=doubtful[rows],
        )  # fmt: skip
        if band:
            handles += line.draw_band(ax, opacity=min(0.2, 0.8 / len(groups)))
        else:
            handles += line.draw_bars(ax, joined=is_number or joined)
        line.mark_doubtful(ax, sparingly=band)
    # Lines drawn earlier on these axes keep their entries.
    earlier = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in handles]
    handles = [*earlier, *handles] if series else []
    note = f"first {MOST_SERIES} of {len(handles)}" if len(handles) > MOST_SERIES else ""
    handles = handles[:MOST_SERIES]
    if (doubtful & table["estimate"].notna().to_numpy()).any():
        handles += ax.plot([], [], "o", color="grey", fillstyle="none", label="confounded or on a boundary")
    if handles:
        legend_beside(ax, handles, ", ".join(filter(None, [*series, note])))
    if not is_number:
        step = 1 + len(ticks) // 13
        shown = [literal(tick) if x else "" for tick in ticks[::step]]
        ax.set_xticks(range(0, len(ticks), step), shown, rotation=45 if sum(map(len, shown)) > 40 else 0)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    elif (places % 1 == 0).all():
        ax.xaxis.get_major_locator().set_params(integer=True)
    if held:
        ax.set_title(literal(f"at {held}"), fontsize="medium")
    ax.set(xlabel=literal(x or "all animals and occasions"), ylabel=literal(label))
    return ax


def steps(ax: Any, curves: pd.DataFrame, drawn: pd.DataFrame, series: Sequence[str], name: str) -> None:
    """Curves that fall from 1 in steps, over those that `estimates` drew against time, and in their colours."""
    times, by = list(dict.fromkeys(drawn["time"])), list(curves.columns[: list(curves.columns).index("time")])
    is_number = pd.api.types.is_numeric_dtype(drawn["time"])
    lines = drawn.groupby(list(series), sort=False).head(1) if series else drawn.head(1)
    colours: dict[tuple, str] = {}
    for (_, line), colour in zip(lines.iterrows(), cycle(COLOURS), strict=False):
        colours.setdefault(tuple(line[by]), colour)
    for key, colour in colours.items():
        curve = curves[(curves[by] == list(key)).all(axis=1) & curves["time"].isin(times)]
        ends = [times[0], *curve["time"]]
        places = ends if is_number else [times.index(end) for end in ends]
        ax.step(places, [1.0, *curve["estimate"]], where="post", color=colour, linestyle="--", linewidth=1.1)
    ax.plot([], [], color="grey", linestyle="--", label=name)
    legend_beside(ax, ax.get_legend_handles_labels()[0], ", ".join(series))


def profile(x: np.ndarray, drop: np.ndarray, allowed: float, name: str, level: str, ax: Any = None) -> Any:
    ax = new_axes(ax)
    ax.plot(x, -drop, color=COLOURS[0])
    ax.axhline(-allowed, color=COLOURS[1], linestyle="--", label=f"{level} limit")
    ax.set(
        xlabel=literal(name),
        ylabel="profile log-likelihood,\nless its maximum",
        ylim=(-2.2 * allowed, 0.1 * allowed),
    )
    legend_beside(ax, ax.get_legend_handles_labels()[0])
    return ax


def model_weights(table: pd.DataFrame, criterion: str, ax: Any = None) -> Any:
    ax, shown = new_axes(ax), table.head(MOST_MODELS)
    bars = ax.barh(range(len(shown)), shown["weight"], color=COLOURS[0])
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set_yticks(range(len(shown)), [literal(name) for name in shown["model"]])
    which = f"best {len(shown)} of {len(table)} models" if len(shown) < len(table) else "model"
    ax.set(
        xlabel=f"{criterion.upper().replace('CC', 'Cc')} weight",
        ylabel=which,
        xlim=(0, 1.1),
        ylim=(len(shown) - 0.4, -0.6),
    )
    return ax


def observed_against_expected(table: pd.DataFrame, ax: Any = None) -> Any:
    ax = new_axes(ax)
    for (kind, rows), colour, marker in zip(table.groupby("count", sort=False), COLOURS, MARKERS, strict=False):
        ax.plot(
            rows["expected"],
            rows["observed"],
            linestyle="",
            marker=marker,
            color=colour,
            alpha=0.75,
            label=kind,
            clip_on=False,
        )
    top = 1.08 * table[["observed", "expected"]].to_numpy().max()
    ax.plot([0, top], [0, top], color="grey", linewidth=0.8, zorder=0)
    # Counts have about the same spread everywhere on a square-root scale.
    scale = (lambda count: np.sqrt(np.maximum(count, 0))), np.square
    ax.set_xscale("function", functions=scale)
    ax.set_yscale("function", functions=scale)
    ticks = [tick for tick in np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel() if top / 60 < tick <= top]
    ax.set(
        xlabel="expected count",
        ylabel="observed count",
        xlim=(0, top),
        ylim=(0, top),
        xticks=[0, *ticks],
        yticks=[0, *ticks],
    )
    legend_beside(ax, ax.get_legend_handles_labels()[0])
    return ax

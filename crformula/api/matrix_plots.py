"""Tables with a row for each pair of states, drawn as matrices. Nothing here knows a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from crformula.plotting import legend_beside, literal, new_axes

# The most states whose cells have room for their limits, and for their estimates.
MOST_WITH_LIMITS = 5
MOST_WITH_ESTIMATES = 10
# The share of a cell that is left clear on each side of its panel.
GUTTER = 0.06


def shaded(table: pd.DataFrame, across: str, title: str, ax: Any = None) -> Any:
    """A cell for each `state` and each level of `across`, shaded by its estimate and labelled with its limits."""
    ax = new_axes(ax)
    rows, columns = _frame(ax, table, across, title)
    size = len(rows)
    values = np.full((len(rows), len(columns)), np.nan)
    for _, cell in table.iterrows():
        row, column = rows.index(cell["state"]), columns.index(cell[across])
        values[row, column] = cell["estimate"]
        if size <= MOST_WITH_ESTIMATES:
            ax.text(
                column,
                row,
                _label(cell, with_limits=size <= MOST_WITH_LIMITS),
                ha="center",
                va="center",
                color="white" if cell["estimate"] > 0.6 else "black",
                fontsize="medium" if size <= 3 else "small",
            )
        elif _is_doubtful(cell):
            ax.text(column, row, "*", ha="center", va="center", color="grey", fontsize="x-small")
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    if size > MOST_WITH_LIMITS:
        ax.figure.colorbar(image, ax=ax)
        if table["se"].isna().any():
            ax.set_xlabel(f"{ax.get_xlabel()}    (* confounded or on a boundary)")
    return ax


def panels(table: pd.DataFrame, across: str, title: str, draw: Callable[..., Any], ax: Any = None) -> Any:
    """A small plot for each `state` and each level of `across`, all on one scale. `draw(rows, ax=)` makes each."""
    ax = new_axes(ax)
    rows, columns = _frame(ax, table, across, title)
    entries: dict[str, Any] = {}
    legend_title = ""
    for (state, other), cells in table.groupby(["state", across], sort=False):
        row, column = rows.index(state), columns.index(other)
        bounds = [column - 0.5 + GUTTER, row - 0.5 + GUTTER, 1 - 2 * GUTTER, 1 - 2 * GUTTER]
        panel = draw(cells, ax=ax.inset_axes(bounds, transform=ax.transData))
        if legend := panel.get_legend():
            entries |= {line.get_label(): line for line in legend.legend_handles}
            legend_title = legend_title or legend.get_title().get_text()
            legend.remove()
        is_bottom = row == len(rows) - 1
        panel.set(ylim=(-0.05, 1.05), yticks=[0, 0.5, 1], ylabel="", xlabel=panel.get_xlabel() if is_bottom else "")
        panel.tick_params(labelsize="small", labelleft=column == 0, labelbottom=is_bottom)
        panel.grid(axis="y", color="0.92")
        panel.set_axisbelow(True)
        for line in panel.lines:
            line.set_markersize(3)
    # The panels' own scales take the bottom and the left.
    ax.tick_params(labelbottom=False, labeltop=True)
    ax.tick_params(axis="y", pad=24)
    heading = "to" if across == "tostate" else across
    ax.set_xticks(range(len(columns)), [f"{heading} {literal(state)}" for state in columns], rotation=0)
    ax.set_xlabel("")
    if entries:
        legend_beside(ax, list(entries.values()), legend_title)
    return ax


def _frame(ax: Any, table: pd.DataFrame, across: str, title: str) -> tuple[list, list]:
    """Axes with a unit for each state, and the first at the top. Gives the states of the rows and the columns."""
    rows = list(dict.fromkeys(table["state"]))
    present = list(dict.fromkeys(table[across]))
    columns = [state for state in dict.fromkeys([*rows, *present]) if state in present]
    size = "medium" if len(rows) <= MOST_WITH_ESTIMATES else "x-small"
    names = [literal(state) for state in columns]
    ax.set_xticks(range(len(columns)), names, fontsize=size, rotation=90 if sum(map(len, names)) > 40 else 0)
    ax.set_yticks(range(len(rows)), [literal(state) for state in rows], fontsize=size)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.set(ylabel="from state", xlabel="to state")
    if across != "tostate":
        ax.set(ylabel="true state", xlabel=across)
    ax.set_title(literal(title), fontsize="medium")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return rows, columns


def _is_doubtful(cell: pd.Series) -> bool:
    return bool(np.isnan(cell["se"]))


def _rounded(chance: float) -> str:
    """A rare move does not read as an impossible one."""
    return f"{chance:.3f}" if 0.0005 < min(chance, 1 - chance) < 0.01 else f"{chance:.2f}"


def _label(cell: pd.Series, with_limits: bool) -> str:
    estimate = "none" if np.isnan(cell["estimate"]) else _rounded(cell["estimate"])
    if not with_limits:
        return f"{estimate}*" if _is_doubtful(cell) else estimate
    note = cell.get("note", "")
    lines = [estimate]
    if note != "fixed" and np.isfinite(cell["lower"]):
        lines.append(f"{_rounded(cell['lower'])} to {_rounded(cell['upper'])}")
    if note == "fixed" or _is_doubtful(cell):
        lines.append(note.partition(":")[0])
    return "\n".join(lines)

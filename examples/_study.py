"""What the simulation studies share: the command line, the loop over surveys, summaries and the plot file."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import crformula as crf

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")
# Stands for an unbounded estimate: quantiles cannot interpolate next to infinity.
HUGE = 1e12
Survey = Callable[[np.random.Generator], pd.DataFrame]


def arguments(
    description: str, parts: list[str], paper: int, quick: int, quick_parts: list[str] | None = None, **counts: str
) -> argparse.Namespace:
    """Read the command line, and print the heading.

    Without a size, a study runs `quick` replicates of `quick_parts`. `counts` holds the help of its own options.
    """
    parser = argparse.ArgumentParser(description=description)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--replicates", type=int, metavar="N", help="the default is a quick look of a few seconds")
    size.add_argument("--paper", dest="replicates", action="store_const", const=paper, help=f"{paper} replicates")
    parser.add_argument("--only", nargs="+", choices=parts, help="run these parts alone")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes; the results do not depend on them")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER", help="where the plot goes")
    for name, text in counts.items():
        parser.add_argument(f"--{name}", type=int, default=0, metavar="N", help=text)
    args = parser.parse_args()
    if args.replicates is None:
        args.replicates, args.only = quick, args.only or quick_parts
    args.only = [part for part in parts if part in (args.only or parts)]
    if args.replicates < 2:
        parser.error("a Monte Carlo error needs two or more replicates")
    args.out.mkdir(parents=True, exist_ok=True)
    print(description.splitlines()[0])
    print(f"All data are simulated: {args.replicates} replicates of {', '.join(args.only)}.")
    print("+- is one Monte Carlo error." + " So few show only the layout: try --paper." * (args.replicates < 20))
    return args


def _one(survey: Survey, seed: list[int]) -> pd.DataFrame:
    with warnings.catch_warnings():
        # Whatever a fit would warn of is counted from its notes instead.
        warnings.simplefilter("ignore", crf.CRFormulaWarning)
        return survey(np.random.default_rng(seed))


def repeat(survey: Survey, name: str, args: argparse.Namespace, replicates: int | None = None) -> pd.DataFrame:
    """The rows of every replicate. Each has its own random stream, set by the seed, its number and `name`."""
    seeds = [[args.seed, at, *name.encode()] for at in range(replicates or args.replicates)]
    # A survey must call special.expit, not a bare expit: a ufunc imported by name may not reach the workers.
    tables = joblib.Parallel(args.jobs)(joblib.delayed(_one)(survey, seed) for seed in seeds)
    rows = pd.concat([table.assign(replicate=at) for at, table in enumerate(tables)], ignore_index=True)
    return rows.assign(note=rows["note"].fillna("") if "note" in rows else "")


def covers(rows: pd.DataFrame) -> pd.Series:
    """Whether each interval holds the truth. A missing interval does not."""
    return (rows["lower"] <= rows["truth"] + 1e-6) & (rows["truth"] - 1e-6 <= rows["upper"])


def with_error(rows: pd.DataFrame, statistic: Callable[[pd.DataFrame], float], digits: int = 1) -> str:
    """A statistic and its Monte Carlo error, which comes from resampling whole replicates."""
    places, rng = list(rows.groupby("replicate").indices.values()), np.random.default_rng(0)
    picks = rng.integers(len(places), size=(min(200, 5 * len(places)), len(places)))
    again = [statistic(rows.iloc[np.concatenate([places[at] for at in pick])]) for pick in picks]
    return f"{statistic(rows):.{digits}f} +- {pd.Series(again).std():.{digits}f}"


def mean_percent(rows: pd.DataFrame, shares: pd.Series) -> str:
    """The mean of `shares` in percent, with its Monte Carlo error. Rows of one replicate are not independent."""
    means = 100 * shares.groupby(rows["replicate"]).mean()
    return f"{means.mean():.1f} +- {means.sem():.1f}"


def ranked(rows: pd.DataFrame) -> pd.Series:
    """The estimates, with one that was withheld as unbounded put above all others."""
    return rows["estimate"].mask(rows["note"].str.contains("unbounded"), HUGE)


def sizes(rows: pd.DataFrame) -> dict[str, object]:
    """Estimates of one N, in percent of the truth. Their tail is too heavy for a mean, so these are quantiles."""
    values = pd.DataFrame({"replicate": rows["replicate"], "percent": 100 * ranked(rows) / rows["truth"]})
    limits = values["percent"].quantile([0.05, 0.95])
    return {
        "median": with_error(values, lambda part: part["percent"].median()),
        "5% to 95%": " to ".join(f"{limit:.0f}" if limit < 1e6 else "inf" for limit in limits),
        "over double %": mean_percent(rows, values["percent"] > 200),
        "coverage %": mean_percent(rows, covers(rows)),
        "withheld": int(rows["estimate"].isna().sum()),
    }


def logistic_shares(logits: np.ndarray) -> np.ndarray:
    """Shares whose running total is proportional to expit(logits), which is what the cumulative link fits."""
    total = 1 / (1 + np.exp(-logits))
    return np.diff(total, prepend=0) / total[-1]


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string()}")


def show_notes(rows: pd.DataFrame, by: list[str]) -> None:
    """Count the estimates that carry a note, and how many of them were withheld."""
    noted = rows[(rows["note"] != "") | rows["estimate"].isna()]
    counts = noted["estimate"].isna().groupby([noted[name] for name in [*by, "note"]], sort=False)
    if len(noted):
        show("Estimates with a note", counts.agg(estimates="size", withheld="sum"))
    else:
        print("\nNo estimate was withheld or carried a note.")


def boxes(ax: Axes, rows: pd.DataFrame, by: str, colours: Sequence[str], top: float | None = None) -> None:
    """Box plots of the estimates. With `top`, a number over each box counts those above it or withheld."""
    groups = ranked(rows).groupby(rows[by], sort=False)
    style = {"medianprops": {"color": "black"}, "flierprops": {"markersize": 2}, "widths": 0.6}
    drawn = ax.boxplot([values.dropna() for _, values in groups], patch_artist=True, **style)
    ax.set_xticks(range(1, len(groups) + 1), [name for name, _ in groups])
    for at, ((_, values), box, colour) in enumerate(zip(groups, drawn["boxes"], colours, strict=False), 1):
        box.set_facecolor(colour)
        if top and (hidden := (~(values <= top)).sum()):
            ax.text(at, top * 0.99, hidden, ha="center", va="top", fontsize="small", backgroundcolor="white")
    if top:
        ax.set_ylim(0, top)


def save(figure: Figure, args: argparse.Namespace, name: str) -> None:
    figure.savefig(args.out / f"{name}.png", dpi=130)
    print(f"\nPlot: {args.out / name}.png")

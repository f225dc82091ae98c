"""The parameters that a family offers."""

from dataclasses import dataclass
from typing import Literal

SPELLINGS = {
    "φ": "phi", "ϕ": "phi", "Φ": "phi", "Phi": "phi", "ψ": "psi", "Ψ": "psi", "Psi": "psi", "α": "alpha",
    "λ": "lambda", "Lambda": "lambda", "lambda_": "lambda", "π": "pi", "δ": "delta",
}  # fmt: skip


@dataclass(frozen=True)
class Parameter:
    """One real parameter.

    `hidden` names the fields of the hidden state that its formula may use. `axis` names the
    variables over which its values sum to one, and is empty for a plain probability or rate.
    `timing` says which interval goes with an occasion: the one after it, the one before it, or
    (None) that the parameter does not change with time at all.
    """

    name: str
    meaning: str
    start: float
    hidden: tuple[str, ...] = ()
    timing: Literal["after", "before"] | None = "after"
    between_periods: bool = False
    axis: tuple[str, ...] = ()
    default: str = "1"
    optional: bool = False
    rate: bool = False
    per_unit_time: bool = False
    # A rate per unit of time is a factor by which numbers grow, or else is added to such a factor.
    is_growth: bool = False
    # Parameters whose use brings an optional one in with them.
    needed_by: tuple[str, ...] = ()


def movement(hidden: tuple[str, ...], between_periods: bool = False) -> Parameter:
    return Parameter(
        "psi", "movement", 0.25, (*hidden, "state", "tostate"), between_periods=between_periods,
        axis=("state", "tostate"), default="0 + state:tostate",
    )  # fmt: skip


def first_state(hidden: tuple[str, ...], timing: Literal["before"] | None, optional: bool = False) -> Parameter:
    return Parameter(
        "alpha", "first state", 1.0, (*hidden, "state"), timing, axis=("state",), default="0 + state",
        optional=optional, needed_by=("error",),
    )  # fmt: skip


def recording(hidden: tuple[str, ...], n_states: int) -> list[Parameter]:
    """`delta` and `error`, for data that have states."""
    if n_states == 1:
        return []
    delta = Parameter("delta", "state is recorded", start=0.7, hidden=hidden, timing="before", optional=True)
    error = Parameter(
        "error", "state as it is recorded", start=0.1 / (n_states - 1), hidden=(*hidden, "recorded"), timing="before",
        axis=("state", "recorded"), default="0 + state:recorded", optional=True,
    )  # fmt: skip
    return [delta, error]


def class_shares(timing: Literal["before"] | None, between_periods: bool = False) -> Parameter:
    return Parameter(
        "pi", "share of each class", 1.0, ("mixture",), timing, between_periods, ("mixture",), "0 + mixture"
    )


def number_never_caught(by_period: bool, by_state: bool) -> Parameter:
    return Parameter(
        "f0", "number never caught", start=1.0, hidden=("state",) if by_state else (),
        timing="after" if by_period else None, between_periods=by_period, optional=True, rate=True,
    )  # fmt: skip


def emigration(hidden: tuple[str, ...]) -> Parameter:
    return Parameter(
        "emigration", "absence from a period", 0.25, (*hidden, "away"), between_periods=True, optional=True
    )

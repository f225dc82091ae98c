"""Averaging estimates over models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crformula.inference.estimates import BOUNDARY, CONFOUNDED, FIXED, Estimates
from crformula.inference.matching import matched_rows

# A note is passed on from models that hold at least this much of the weight.
WORTH_NOTING = 0.01


def average(parts: Sequence[Estimates], weights: np.ndarray) -> Estimates:
    """Weighted means, with SE = sqrt(sum of w (se^2 + (x - mean)^2)).

    A model with no estimate for a row is left out of it, with a note; if such models hold half the
    weight there is no average. An estimate on a boundary counts with an error of zero, as in MARK.
    """
    labels, rows = matched_rows([part.quantity for part in parts])
    value, se, notes = (
        np.array([getattr(part, name)[row] for part, row in zip(parts, rows, strict=True)])
        for name in ("value", "se", "notes")
    )
    usable = ~np.isnan(value) & (notes != CONFOUNDED)
    share = weights[:, None] * usable
    held = share.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(held > 0.5, share / held, np.nan)
    value = np.where(usable, value, 0.0)
    mean = (share * value).sum(axis=0)
    error = np.sqrt((share * (np.nan_to_num(se) ** 2 + (value - mean) ** 2)).sum(axis=0))
    merged = np.full(len(mean), "", object)
    for row in range(len(mean)):
        if len(set(notes[:, row])) == 1 and weights.sum() > 1 - 1e-9:
            merged[row] = notes[0, row]
            continue
        remarks = [
            f"{note} ({weight:.0%} of weight)"
            for note in dict.fromkeys(notes[:, row])
            if note and note != FIXED and (weight := weights[notes[:, row] == note].sum()) >= WORTH_NOTING
        ]
        if 1 - weights.sum() >= WORTH_NOTING:
            remarks.append(f"no estimate ({1 - weights.sum():.0%} of weight)")
        merged[row] = "; ".join(remarks)
    first = parts[0].quantity
    scales = {part.quantity.scale for part in parts}
    scale = scales.pop() if len(scales) == 1 else "logit" if first.is_probability else "log"
    floors = [
        part.quantity.floor[row] for part, row in zip(parts, rows, strict=True) if part.quantity.floor is not None
    ]
    quantity = replace(first, labels=labels, scale=scale, floor=np.min(floors, axis=0) if floors else None)
    return Estimates(quantity, mean, np.where(merged == BOUNDARY, np.nan, error), merged)

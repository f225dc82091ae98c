"""The starting shape of an estimated sigmoid.

The likelihood has a peak for each place where the data might be said to change, and no slope in the shape where the
sigmoid has no height. So a grid of fixed shapes is screened first, and the best of them are climbed.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from crformula.engine.optimize import maximize
from crformula.engine.surface import Peak
from crformula.formula.sigmoids import sigmoids_in
from crformula.likelihood.objective import Likelihood
from crformula.likelihood.shapes import Shape

# How many centres are screened. Above so much work (operations x coefficients) there are fewer.
MANY_CENTERS, FEW_CENTERS, MUCH_WORK = 120, 16, 20_000_000
# The scales, as shares of the range of x. A step between neighbouring centres is tried too.
SCALES = (1 / 60, 1 / 25, 1 / 10, 1 / 3)
PEAKS_OF_A_SCALE, MOST_CLIMBS = 3, 8
# Shapes that are screened this far below the best, in log-likelihood, are not climbed.
HOPELESS = 6.0


def start_with_best_shapes(likelihood: Likelihood) -> np.ndarray:
    """The default start, or with estimated sigmoids the best optimum that a search of their shapes finds."""
    shapes = likelihood.model.designs.shapes
    if not shapes:
        return likelihood.start
    best = Peak(likelihood.start, -np.inf, converged=False, iterations=0)
    # The best shape of one may depend on another's, so several are gone through twice.
    for shape in shapes if len(shapes) == 1 else [*shapes, *shapes]:
        for start in _promising(likelihood, shape, best.theta):
            in_this_shape = maximize(likelihood, start, _directions(likelihood))
            peak = maximize(likelihood, in_this_shape.theta, likelihood.basis, rival=best)
            best = max(best, peak, key=lambda each: each.llf)
    return best.theta


def llf_of_a_line(likelihood: Likelihood, shape: Shape, theta: np.ndarray) -> float:
    """The best fit with this sigmoid so gentle that it is straight to 1 part in 500."""
    return _llf_in_shape(likelihood, shape, theta, center=shape.start[0], scale=2 * shape.span)


def llf_of_a_step(likelihood: Likelihood, shape: Shape, theta: np.ndarray) -> float:
    """The best fit with a step in one of the three gaps between values of x that are nearest the centre."""
    gaps = np.diff(shape.values)
    middles = shape.values[:-1] + gaps / 2
    nearest = np.argsort(np.abs(middles - theta[shape.first]))[:3]
    return max(_llf_in_shape(likelihood, shape, theta, center=middles[at], scale=gaps[at] / 40) for at in nearest)


def _llf_in_shape(likelihood: Likelihood, shape: Shape, theta: np.ndarray, *, center: float, scale: float) -> float:
    start = theta.copy()
    start[shape.block] = center, np.log(scale)
    return maximize(likelihood, start, _directions(likelihood)).llf


def _directions(likelihood: Likelihood, also_held: Sequence[int] = ()) -> np.ndarray:
    """Those that leave every shape, and some other coefficients, as they are."""
    held = [*(at for shape in likelihood.model.designs.shapes for at in np.r_[shape.block]), *also_held]
    rows = likelihood.basis[held]
    return likelihood.basis @ linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _promising(likelihood: Likelihood, shape: Shape, theta: np.ndarray) -> list[np.ndarray]:
    """Starts at the shapes with the highest score statistics, from the fit in which this sigmoid has no height."""
    flat = theta.copy()
    flat[shape.heights] = 0.0
    if not np.isfinite(likelihood.value(flat)):
        flat = likelihood.start
    flat = maximize(likelihood, flat, _directions(likelihood, shape.heights.tolist())).theta
    directions = _directions(likelihood)

    def shaped(center: float, scale: float) -> np.ndarray:
        start = flat.copy()
        start[shape.block] = center, np.log(scale)
        return start

    peaks: list[tuple[int, float, np.ndarray]] = []
    for scale, centers in _grid(shape, likelihood.tape.n_operations * len(theta)):
        gains = np.array([_gain(likelihood, shaped(center, scale), directions) for center in centers])
        padded = np.pad(gains, 1, constant_values=-np.inf)
        tops = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
        tops = tops[np.argsort(-gains[tops])][:PEAKS_OF_A_SCALE]
        peaks += [(rank, gains[at], shaped(centers[at], scale)) for rank, at in enumerate(tops)]
    highest = max((gain for _, gain, _ in peaks), default=0.0)
    # The best of each scale is always climbed, since a score statistic is rough where the effect is strong.
    hopeful = [peak for peak in peaks if peak[0] == 0 or peak[1] > highest - HOPELESS]
    hopeful.sort(key=lambda peak: (peak[0] > 0, -peak[1]))
    starts = [start for _, _, start in hopeful[:MOST_CLIMBS]] + [shaped(*_as_written(likelihood, shape))]
    return [start for start in starts if np.isfinite(likelihood.value(start))]


def _as_written(likelihood: Likelihood, shape: Shape) -> tuple[float, float]:
    """The centre and scale that the term would have without estimate=True."""
    sigmoids = sigmoids_in(likelihood.model.designs.of[shape.parameter])
    written = next(sigmoid for label, sigmoid in sigmoids if label == shape.label and sigmoid.is_estimated)
    return written.start


def _grid(shape: Shape, work: int) -> list[tuple[float, np.ndarray]]:
    """Each scale with its centres. Sharp shapes go on and between the values of x, and gentle ones beyond them too."""
    values, most = shape.values, MANY_CENTERS if work < MUCH_WORK else FEW_CENTERS
    places = np.linspace(0, len(values) - 1, min(2 * len(values) - 1, most))
    centers = np.interp(places, np.arange(len(values)), values)
    grid = [(float(np.median(np.diff(centers))) / 4, centers[1:-1])]
    for scale in shape.span * np.array(SCALES):
        count = min(int(shape.span / scale) + 5, most)
        grid.append((scale, np.linspace(values[0] - 2 * scale, values[-1] + 2 * scale, count)))
    return grid


def _gain(likelihood: Likelihood, theta: np.ndarray, directions: np.ndarray) -> float:
    """What a Newton step promises."""
    _, gradient, hessian = likelihood.derivatives(theta, directions)
    if not (np.isfinite(gradient).all() and np.isfinite(hessian).all()):
        return -np.inf
    sizes, axes = np.linalg.eigh(-hessian)
    return float(np.sum((gradient @ axes) ** 2 / (np.abs(sizes) + 1e-3)) / 2)

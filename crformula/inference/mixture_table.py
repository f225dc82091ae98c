"""The test that some rows of a table are mixtures of the others (Pradel, Wintrebert and Gimenez 2003).

An animal that was missed is in some state, so its future is a mixture of the futures of the animals
released in each state. Those are the *bases*.
"""

import numpy as np
from scipy import optimize, special

from crformula.inference.two_way import LEAST_EXPECTED, NO_TEST, TableTest, absorb_thinnest, is_sparse, weakest_cell

_N_STARTS = 12
_EM_STEPS = 100
_TINY = 1e-12


def mixture_test(mixtures: np.ndarray, bases: np.ndarray) -> TableTest:
    """Pearson's statistic over all the rows, on (mixtures) x (columns - bases) degrees of freedom."""
    n_bases = len(bases)
    # A state that nobody came back from may hold missed animals, whose future is then unknown.
    if not (n_bases and bases.any(axis=1).all() and mixtures.any()):
        return NO_TEST
    table = _pooled(np.vstack([mixtures, bases]), n_bases)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    df = (len(table) - n_bases) * (table.shape[1] - n_bases)
    if df <= 0:
        return NO_TEST
    expected = fitted_counts(table[:-n_bases], table[-n_bases:])
    return TableTest.chi_squared(((table - expected) ** 2 / expected).sum(), df, is_sparse(table))


def _pooled(table: np.ndarray, n_bases: int) -> np.ndarray:
    """Merge columns, or mixtures, while a cell is weak. One mixture stays, and one column more than there are bases."""
    while True:
        n_mixtures, has_spare_column = len(table) - n_bases, table.shape[1] > n_bases + 1
        # Bases are never merged, so only merging columns can help their cells.
        row, column = weakest_cell(table, None if has_spare_column else n_mixtures)
        if table[row].sum() * table[:, column].sum() >= LEAST_EXPECTED * table.sum():
            return table
        has_spare_row = row < n_mixtures and n_mixtures > 1
        if has_spare_column and (not has_spare_row or table[row].mean() > table[:, column].mean()):
            table = absorb_thinnest(table.T, column).T
        elif has_spare_row:
            table = absorb_thinnest(table, row, n_mixtures)
        else:
            return table


def fitted_counts(mixtures: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """The counts of the mixtures and then the bases, by maximum likelihood.

    The likelihood can have several peaks. EM takes several starts towards theirs, and as it then crawls,
    BFGS finishes the best. It works on the square roots of counts, which have equal information and no bounds.
    """
    observed, released = np.vstack([mixtures, bases]), bases.sum(axis=1, keepdims=True)
    members, futures = _best_start(mixtures, bases)

    def unpacked(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = roots**2
        weights = counts[: members.size].reshape(members.shape) / released.T
        return np.vstack([weights, np.eye(len(bases))]), counts[members.size :].reshape(bases.shape)

    def poisson_deviance(roots: np.ndarray) -> tuple[float, np.ndarray]:
        # Poisson counts have the multinomial's optimum, where each row sums to its total of its own accord.
        weights, base_counts = unpacked(roots)
        expected = weights @ base_counts + _TINY
        slope = 1 - observed / expected
        by_member = slope[: len(mixtures)] @ base_counts.T / released.T
        gradient = 2 * roots * np.concatenate([by_member.ravel(), (weights.T @ slope).ravel()])
        return special.kl_div(observed, expected).sum(), gradient

    # A root of zero has no slope, so each starts a little way off.
    start = np.sqrt(np.concatenate([members.ravel(), (released * futures).ravel()]) + 1e-3)
    found = optimize.minimize(poisson_deviance, start, jac=True, method="L-BFGS-B", tol=1e-13)
    weights, base_counts = unpacked(found.x)
    return weights @ base_counts + _TINY


def _best_start(mixtures: np.ndarray, bases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many of each mixture belong to each base, and each base's chance of each column."""
    rng = np.random.default_rng(0)
    members = rng.dirichlet(np.full(len(bases), 0.5), (_N_STARTS, len(mixtures))) * mixtures.sum(axis=1)[:, None]
    futures = (bases + 0.5) / (bases + 0.5).sum(axis=1, keepdims=True)
    for _ in range(_EM_STEPS):
        ratio = mixtures / (members @ futures + _TINY)
        counts = bases + futures * (members.swapaxes(-1, -2) @ ratio)
        members = members * (ratio @ futures.swapaxes(-1, -2))
        futures = counts / counts.sum(axis=-1, keepdims=True)
    llf = special.xlogy(mixtures, members @ futures).sum(axis=(1, 2)) + special.xlogy(bases, futures).sum(axis=(1, 2))
    return members[llf.argmax()], futures[llf.argmax()]

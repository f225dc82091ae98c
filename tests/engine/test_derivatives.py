"""The engine's shortcuts change no answer: each is compared with the same work done without it."""

import numpy as np
import pandas as pd
import pytest

import crformula as crf
from crformula.engine import batches, grouping, segments, tape
from crformula.engine.grouping import distinct_rows, packed
from crformula.formula.matrix import Matrix, decomposed


def birds(n, n_occasions, symbols="01"):
    rng = np.random.default_rng(3)
    codes = rng.integers(1, len(symbols), (n, n_occasions)) * (rng.random((n, n_occasions)) < 0.4)
    frame = pd.DataFrame({"ch": ["".join(row) for row in np.array(list(symbols))[codes]]})
    frame["site"], frame["mass"] = [f"s{k}" for k in rng.integers(0, 12, n)], rng.normal(20, 2, n).round(1)
    return frame[codes[:, :-1].any(axis=1)]


MODELS = {
    "sites": lambda: crf.cjs("phi ~ time + mass; p ~ time + site", birds(400, 14)),
    "states": lambda: crf.cjs("phi ~ state; p ~ state + time", birds(600, 12, "0ABCD")),
    "long": lambda: crf.cjs("phi ~ Time; p ~ 1", birds(150, 60)),
    "classes": lambda: crf.closed("p ~ time", birds(300, 10), heterogeneity="logit-normal"),
}


def somewhere(model):
    likelihood = model._likelihood
    step = np.random.default_rng(0).normal(0, 0.05, len(likelihood.start))
    return likelihood, likelihood.start + likelihood.basis @ step


@pytest.mark.parametrize("name", MODELS)
def test_the_hessian_is_the_slope_of_the_gradient(name, monkeypatch):
    monkeypatch.setattr(tape, "OPERATIONS_PER_SLICE", 2000)
    monkeypatch.setattr(segments, "LONG", 10)
    monkeypatch.setattr(segments, "OPERATIONS_PER_JOB", 50)
    likelihood, theta = somewhere(MODELS[name]())
    basis = likelihood.basis
    slopes = [[likelihood.slope(theta + step * way, basis)[1] for way in basis.T] for step in (1e-5, -1e-5)]
    hessian = likelihood.derivatives(theta, basis)[2]
    np.testing.assert_allclose(hessian, np.subtract(*slopes) / 2e-5, atol=1e-7 * np.abs(hessian).max())


@pytest.mark.parametrize("name", MODELS)
def test_histories_give_together_what_they_give_alone(name, monkeypatch):
    together, theta = somewhere(MODELS[name]())
    monkeypatch.setattr(batches, "REQUESTS_PER_PROGRAM", 1)
    monkeypatch.setattr(batches, "REQUESTS_WITH_KNOTS", 1)
    alone = MODELS[name]()._likelihood
    assert alone.tape.n_operations > together.tape.n_operations
    for one, other in zip(*(each.by_animal(theta, together.basis) for each in (together, alone)), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


CHAINS = MODELS | {
    "ages": lambda: crf.stopover("phi ~ Age; p ~ state", birds(50, 12, "0AB")),
    "periods": lambda: crf.robust("p ~ period; emigration ~ 1", crf.read(birds(50, 12), periods=[4, 4, 4])),
    "fixed": lambda: crf.popan("phi ~ time", birds(50, 6), fixed={"phi": {"time == 2": 0.9}, "p": 0.4}),
    "lost": lambda: crf.popan("p ~ mass", birds(50, 7).assign(freq=lambda f: np.where(f.index % 4, 1, -1)),
                              likelihood="conditional"),
}  # fmt: skip


@pytest.mark.parametrize("name", CHAINS)
def test_joined_layers_give_what_separate_ones_do(name, monkeypatch):
    monkeypatch.setattr(batches, "WORTH_FUSING", np.inf)
    separate, theta = somewhere(CHAINS[name]())
    expected = separate.derivatives(theta, separate.basis)
    monkeypatch.setattr(batches, "WORTH_FUSING", 0)
    joined = CHAINS[name]()._likelihood
    assert joined.model.designs.names == separate.model.designs.names
    assert joined.tape.n_operations < separate.tape.n_operations
    for one, other in zip(joined.derivatives(theta, separate.basis), expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-9)


def test_threads_may_share_the_directions_of_one_program(monkeypatch):
    likelihood, theta = somewhere(MODELS["states"]())
    monkeypatch.setattr(tape, "OPERATIONS_PER_SLICE", 100)
    found = []
    for count in ("1", "2"):
        monkeypatch.setenv("CRFORMULA_THREADS", count)
        found.append(likelihood.derivatives(theta, likelihood.basis)[2])
    np.testing.assert_allclose(*found, rtol=1e-12, atol=1e-12)


def test_a_model_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(batches, "memory_limit", lambda: 1_000_000)
    with pytest.raises(crf.DataError, match="too large for these data"):
        crf.closed("p ~ time", birds(1000, 20), heterogeneity="logit-normal")


def test_packed_codes_sort_as_the_codes_do():
    codes = np.random.default_rng(0).integers(-3, 2, (500, 23)).astype(np.int8)[np.arange(900) % 500]
    for one, other in zip(distinct_rows(packed(codes), 900), distinct_rows(codes.T, 900), strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_runs_are_matched_only_with_equal_ones(hashes_collide, monkeypatch):
    if hashes_collide:
        monkeypatch.setattr(grouping, "_hashes", lambda rows, starts: np.zeros(len(starts), int))
    rng = np.random.default_rng(0)
    runs = [sorted(rng.integers(-1, 1, (length, 2)).tolist()) for length in rng.integers(1, 4, 200)]
    match = grouping.first_equal_runs(np.concatenate(runs), np.cumsum([0, *map(len, runs)]))
    assert [runs[at] for at in match] == runs and (match[match] == match).all()
    assert (match.tolist() == [runs.index(run) for run in runs]) != hashes_collide


def test_condensed_rows_keep_the_cross_products():
    rng = np.random.default_rng(0)
    features = np.column_stack([np.ones(9000), rng.normal(size=(9000, 3))])
    used = np.arange(4) >= rng.integers(0, 5, (9000, 1))
    used[:50] = rng.random((50, 4)) < 0.5
    features[~used.any(axis=1), 1:] = np.nan
    cell, column = np.repeat(np.arange(4), 2), np.array([0, 1, 0, 1, 2, 1, 0, 2])
    feature = np.array([0, 1] * 3 + [2, 3])
    matrix = Matrix(cell, column, feature, rng.normal(size=8), features, 4, 3)
    few, rows = matrix.condensed(used), matrix.rows(*np.nonzero(used))[:, :-1]
    assert len(few) <= 8
    np.testing.assert_allclose(few.T @ few, rows.T @ rows, atol=1e-8)


@pytest.mark.parametrize("n_cells", [1, 3, 12])
@pytest.mark.parametrize("apart", [1.0, 1e-3, 1e-7, 0.0])
def test_condensed_rows_keep_the_rank_however_near_to_aliasing(n_cells, apart):
    rng = np.random.default_rng(1)
    x, site = rng.normal(20, 2, 9000), rng.integers(0, 9, 9000)
    columns = [np.ones(9000), x, x + apart * rng.normal(size=9000), *(site == at for at in range(1, 10))]
    features, used = np.column_stack(columns), rng.random((9000, n_cells)) < 0.7
    cell, column = np.divmod(np.arange(n_cells * 12), 12)
    matrix = Matrix(cell, column, column, np.repeat(rng.uniform(1, 2, n_cells), 12), features, n_cells, 12)
    rows = matrix.rows(*np.nonzero(used))[:, :-1]
    kept, triangle = decomposed(matrix.condensed(used))
    assert kept.tolist() == [at for at in range(11) if at != 2 or apart]
    scaled = rows[:, kept] @ np.linalg.inv(triangle)
    np.testing.assert_allclose(scaled.T @ scaled, np.eye(len(kept)), atol=1e-5)

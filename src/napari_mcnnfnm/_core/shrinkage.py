"""Takes the NNFN proximal step on a batch of 16 groups, through their Gram matrices."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from .._base.boxes import Array
from .eigen import Solver, make_solver, solve_above_floor
from .jit import step
from .memory import round_up, scratch
from .simd import (
    LANES,
    NATIVE,
    WIDE,
    Vector,
    at,
    fma,
    like,
    load,
    load_native,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    transpose,
    where,
)

# A float32 Gram matrix blurs its eigenvalues by about 1e-7 of its trace. Past this ratio of the
# trace to the eigenvalues that matter, the blur nears 1% of them and the group takes float64.
SINGLE_PRECISION_RANGE = 3e4


class Batch(NamedTuple):
    """Work space for 16 groups of M patches with d values. Padding stays zero."""

    columns: Array  # (padded d, padded M): One group, transposed.
    grams: Array  # (16, padded M squared + 16): The padding spreads the rows over the cache.
    threshold: Array  # (16,): Tau, or infinity for a lane that is not in use.
    offset: Array  # (16,): The paper's b, which is added to the singular values that stay.
    gains: Array  # (M, 16): Each shrunk singular value, divided by the original one.
    projections: Array  # (M, 64)
    solver: Solver


def make_batch(size: int, length: int, dtype: npt.DTypeLike) -> Batch:
    rows, columns = round_up(size, NATIVE), round_up(length, WIDE)
    return Batch(
        scratch((columns, rows), dtype),
        scratch((LANES, rows * rows + LANES), dtype),
        np.full(LANES, np.inf, dtype),
        scratch((LANES,), dtype),
        scratch((size, LANES), dtype),
        scratch((size, WIDE), dtype),
        make_solver(size, dtype),
    )


@step
def transpose_all(source: Array, target: Array) -> None:
    for row in range(0, source.shape[0], NATIVE):
        for column in range(0, source.shape[1], NATIVE):
            transpose(source, (row, column), target, (column, row))


@step
def gram(columns: Array, length: int, out: Array) -> float:
    """Write the lower triangle of Y Y', flat, from `length` rows of Y' (d, M); return its trace."""
    pitch = columns.shape[1]
    for i in range(0, pitch, 8):
        for j in range(0, i + 1, NATIVE):
            a = b = c = d = e = f = g = h = like(load_native(columns, (0, 0)), 0)
            for k in range(length):
                row = load_native(columns, (k, j))
                a, b = fma(at(columns, (k, i)), row, a), fma(at(columns, (k, i + 1)), row, b)
                c, d = fma(at(columns, (k, i + 2)), row, c), fma(at(columns, (k, i + 3)), row, d)
                e, f = fma(at(columns, (k, i + 4)), row, e), fma(at(columns, (k, i + 5)), row, f)
                g, h = fma(at(columns, (k, i + 6)), row, g), fma(at(columns, (k, i + 7)), row, h)
            sums = (a, b, c, d, e, f, g, h)
            for k in range(8):
                store(out, (i + k) * pitch + j, sums[k])
    trace = 0.0
    for i in range(pitch):
        trace += at(out, i * pitch + i)
    return trace


@step
def nnfn_gains(
    gains: Array, count: int, tau: Vector, alpha: float, offset: Vector, cap: float
) -> None:
    """Replace singular values v (count, 16) by v' / v, at most `cap`.

    With z = max(v - tau, 0), v' = (1 + alpha tau / |z|) z + offset where z > 0, and 0 elsewhere.
    Without offset and cap, that is the proximal operator of tau (|v|_1 - alpha |v|_2).
    """
    squares = like(tau, 1e-30)
    for k in range(count):
        z = maximum(load(gains, (k, 0)) - tau, 0)
        squares = fma(z, z, squares)
    boost = 1 + alpha * tau / sqrt(squares)
    for k in range(count):
        v = load(gains, (k, 0))
        store(gains, (k, 0), where(v > tau, minimum(fma(boost, v - tau, offset) / v, cap), 0))


@step
def decompose(batch: Batch, alpha: float) -> None:
    """Compute each lane's singular vectors and gains from its Gram matrix, threshold and offset."""
    solver, pitch = batch.solver, batch.columns.shape[1]
    for i in range(len(batch.gains)):
        for j in range(i * pitch, i * pitch + i + 1, NATIVE):
            for lane in range(0, LANES, NATIVE):
                transpose(batch.grams, (lane, j), solver.matrix, (j, lane))
    tau = load(batch.threshold, 0)
    store(solver.floor, 0, tau * tau)
    most = solve_above_floor(solver)
    for k in range(most):
        value = sqrt(load(solver.values, k * LANES))
        store(batch.gains, (k, 0), where(load(solver.counts, 0) > k, value, 0))
    nnfn_gains(batch.gains, most, tau, alpha, load(batch.offset, 0), 1.0)


@step
def subtract_shrunk(batch: Batch, lane: int, group: Array) -> None:
    """Leave in a lane's `group` only what shrinkage takes from it: Y - V diag(gains) V' Y."""
    vectors, projections = batch.solver.vectors, batch.projections
    size, count = len(batch.gains), int(batch.solver.counts[lane])
    for column in range(0, group.shape[1] if count else 0, WIDE):
        for k in range(count):
            block, place = k >> 2, (k & 3) * LANES + lane
            sums = like(load_wide(group, (0, 0)), 0)
            for m in range(size):
                sums = fma(at(vectors, (block, m, place)), load_wide(group, (m, column)), sums)
            store(projections, (k, 0), sums * -batch.gains[k, lane])
        for m in range(size):
            rest = load_wide(group, (m, column))
            for k in range(count):
                entry = at(vectors, (k >> 2, m, (k & 3) * LANES + lane))
                rest = fma(entry, load_wide(projections, (k, 0)), rest)
            store(group, (m, column), rest)

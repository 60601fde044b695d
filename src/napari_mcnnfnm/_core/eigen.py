"""Finds the largest eigenpairs of 16 symmetric matrices at once, one in each vector lane.

Shrinkage needs only the eigenvalues above its threshold, and they are few. So each matrix is made
tridiagonal, those values are found by bisection, and their vectors by inverse iteration (Golub and
Van Loan, "Matrix Computations", chapter 8). Every loop has a fixed length for a given lane, so no
result depends on the other matrices of the batch.
"""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from .._base.boxes import Array
from .jit import step
from .memory import round_up, scratch
from .simd import (
    LANES,
    NATIVE,
    WIDE,
    Vector,
    fma,
    fold,
    like,
    load,
    load_wide,
    magnitude,
    maximum,
    repeat,
    sqrt,
    store,
    where,
)

_TINY = 1e-30


class Solver(NamedTuple):
    """Work space for matrices of order n. A last axis of 16 holds the lanes."""

    # (n * pitch, 16): Entry (i, j <= i) is in row i * pitch + j. The reflectors replace it.
    matrix: Array
    diagonal: Array  # (n, 16)
    beside: Array  # (n + 1, 16): The tridiagonal's entries (i, i - 1), with zeros at both ends.
    factors: Array  # (5, n + 1, 16): The factors of the shifted tridiagonal.
    work: Array  # (n + 2, 16)
    starts: Array  # (n, n): Fixed pseudo-random start vectors.
    floor: Array  # (16,): The eigenvalues above this are wanted.
    counts: Array  # (16,): How many such eigenvalues there are.
    values: Array  # (n * 16,): The k-th largest value is at k * 16 + lane.
    vectors: Array  # (n / 4, n, 64): Entry i of vector k is at [k // 4, i, k % 4 * 16 + lane].
    halvings: int  # The steps of bisection, which starts from a ratio of at most 1 / resolution.
    resolution: float  # Eigenvalues below this share of the trace are rounding errors.


def make_solver(order: int, dtype: npt.DTypeLike) -> Solver:
    pitch = round_up(order, NATIVE)
    single = np.dtype(dtype) == np.float32
    return Solver(
        scratch((pitch * pitch, LANES), dtype),
        scratch((order, LANES), dtype),
        scratch((order + 1, LANES), dtype),
        scratch((5, order + 1, LANES), dtype),
        scratch((order + 2, LANES), dtype),
        np.sin(np.arange(1.0, order * order + 1) ** 2).reshape(order, order).astype(dtype),
        scratch((LANES,), dtype),
        scratch((LANES,), dtype),
        scratch((pitch * LANES,), dtype),
        scratch((pitch // 4, order, WIDE), dtype),
        16 if single else 28,
        2e-7 if single else 1e-15,
    )


@step
def _scale_to_unit_trace(matrix: Array, order: int, pitch: int) -> Vector:
    trace = like(load(matrix, (0, 0)), _TINY)
    for i in range(order):
        trace += load(matrix, (i * pitch + i, 0))
    scale = 1.0 / trace
    for i in range(order):
        for j in range(i * pitch, i * pitch + i + 1):
            store(matrix, (j, 0), load(matrix, (j, 0)) * scale)
    return trace


@step
def _reflect_both_sides(matrix: Array, size: int, pitch: int, work: Array) -> None:
    """Set A = (I - u u') A (I - u u') on the leading square, with u in row `size`."""
    u = size * pitch
    zero = like(load(work, (0, 0)), 0)
    for i in range(size):  # This computes work = A u from the lower triangle.
        u_i, row = load(matrix, (u + i, 0)), i * pitch
        product = load(matrix, (row + i, 0)) * u_i
        for j in range(i):
            entry = load(matrix, (row + j, 0))
            product = fma(entry, load(matrix, (u + j, 0)), product)
            store(work, (j, 0), fma(entry, u_i, load(work, (j, 0))))
        store(work, (i, 0), product)
    half = zero
    for i in range(size):
        half = fma(load(work, (i, 0)), load(matrix, (u + i, 0)), half)
    half *= -0.5
    for i in range(size):
        u_i, row = load(matrix, (u + i, 0)), i * pitch
        w_i = fma(half, u_i, load(work, (i, 0)))
        store(work, (i, 0), w_i)
        for j in range(i + 1):
            entry = fma(-u_i, load(work, (j, 0)), load(matrix, (row + j, 0)))
            store(matrix, (row + j, 0), fma(-w_i, load(matrix, (u + j, 0)), entry))


@step
def _tridiagonalise(matrix: Array, pitch: int, diagonal: Array, beside: Array, work: Array) -> None:
    """Apply Householder's reduction from the last row up.

    Row i keeps its reflector, of length sqrt 2.
    """
    for i in range(len(diagonal) - 1, 0, -1):
        row = i * pitch
        last = load(matrix, (row + i - 1, 0))
        squares = like(last, 0)
        for j in range(row, row + i):
            squares = fma(load(matrix, (j, 0)), load(matrix, (j, 0)), squares)
        length = where(last > 0, -sqrt(squares), sqrt(squares))
        scale = where(squares > _TINY, 1.0 / sqrt(squares - last * length), 0)
        store(matrix, (row + i - 1, 0), last - length)
        for j in range(row, row + i):
            store(matrix, (j, 0), load(matrix, (j, 0)) * scale)
        store(diagonal, (i, 0), load(matrix, (row + i, 0)))
        store(beside, (i, 0), length)
        _reflect_both_sides(matrix, i, pitch, work)
    store(diagonal, (0, 0), load(matrix, (0, 0)))


@step
def _count_above(diagonal: Array, beside: Array, shift: Vector) -> Vector:
    """Count the eigenvalues above each of four shifts, with a Sturm sequence."""
    pivot, count = like(shift, 1), like(shift, 0)
    for i in range(len(diagonal)):
        coupling = repeat(fma(load(beside, (i, 0)), load(beside, (i, 0)), _TINY))
        pivot = repeat(load(diagonal, (i, 0))) - shift - coupling / pivot
        count = where(pivot < 0, count, count + 1)
    return count


@step
def _bisect(solver: Solver, first: int, floor: Vector) -> None:
    """Find eigenvalues `first` to `first + 3`, by halving their intervals on a log scale."""
    for k in range(first, first + 4):
        store(solver.values, k * LANES, like(floor, k))
    rank = load_wide(solver.values, first * LANES)
    low = repeat(floor)
    high = like(low, 1.001)
    for _ in range(solver.halvings):
        middle = sqrt(low * high)
        above = _count_above(solver.diagonal, solver.beside, middle) > rank
        low, high = where(above, middle, low), where(above, high, middle)
    store(solver.values, first * LANES, (low + high) * 0.5)


@step
def _factorise(
    diagonal: Array, beside: Array, shift: Vector, least: Vector, factors: Array
) -> None:
    """Factorise T - shift by Gaussian elimination with row exchanges. No pivot is below `least`."""
    head, second = load(diagonal, (0, 0)) - shift, load(beside, (1, 0))
    order = len(diagonal)
    for i in range(order):
        following = min(i + 1, order - 1)
        below = load(beside, (i + 1, 0))
        middle, right = load(diagonal, (following, 0)) - shift, load(beside, (following + 1, 0))
        lead = magnitude(below) - magnitude(head)
        swap = lead > 0
        pivot = where(swap, below, head)
        inverse = 1.0 / where(magnitude(pivot) < least, least, pivot)
        multiplier = -where(swap, head, below) * inverse
        upper, farther = where(swap, middle, second), where(swap, right, 0)
        store(factors, (0, i, 0), inverse)
        store(factors, (1, i, 0), -upper * inverse)
        store(factors, (2, i, 0), -farther * inverse)
        store(factors, (3, i, 0), multiplier)
        store(factors, (4, i, 0), lead)
        head = fma(multiplier, upper, where(swap, second, middle))
        second = fma(multiplier, farther, where(swap, 0, right))


@step
def _solve(factors: Array, x: Array) -> None:
    """Set x = (T - shift)^-1 x."""
    order = len(x) - 2
    carried = load(x, (0, 0))
    for i in range(order):
        swap, below = load(factors, (4, i, 0)) > 0, load(x, (i + 1, 0))
        top = where(swap, below, carried)
        carried = fma(load(factors, (3, i, 0)), top, where(swap, carried, below))
        store(x, (i, 0), top * load(factors, (0, i, 0)))
    near = far = like(carried, 0)
    for i in range(order - 1, -1, -1):
        value = fma(load(factors, (2, i, 0)), far, load(x, (i, 0)))
        near, far = fma(load(factors, (1, i, 0)), near, value), near
        store(x, (i, 0), near)


@step
def _orthonormalise(x: Array, vectors: Array, earlier: int) -> None:
    """Make x a unit vector orthogonal to the earlier ones, which separates equal eigenvalues."""
    order = len(x) - 2
    squares = like(load(x, (0, 0)), _TINY)
    for block in range((earlier + 3) // 4):
        overlap = repeat(like(squares, 0))
        for i in range(order):
            overlap = fma(load_wide(vectors, (block, i, 0)), repeat(load(x, (i, 0))), overlap)
        for i in range(order):
            store(x, (i, 0), load(x, (i, 0)) - fold(overlap * load_wide(vectors, (block, i, 0))))
    for i in range(order):
        squares = fma(load(x, (i, 0)), load(x, (i, 0)), squares)
    scale = 1.0 / sqrt(squares)
    for i in range(order):
        store(x, (i, 0), load(x, (i, 0)) * scale)


@step
def _find_vector(solver: Solver, k: int) -> None:
    x, value = solver.work, load(solver.values, k * LANES)
    _factorise(solver.diagonal, solver.beside, value, value * solver.resolution, solver.factors)
    for i in range(len(solver.diagonal)):
        store(x, (i, 0), like(value, solver.starts[k, i]))
    for _ in range(2):
        _solve(solver.factors, x)
        _orthonormalise(x, solver.vectors, k)
    for i in range(len(solver.diagonal)):
        store(solver.vectors, (k // 4, i, k % 4 * LANES), load(x, (i, 0)))


@step
def _undo_reflections(matrix: Array, pitch: int, vectors: Array) -> None:
    """Turn four eigenvectors (n, 64) of the tridiagonal into those of the matrix."""
    for i in range(1, len(vectors)):
        overlap = like(load_wide(vectors, (0, 0)), 0)
        for j in range(i):
            u_j = repeat(load(matrix, (i * pitch + j, 0)))
            overlap = fma(-u_j, load_wide(vectors, (j, 0)), overlap)
        for j in range(i):
            u_j = repeat(load(matrix, (i * pitch + j, 0)))
            store(vectors, (j, 0), fma(overlap, u_j, load_wide(vectors, (j, 0))))


@step
def solve_above_floor(solver: Solver) -> int:
    """Fill `counts`, `values` and `vectors` from `matrix` and `floor`; return the largest count."""
    order, pitch = len(solver.diagonal), len(solver.values) // LANES
    trace = _scale_to_unit_trace(solver.matrix, order, pitch)
    floor = maximum(load(solver.floor, 0) / trace, solver.resolution)
    _tridiagonalise(solver.matrix, pitch, solver.diagonal, solver.beside, solver.work)
    counts = fold(_count_above(solver.diagonal, solver.beside, repeat(floor))) * 0.25
    store(solver.counts, 0, where(floor < 2, counts, 0))
    most = 0
    for lane in range(LANES):
        most = max(most, int(solver.counts[lane]))
    for k in range(most):
        if k % 4 == 0:
            _bisect(solver, k, floor)
            for i in range(order):
                store(solver.vectors, (k // 4, i, 0), repeat(like(trace, 0)))
        _find_vector(solver, k)
        store(solver.values, k * LANES, load(solver.values, k * LANES) * trace)
    for block in range((most + 3) // 4):
        _undo_reflections(solver.matrix, pitch, solver.vectors[block])
    return most

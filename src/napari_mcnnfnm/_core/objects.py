"""Kernels that find the peaks of small objects, and measure what was removed from each."""

from functools import cache

import numpy as np

from .._base.boxes import Array
from .jit import kernel, step
from .memory import round_up

_RING = 16  # A peak's surroundings are looked at in this many places.


@step
def _is_highest(heights: Array, z: int, y: int, x: int, planes: int) -> bool:
    height = abs(heights[z, y, x])
    for k in range(max(z - planes, 0), min(z + planes + 1, len(heights))):
        for i in range(max(y - 1, 0), min(y + 2, heights.shape[1])):
            for j in range(max(x - 1, 0), min(x + 2, heights.shape[2])):
                if abs(heights[k, i, j]) > height:
                    return False
    return True


@step
def _mark(above: Array, row: Array, below: Array, limit: np.float32, marks: Array) -> None:
    """Mark what passes the limit and its four nearest neighbours. This has no branch to predict."""
    last = len(row) - 1
    marks[0], marks[last] = abs(row[0]) > limit, abs(row[last]) > limit
    middle, right, upper, lower, inner = row[1:], row[2:], above[1:], below[1:], marks[1:]
    for x in range(last - 1):
        own = abs(middle[x])
        beside = (own >= abs(row[x])) & (own >= abs(right[x]))
        inner[x] = (own > limit) & beside & (own >= abs(upper[x])) & (own >= abs(lower[x]))


@step
def _around(heights: Array, z: int, y: int, x: int, ring: Array) -> float:
    squares, (depth, height, width) = 0.0, heights.shape
    for k in range(len(ring)):
        i, j = min(max(y + ring[k, 1], 0), height - 1), min(max(x + ring[k, 2], 0), width - 1)
        squares += heights[z + ring[k, 0], i, j] ** 2 if 0 <= z + ring[k, 0] < depth else 0
    return np.sqrt(squares / len(ring))  # type: ignore[no-any-return]


@kernel
def _peaks(heights: Array, least: float, planes: int, ring: Array, marks: Array, out: Array) -> int:
    count, limit, words = 0, np.float32(least), marks.view(np.uint64)
    depth, height, _ = heights.shape
    for z in range(depth):
        for y in range(height):
            row = heights[z, y]
            _mark(heights[z, max(y - 1, 0)], row, heights[z, min(y + 1, height - 1)], limit, marks)
            for word in range(len(words)):
                for x in range(8 * word, 8 * word + 8 if words[word] else 0):
                    if marks[x] and count < len(out) and _is_highest(heights, z, y, x, planes):
                        out[count, 0], out[count, 1], out[count, 2] = z, y, x
                        out[count, 3], out[count, 4] = row[x], _around(heights, z, y, x, ring)
                        count += 1
    return count


@cache
def _ring(radius: float, depth: int) -> Array:
    angles = 2 * np.pi * np.arange(_RING) / _RING
    ring = np.rint(radius * np.array([0 * angles, np.sin(angles), np.cos(angles)]).T)
    return np.array([*ring, *[(depth, 0, 0), (-depth, 0, 0)] * (2 * bool(depth))], np.int64)


def peaks(heights: Array, least: float, planes: int, radius: float = 0, depth: int = 0) -> Array:
    """Return the extrema of `heights` (d, h, w) beyond `least`, in reading order.

    Each row holds z, y, x, the height, and the root mean square at `radius` around it, and `depth`
    planes above and below. An extremum must also exceed this many `planes` on each side.
    """
    out = np.empty((heights.size // 4 + len(heights) * sum(heights.shape), 5), np.float32)
    marks = np.zeros(round_up(heights.shape[2], 8), np.uint8)
    return out[: _peaks(heights, float(least), planes, _ring(radius, depth), marks, out)].copy()


@kernel
def count_near(
    cells: Array, steps: Array, counts: Array, span: int, grid: Array, out: Array
) -> None:
    """Count for each point the others that count, in its cell or the next and `span` steps up.

    `grid` (z, y, x, steps) is zero, and has a spare cell on each side along y and x.
    """
    for n in range(len(cells)):
        grid[cells[n, 0], cells[n, 1], cells[n, 2], steps[n]] += counts[n]
    for n in range(len(cells)):
        total = -np.int32(counts[n])
        for z in range(max(cells[n, 0] - 1, 0), min(cells[n, 0] + 2, len(grid))):
            for y in range(cells[n, 1] - 1, cells[n, 1] + 2):
                for x in range(cells[n, 2] - 1, cells[n, 2] + 2):
                    for k in range(span):
                        total += grid[z, y, x, steps[n] + k]
        out[n] = total


@kernel
def add_projections(
    removed: Array, places: Array, basis: Array, footprint: Array, sums: Array, weights: Array
) -> None:
    """Project `removed` (d, h, w) on an orthonormal `basis` around each of the `places`.

    Add that to `sums`, weighted with the `footprint`, and add the footprint to `weights`.
    """
    sides = footprint.shape
    for place in places:
        z, y, x = place[0] - sides[0] // 2, place[1] - sides[1] // 2, place[2] - sides[2] // 2
        planes = range(max(-z, 0), min(sides[0], weights.shape[0] - z))
        rows = range(max(-y, 0), min(sides[1], weights.shape[1] - y))
        columns = range(max(-x, 0), min(sides[2], weights.shape[2] - x))
        for shape in basis:
            amount = np.float32(0)
            for k in planes:
                for i in rows:
                    for j in columns:
                        amount += shape[k, i, j] * removed[z + k, y + i, x + j]
            for k in planes:
                for i in rows:
                    for j in columns:
                        sums[z + k, y + i, x + j] += amount * shape[k, i, j] * footprint[k, i, j]
        for k in planes:
            for i in rows:
                for j in columns:
                    weights[z + k, y + i, x + j] += footprint[k, i, j]

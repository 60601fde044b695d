"""Kernels that find the peaks of small objects, and measure what was removed from each."""

import numpy as np

from .._base.types import Array
from .jit import kernel, step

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


@kernel
def _peaks(heights: Array, least: float, planes: int, ring: Array, out: Array) -> int:
    count, limit = 0, np.float32(least)
    depth, height, width = heights.shape
    for z in range(depth):
        for y in range(height):
            row, high = heights[z, y], 0
            for x in range(width):
                high += abs(row[x]) > limit
            for x in range(width if high else 0):
                if (
                    abs(row[x]) > limit
                    and count < len(out)
                    and _is_highest(heights, z, y, x, planes)
                ):
                    around = 0.0
                    for dz, dy, dx in ring:
                        i, j = min(max(y + dy, 0), height - 1), min(max(x + dx, 0), width - 1)
                        around += heights[z + dz, i, j] ** 2 if 0 <= z + dz < depth else 0
                    out[count, 0], out[count, 1], out[count, 2] = z, y, x
                    out[count, 3], out[count, 4] = row[x], np.sqrt(around / len(ring))
                    count += 1
    return count


def peaks(heights: Array, least: float, planes: int, radius: float = 0, depth: int = 0) -> Array:
    """Return the extrema of `heights` (d, h, w) beyond `least`, in reading order.

    Each row holds z, y, x, the height, and the root mean square at `radius` around it, and `depth`
    planes above and below. An extremum must also exceed this many `planes` on each side.
    """
    angles = 2 * np.pi * np.arange(_RING) / _RING
    ring = np.rint(radius * np.array([0 * angles, np.sin(angles), np.cos(angles)]).T)
    ring = np.array([*ring, *[(depth, 0, 0), (-depth, 0, 0)] * (2 * bool(depth))], np.int64)
    out = np.empty((heights.size // 4 + sum(heights.shape) ** 2, 5), np.float32)
    return out[: _peaks(heights, float(least), planes, ring, out)]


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

"""Copies patches from a tile into a group, and adds a filtered group to the tile's sums.

A tile's planes are flat here, with rows `pitch` apart, and a patch is the index of its corner. The
sums hold the change to each pixel rather than its value. That is small whatever the contrast, so it
fits fixed point, and integer sums come out the same in any order.
"""

import numpy as np

from .._base.types import Array
from .jit import inlined, kernel, step
from .simd import LANES, Vector, add_rounded, fma, like, load, load_row, maximum, minimum, store

SLACK = 8  # A tile has this many spare columns, because rows move eight values at a time.
# This is the distance between the rows of a tile that is narrow enough. A constant spares the
# kernels their address arithmetic, and an odd count of vectors spreads the rows over the cache.
PITCH = 408


@step
def gather(plane: Array, pitch: int, corners: Array, patch: int, group: Array, start: int) -> None:
    """Copy the patches at `corners` (M,) into rows of `group`, from column `start` on.

    Up to seven columns behind them are overwritten unless `patch` is a multiple of 8.
    """
    for m in range(len(corners)):
        corner = corners[m]
        for row in range(patch):
            for column in range(0, patch, 8):
                values = load_row(plane, corner + row * pitch + column)
                store(group, (m, start + row * patch + column), values)


@step
def remove_mean(group: Array, size: int, mean: Array) -> None:
    """Move the mean of the first `size` rows of `group` into `mean`."""
    for column in range(0, group.shape[1], LANES):
        # Measured from the first patch, equal patches leave exactly zero.
        first = load(group, (0, column))
        shift = like(first, 0)
        for m in range(1, size):
            shift += load(group, (m, column)) - first
        centre = fma(shift, 1 / size, first)
        store(mean, column, centre)
        for m in range(size):
            store(group, (m, column), load(group, (m, column)) - centre)


@inlined
def add_term(sums: Array, place: int, term: Vector, largest: float) -> None:
    """Add a term that is clipped to `largest`, so that the sums cannot wrap."""
    add_rounded(sums, place, maximum(minimum(term, largest), -largest))


@kernel
def add_box(total: Array, part: Array, front: int, top: int, left: int, width: int) -> None:
    """Add `width` columns of `part` (C, d, h, w), with this corner, to `total` where they meet."""
    start, stop = max(left, 0), min(left + width, total.shape[3])
    for c in range(len(total)):
        for z in range(max(front, 0), min(front + part.shape[1], total.shape[1])):
            for y in range(max(top, 0), min(top + part.shape[2], total.shape[2])):
                line, terms = total[c, z, y, start:], part[c, z - front, y - top, start - left :]
                for x in range(stop - start):
                    line[x] += terms[x]


@kernel
def divide(
    sums: Array, weights: Array, taper: Array, top: int, rows: int, work: Array, out: Array
) -> None:
    """Set `rows` of `out` (n, h, w) from `top` on to sums / weights, for the window taper x taper.

    Both begin one patch above and to the left of those, and a weight stands at its patch's corner.
    `work` is (patch + 2, patch + w).
    """
    patch, width = len(taper), out.shape[2]
    spread, pixels, corners = work, work[patch], work[patch + 1]
    for n in range(len(out)):
        for y in range(1, patch + rows):
            line, row = weights[n, y], spread[y % patch]
            for x in range(patch + width):
                corners[x] = line[x]
            row[:] = 0
            for column in range(patch):
                shifted, factor = corners[patch - column :], taper[column]
                for x in range(width):
                    row[x] += factor * shifted[x]
            if y < patch:
                continue
            pixels[:] = 1e-9  # No patch covers the inside of a gap.
            for above in range(patch):
                row, factor = spread[(y - above) % patch], taper[above]
                for x in range(width):
                    pixels[x] += factor * row[x]
            line, result = sums[n, y, patch:], out[n, top + y - patch]
            for x in range(width):
                result[x] = np.float32(line[x]) / pixels[x]

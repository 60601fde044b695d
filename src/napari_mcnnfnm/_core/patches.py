"""Patches out of a tile into a group, and a filtered group back into the tile's aggregates.

What is aggregated is the change to each pixel rather than its value. That is small whatever the
contrast, so it fits fixed point, and integer sums come out the same in any order.
"""

import numpy as np

from .._base.types import Array
from .jit import kernel, step
from .simd import LANES, add_truncated, fma, like, load, load_row, maximum, minimum, store

SLACK = 8  # spare columns behind a tile, because rows move eight values at a time
_LARGEST_TERM = 2e9  # fits 32 bits, so the 64-bit sums cannot wrap


@step
def gather(plane: Array, corners: Array, patch: int, group: Array, start: int) -> None:
    """Copy the patches at `corners` (M, 2) into rows of `group`, from column `start` on.

    Up to seven columns behind them are overwritten unless `patch` is a multiple of 8.
    """
    for m in range(len(corners)):
        y, x = corners[m, 0], corners[m, 1]
        if patch == 8:  # a fixed length lets the compiler unroll the usual case
            for row in range(8):
                store(group, (m, start + row * 8), load_row(plane, (y + row, x)))
        else:
            for row in range(patch):
                for column in range(0, patch, 8):
                    values = load_row(plane, (y + row, x + column))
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


@step
def aggregate(
    removed: Array,
    start: int,
    corners: Array,
    weight: float,
    window: Array,
    sums: Array,
    weights: Array,
) -> None:
    """Add a group's `removed` patches, times `weight` and `window`, to `sums` in their places.

    `weight` is in fixed-point units, and is noted at each patch's corner only: `divide` spreads
    it. `window` is (patch, patch up to 8s), with zeros for padding.
    """
    patch, whole = len(window), int(weight)
    for m in range(len(corners)):
        y, x = corners[m, 0], corners[m, 1]
        weights[y, x] += whole
        for column in range(0, patch, 8):
            for row in range(patch):
                share = load_row(removed, (m, start + row * patch + column)) * whole
                share = maximum(minimum(share, _LARGEST_TERM), -_LARGEST_TERM)
                add_truncated(sums, (y + row, x + column), share * load_row(window, (row, column)))


@kernel
def add_planes(total: Array, part: Array, top: int, left: int) -> None:
    """Add `part` (C, h, w), with its corner at (top, left), to `total` where the two overlap."""
    start, stop = max(left, 0), min(left + part.shape[2], total.shape[2])
    for c in range(len(total)):
        for y in range(max(top, 0), min(top + part.shape[1], total.shape[1])):
            line, terms = total[c, y, start:], part[c, y - top, start - left :]
            for x in range(stop - start):
                line[x] += terms[x]


@kernel
def divide(sums: Array, weights: Array, taper: Array, out: Array) -> None:
    """Set `out` (h, w) to sums / weights, for the window taper x taper.

    Both begin one patch above and to the left of `out`.
    """
    patch, (height, width) = len(taper), out.shape
    column_weights, pixel_weights = np.zeros(patch + width), np.zeros(width)
    for y in range(height):
        column_weights[:] = 0.0
        for row in range(patch):
            corners, factor = weights[patch + y - row], taper[row]
            for x in range(patch + width):
                column_weights[x] += factor * corners[x]
        pixel_weights[:] = 0.0
        for column in range(patch):
            shifted, factor = column_weights[patch - column :], taper[column]
            for x in range(width):
                pixel_weights[x] += factor * shifted[x]
        line, result = sums[patch + y, patch:], out[y]
        for x in range(width):
            result[x] = line[x] / pixel_weights[x]

"""Copies patches from a tile into a group, and adds a filtered group to the tile's sums.

A tile's planes are flat here, with rows `pitch` apart, and a patch is the index of its corner. The
sums hold the change to each pixel rather than its value. That is small whatever the contrast, so it
fits fixed point, and integer sums come out the same in any order.
"""

from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .jit import inlined, kernel, step
from .simd import (
    LANES,
    Vector,
    add_rounded,
    fma,
    halves,
    joined,
    like,
    load,
    load_four,
    load_row,
    maximum,
    minimum,
    store,
)
from .transforms import cube_of, cube_spectrum_of, patch_of, spectrum_of

SLACK = 8  # A tile has this many spare columns, because rows move eight values at a time.
# This is the distance between the rows of a tile that is narrow enough. A constant spares the
# kernels their address arithmetic, and an odd count of vectors spreads the rows over the cache.
PITCH = 408
PATCH = 8
CUBE = 4
PIXELS = PATCH**2  # A cube holds as many pixels.
LARGEST_CHANGE = 8.0  # One patch of full weight changes a pixel by at most this many sigmas.
_LEAST_WEIGHT = 1 / 256  # Fixed point would round patches of less relative weight too coarsely.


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


class Frame(NamedTuple):
    cubes: bool  # Whether patches are 4x4x4 as one component, and not 8x8 in D planes.
    slab: int  # The distance between a flat tile's planes. Its rows are `PITCH` apart.
    basis: Array  # (D, D): It turns a patch's planes into components with a noise of 1.
    inverse: Array
    variances: Array  # (64,), in the order of `spectrum_of`
    window: Array  # (64,)
    unit: float  # The largest weight, in fixed point.


@inlined
def weight_of(frame: Frame, kept: float) -> int:
    """Return a group's weight. `kept` is the noise that stays in all its planes."""
    share = max(len(frame.basis) / kept, _LEAST_WEIGHT)
    return int(frame.unit * share) + 1


@inlined
def _cube_lines(frame: Frame, corner: int, row: int) -> tuple[int, int]:
    line, far = corner + (row & 3) * PITCH, row >> 2
    return line + 3 * far * frame.slab, line + (1 + far) * frame.slab


@inlined
def read_row(frame: Frame, planes: Array, corner: int, row: int) -> Vector:
    """Return one of the eight rows of the patch at `corner`."""
    if frame.cubes:
        first, second = _cube_lines(frame, corner, row)
        return joined((load_four(planes, first), load_four(planes, second)))
    return load_row(planes, corner + row * PITCH)


@inlined
def add_row(frame: Frame, sums: Array, corner: int, row: int, term: Vector) -> None:
    largest = LARGEST_CHANGE * frame.unit
    if frame.cubes:
        places, parts = _cube_lines(frame, corner, row), halves(term)
        add_term(sums, places[0], parts[0], largest)
        add_term(sums, places[1], parts[1], largest)
    else:
        add_term(sums, corner + row * PITCH, term, largest)


@inlined
def add_weight(frame: Frame, weights: Array, corner: int, weight: int) -> None:
    """Add a weight at the patch's corner only. `divide` spreads it over the patch."""
    weights[np.uint64(corner)] += weight  # An unsigned index needs no test of its sign.
    if frame.cubes:
        for plane in range(1, CUBE):
            weights[np.uint64(corner + plane * frame.slab)] += weight


@inlined
def to_spectrum(frame: Frame, patch: Vector) -> Vector:
    return cube_spectrum_of(patch) if frame.cubes else spectrum_of(patch)


@inlined
def to_patch(frame: Frame, spectrum: Vector) -> Vector:
    return cube_of(spectrum) if frame.cubes else patch_of(spectrum)

"""The shape of a pass's patches, and how its kernels read, transform and aggregate them."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .jit import inlined
from .patches import PITCH, add_term
from .simd import Vector, halves, joined, load_four, load_row
from .transforms import cube_of, cube_spectrum_of, patch_of, spectrum_of

PATCH = 8
CUBE = 4
PIXELS = PATCH**2  # A cube holds as many pixels.
LARGEST_CHANGE = 8.0  # One patch of full weight changes a pixel by at most this many sigmas.
_LEAST_WEIGHT = 1 / 256  # Fixed point would round patches of less relative weight too coarsely.


class Frame(NamedTuple):
    cubes: bool  # Whether patches are 4x4x4 as one component, and not 8x8 in D planes.
    slab: int  # The distance between a flat tile's planes. Its rows are `PITCH` apart.
    basis: Array  # (D, D): It turns a patch's planes into components with a noise of 1.
    inverse: Array
    variances: Array  # (64,), in the order of `spectrum_of`
    window: Array  # (64,)
    depth_taper: Array  # (D,)
    unit: float  # The largest weight, in fixed point.


@inlined
def weight_of(frame: Frame, kept: float, plane: int) -> int:
    """Return a group's weight in one plane. `kept` is the noise that stays in all its planes."""
    share = max(len(frame.basis) / kept, _LEAST_WEIGHT)
    return int(frame.unit * frame.depth_taper[plane] * share) + 1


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

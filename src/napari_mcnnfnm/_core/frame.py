"""The shape of a pass's patches, and how its kernels read, transform and aggregate them."""

from typing import NamedTuple

from .._base.types import Array
from .jit import inlined
from .patches import PITCH, add_term
from .simd import Vector, halves, joined, load_four, load_row
from .transforms import cube_of, cube_spectrum_of, patch_of, spectrum_of

PATCH = 8
CUBE = 4
PIXELS = PATCH**2  # and `CUBE` cubed
LARGEST_CHANGE = 8.0  # of a pixel by one patch of the largest weight, in deviations
_LEAST_WEIGHT = 1 / 256  # against the largest: fixed point would round lighter patches too coarsely


class Frame(NamedTuple):
    cubes: bool  # patches are 4x4x4, as one component, and not 8x8 in D planes
    slab: int  # between the planes of a flat tile, whose rows are `PITCH` apart
    basis: Array  # (D, D): from a patch's planes to components with unit noise
    inverse: Array
    variances: Array  # (64,), in the order of `spectrum_of`
    window: Array  # (64,)
    depth_taper: Array  # (D,)
    unit: float  # the largest weight, in fixed point


@inlined
def weight_of(frame: Frame, kept: float, plane: int) -> int:
    """Of a group that keeps so much noise in all its planes, in one of them."""
    share = max(len(frame.basis) / kept, _LEAST_WEIGHT)
    return int(frame.unit * frame.depth_taper[plane] * share) + 1


@inlined
def _cube_lines(frame: Frame, corner: int, row: int) -> tuple[int, int]:
    line, far = corner + (row & 3) * PITCH, row >> 2
    return line + 3 * far * frame.slab, line + (1 + far) * frame.slab


@inlined
def read_row(frame: Frame, planes: Array, corner: int, row: int) -> Vector:
    """One of the eight rows of the patch at `corner`."""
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
    """At the patch's corner only: `divide` spreads it."""
    weights[corner] += weight
    if frame.cubes:
        for plane in range(1, CUBE):
            weights[corner + plane * frame.slab] += weight


@inlined
def to_spectrum(frame: Frame, patch: Vector) -> Vector:
    return cube_spectrum_of(patch) if frame.cubes else spectrum_of(patch)


@inlined
def to_patch(frame: Frame, spectrum: Vector) -> Vector:
    return cube_of(spectrum) if frame.cubes else patch_of(spectrum)

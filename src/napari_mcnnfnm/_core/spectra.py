"""Kernels for the DCTs of a grid of patches, from which the noise is measured."""

import numpy as np

from .._base.boxes import Array
from .jit import kernel, step
from .memory import round_up, scratch
from .patches import gather
from .shrinkage import transpose_all
from .simd import LANES, bits, load, load_wide, store, total
from .transforms import spectrum_of


@step
def _varies(columns: Array, start: int, height: int, width: int) -> int:
    """Return one bit for each patch in `columns` (64, 16), set if this rectangle of it varies."""
    varies, first = 0, load(columns, (start, 0))
    for row in range(height):
        for column in range(width):
            value = load(columns, (start + 8 * row + column, 0))
            varies |= bits(value < first) | bits(value > first)
    return varies


@kernel
def _survey(
    plane: Array,
    marks: Array,
    pitch: int,
    corners: Array,
    group: Array,
    columns: Array,
    spectra: Array,
    marked: Array,
    constant: Array,
) -> None:
    for first in range(0, len(corners), LANES):
        batch = corners[first : first + LANES]
        gather(marks, pitch, batch, 8, group, 0)
        for lane in range(LANES):
            marked[first + lane] = total(load_wide(group, (lane, 0))) / 64
        gather(plane, pitch, batch, 8, group, 0)
        transpose_all(group, columns)
        all_vary = -1
        for k in range(8):
            all_vary &= _varies(columns, 8 * k, 1, 8) & _varies(columns, k, 8, 1)
        for corner in (0, 5, 40, 45):
            all_vary &= _varies(columns, corner, 3, 3)
        for lane in range(LANES):
            constant[first + lane] = not all_vary >> lane & 1
            store(group, (lane, 0), spectrum_of(load_wide(group, (lane, 0))))
        transpose_all(group, columns)
        for f in range(64):
            store(spectra, (f, first), load(columns, (f % 8 * 8 + f // 8, 0)))


def survey(plane: Array, marks: Array, stride: int) -> tuple[Array, Array, Array]:
    """Measure the n 8x8 patches at every `stride`-th pixel of two float32 planes.

    Return the spectra (64, n) of `plane`, the means of `marks`, and whether `plane` has a constant
    row, column or corner there.
    """
    rows, columns = (np.arange(0, side - 7, stride, dtype=np.int32) for side in plane.shape)
    corners = np.add.outer(rows * np.int32(plane.shape[1]), columns).reshape(-1)
    count, room = len(corners), round_up(len(corners), LANES)
    spectra, marked = np.empty((64, room), np.float32), np.empty(room, np.float32)
    constant = np.empty(room, bool)
    work = scratch((LANES, 64), np.float32), scratch((64, LANES), np.float32)
    _survey(plane.ravel(), marks.ravel(), plane.shape[1], corners, *work, spectra, marked, constant)
    return spectra[:, :count], marked[:count], constant[:count]


@kernel
def _weigh(spectra: Array, weights: Array, sums: Array) -> None:
    for row in range(len(weights)):
        out = sums[row]
        for f in range(64):
            values, weight = spectra[f], weights[row, f]
            for n in range(len(out) if weight else 0):
                out[n] += weight * values[n] * values[n]


def weighted_energies(spectra: Array, weights: Array) -> Array:
    """Return `weights` (rows, 64) times the squares of `spectra` (64, n), in float32."""
    sums = np.zeros((len(weights), spectra.shape[1]), np.float32)
    _weigh(spectra, np.ascontiguousarray(weights, np.float32), sums)
    return sums

"""The DCT of a grid of patches, from which noise is measured."""

import numpy as np

from .jit import Array, kernel, round_up, scratch, step
from .patches import gather
from .shrinkage import transpose_all
from .simd import LANES, bits, load, store, total
from .transforms import dct


@step
def _varies(columns: Array, start: int, height: int, width: int) -> int:
    """One bit for each patch in `columns` (64, 16): whether this rectangle of it varies."""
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
    corners: Array,
    group: Array,
    columns: Array,
    spectra: Array,
    marked: Array,
    constant: Array,
) -> None:
    for first in range(0, len(corners), LANES):
        batch = corners[first : first + LANES]
        gather(marks, batch, 8, group, 0)
        for lane in range(LANES):
            halves = load(group, (lane, 0)) + load(group, (lane, 16))
            marked[first + lane] = (
                total(halves + load(group, (lane, 32)) + load(group, (lane, 48))) / 64
            )
        gather(plane, batch, 8, group, 0)
        transpose_all(group, columns)
        all_vary = -1
        for k in range(8):
            all_vary &= _varies(columns, 8 * k, 1, 8) & _varies(columns, k, 8, 1)
        for corner in (0, 5, 40, 45):
            all_vary &= _varies(columns, corner, 3, 3)
        for lane in range(LANES):
            constant[first + lane] = not all_vary >> lane & 1
        dct(columns)
        for f in range(64):
            store(spectra, (f, first), load(columns, (f, 0)))


def survey(plane: Array, marks: Array, stride: int) -> tuple[Array, Array, Array]:
    """For the n 8x8 patches at every `stride`-th pixel of two float32 planes.

    Returns the spectra (64, n) of `plane`, the means of `marks`, and whether `plane` has a
    constant row, column or corner there.
    """
    rows, columns = (np.arange(0, side - 7, stride, dtype=np.int32) for side in plane.shape)
    corners = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    count, room = len(corners), round_up(len(corners), LANES)
    spectra, marked = np.empty((64, room), np.float32), np.empty(room, np.float32)
    constant = np.empty(room, bool)
    work = scratch((LANES, 64), np.float32), scratch((64, LANES), np.float32)
    _survey(plane, marks, corners, *work, spectra, marked, constant)
    return spectra[:, :count], marked[:count], constant[:count]

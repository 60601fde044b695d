"""Kernels that treat every pixel alike, term by term: BLAS and running sums round by position."""

import numpy as np

from .._base.types import Array
from .jit import kernel

_RUN = 512  # pixels that stay in the fastest cache while their terms are added


@kernel
def _mix(matrix: Array, planes: Array, start: int, stop: int, work: Array) -> None:
    given, total = work, work[len(planes)]
    for first in range(start, stop, _RUN):
        count = min(_RUN, stop - first)
        for c in range(len(planes)):
            values, copy = planes[c, first:], given[c]
            for x in range(count):
                copy[x] = values[x]
        for row in range(len(matrix)):
            total[:] = 0.0
            for c in range(len(planes)):
                copy, factor = given[c], matrix[row, c]
                for x in range(count if factor else 0):
                    total[x] += factor * copy[x]
            result = planes[row, first:]
            for x in range(count):
                result[x] = total[x]


def mix_in_place(matrix: Array, planes: Array, z: slice, rows: slice) -> None:
    """`matrix` @ `planes` (C, d, h, w), in some rows of one plane or in several whole planes."""
    height, width = planes.shape[2:]
    start, stop = z.start * height + rows.start, (z.stop - 1) * height + rows.stop
    flat, work = planes.reshape(len(planes), -1), np.empty((len(planes) + 1, _RUN))
    _mix(np.ascontiguousarray(matrix), flat, start * width, stop * width, work)


def mixed(matrix: Array, planes: Array) -> Array:
    copy = np.array(planes, np.float32, order="C")
    mix_in_place(matrix, copy, slice(0, copy.shape[1]), slice(0, copy.shape[2]))
    return copy


@kernel
def _smooth(
    planes: Array, taps: Array, rows: Array, columns: Array, line: Array, out: Array
) -> None:
    width, reach = planes.shape[2], len(taps) // 2
    inner = line[reach:]
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            line[:] = 0
            for k in range(len(taps)):
                values, factor = planes[n, rows[y + k]], taps[k]
                for x in range(width):
                    inner[x] += factor * values[x]
            for x in range(reach):
                line[x], inner[width + x] = inner[columns[x]], inner[columns[reach + width + x]]
            result = out[n, y]
            result[:] = 0
            for k in range(len(taps)):
                shifted, factor = line[k:], taps[k]
                for x in range(width):
                    result[x] += factor * shifted[x]


def mirrored(length: int, reach: int) -> Array:
    places = np.arange(-reach, length + reach) % (2 * length)
    return np.asarray(np.minimum(places, 2 * length - 1 - places))


def smooth(planes: Array, taps: Array) -> Array:
    """Correlate with `taps` along the last two axes, in float32, with mirrored edges."""
    flat = np.require(planes, np.float32, ["C", "W"]).reshape(-1, *planes.shape[-2:])
    out = np.empty_like(flat)
    rows, columns = (mirrored(side, len(taps) // 2) for side in flat.shape[1:])
    line = np.empty(flat.shape[2] + len(taps), np.float32)
    _smooth(flat, taps.astype(np.float32), rows, columns, line, out)
    return out.reshape(planes.shape)


@kernel
def stabilise(
    values: Array, knee: float, base: float, bend: float, offset: float, limit: float, out: Array
) -> None:
    """The generalised Anscombe transform of flat `values`, less `offset`, within `limit`."""
    for x in range(len(values)):
        stable = (values[x] - knee) / base
        stable = 1e150 if stable > 1e150 else stable if stable > -1e150 else -1e150
        if bend:
            stable = 2 * stable / (1 + np.sqrt(1 + max(stable * bend, 0.0)))
        stable -= offset
        out[x] = limit if stable > limit else stable if stable > -limit else -limit


@kernel
def unstabilise(
    before: Array,
    removed: Array,
    around: Array,
    offset: float,
    bend: float,
    taken: Array,
    bias: Array,
) -> None:
    """What leaves the values when `removed` leaves their stabilised form, and its excess.

    All are flat, and in units of the base. `around` is the smoothed result. The excess is over
    what the slope at the local level gives: noise that is left is not that level, but an edge is.
    """
    sign = 1.0 if bend > 0 else -1.0
    for x in range(len(before)):
        first = min(max(before[x] + offset, -1e9), 1e9)
        after = first - removed[x]
        level = after - min(max(after - (around[x] + offset), -3.0), 3.0)
        high, low = max(sign * first, 0.0), max(sign * after, 0.0)
        bent = bend / 4 * (high - low) * (high + low)
        taken[x] = removed[x] + bent
        bias[x] = bent - abs(bend) / 2 * max(sign * level, 0.0) * removed[x]

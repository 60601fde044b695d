"""Filters, products and transforms that treat every pixel alike.

BLAS and running sums would round differently by position.
"""

from functools import lru_cache

import numpy as np

from .._base.boxes import PLANE, Array, Axes
from .jit import inlined, kernel
from .memory import contiguous, round_up
from .simd import (
    LANES,
    NATIVE,
    WIDE,
    at,
    fma,
    like,
    load,
    load_four,
    load_native,
    load_wide,
    store,
    total,
)

_RUN = 512  # This many pixels stay in the fastest cache while their terms are added.
_UNCHANGED, _BLANK = np.ones((1, 1), np.float32), np.zeros(4, np.float32)
_ROWS, _COLUMNS = 4, 2 * NATIVE  # This many sums stay in registers.
_TERMS = 256  # This many rows of the right matrix stay in the fastest cache.


@kernel
def _mix(matrix: Array, planes: Array, start: int, stop: int, work: Array) -> None:
    inputs, sums = work, work[len(planes)]
    for first in range(start, stop, _RUN):
        count = min(_RUN, stop - first)
        for c in range(len(planes)):
            values, copy = planes[c, first:], inputs[c]
            for x in range(count):
                copy[x] = values[x]
        for row in range(len(matrix)):
            sums[:] = 0.0
            for c in range(len(planes)):
                copy, factor = inputs[c], matrix[row, c]
                for x in range(count if factor else 0):
                    sums[x] += factor * copy[x]
            result = planes[row, first:]
            for x in range(count):
                result[x] = sums[x]


def mix_in_place(matrix: Array, planes: Array, z: slice, rows: slice) -> None:
    """Set `planes` (C, d, h, w) to `matrix` @ `planes`, in rows of one plane or in whole planes."""
    height, width = planes.shape[2:]
    start, stop = z.start * height + rows.start, (z.stop - 1) * height + rows.stop
    flat, work = planes.reshape(len(planes), -1), np.empty((len(planes) + 1, _RUN))
    _mix(np.ascontiguousarray(matrix), flat, start * width, stop * width, work)


@inlined
def _add_up(values: Array, starts: Array, taps: Array, out: Array, width: int) -> None:
    """Set out[x] to the sum of taps[k] * values[starts[k] + x], in the same order for every x."""
    for x in range(0, width - WIDE + 1, WIDE):
        wide = like(load_wide(values, starts[0] + x), 0)
        for k in range(len(taps)):
            wide = fma(load_wide(values, starts[k] + x), taps[k], wide)
        store(out, x, wide)
    for first in range(width // WIDE * WIDE, width if width >= LANES else 0, LANES):
        x = min(first, width - LANES)
        narrow = like(load(values, starts[0] + x), 0)
        for k in range(len(taps)):
            narrow = fma(load(values, starts[k] + x), taps[k], narrow)
        store(out, x, narrow)
    for first in range(0, width if 4 <= width < LANES else 0, 4):
        x = min(first, width - 4)
        four = like(load_four(values, starts[0] + x), 0)
        for k in range(len(taps)):
            four = fma(load_four(values, starts[k] + x), taps[k], four)
        store(out, x, four)
    for x in range(width if width < 4 else 0):
        four = like(load_four(_BLANK, 0), 0)  # A vector rounds as the others do.
        for k in range(len(taps)):
            four = fma(like(four, values[starts[k] + x]), taps[k], four)
        out[x] = total(four) / 4


@kernel
def _combine(values: Array, starts: Array, matrix: Array, out: Array) -> None:
    for first in range(0, out.shape[1], _RUN):
        for row in range(len(matrix)):
            count = min(_RUN, out.shape[1] - first)
            _add_up(values[first:], starts, matrix[row], out[row, first:], count)


def mixed(matrix: Array, planes: Array) -> Array:
    """Return `matrix` @ `planes` in float32. `mix_in_place` is more exact for bright values."""
    flat = contiguous(planes, np.float32).reshape(len(planes), -1)
    out, starts = np.empty((len(matrix), flat.shape[1]), "f4"), np.arange(len(flat)) * flat.shape[1]
    _combine(flat.reshape(-1), starts, contiguous(matrix, np.float32), out)
    return out.reshape(len(matrix), *planes.shape[1:])


@kernel
def _filter(
    planes: Array,
    down: Array,
    across: Array,
    rows: Array,
    columns: Array,
    shifts: Array,
    lines: Array,
    out: Array,
) -> None:
    """Filter flat `planes`. `rows` holds the starts of one plane's mirrored rows."""
    height, width = out.shape[1] // len(down), out.shape[2] // len(across)
    line, even, odd, reach = lines[0], lines[1], lines[2], across.shape[1] // 2
    inner = line[reach:]
    for n in range(len(out)):
        plane = planes[n * height * width :]
        for y in range(height):
            for phase in range(len(down)):
                row = out[n, len(down) * y + phase]
                _add_up(plane, rows[y:], down[phase], inner, width)
                for x in range(reach):
                    line[x], inner[width + x] = inner[columns[x]], inner[columns[reach + width + x]]
                _add_up(line, shifts, across[0], row if len(across) == 1 else even, width)
                if len(across) == 2:
                    _add_up(line, shifts, across[1], odd, width)
                    for x in range(width):
                        row[2 * x], row[2 * x + 1] = even[x], odd[x]


@lru_cache(256)
def mirrored(length: int, reach: int) -> Array:
    """Return the source of each position from `-reach` to `length + reach`, with mirrored edges."""
    places = np.arange(-reach, length + reach) % (2 * length)
    return np.asarray(np.minimum(places, 2 * length - 1 - places))


def _filter_planes(planes: Array, down: Array, across: Array) -> Array:
    *others, height, width = planes.shape
    flat = contiguous(planes, np.float32).reshape(-1)
    size = len(down) * height, len(across) * width
    out = np.empty((flat.size // (height * width), *size), np.float32)
    rows = mirrored(height, down.shape[1] // 2) * width
    columns, shifts = mirrored(width, across.shape[1] // 2), np.arange(across.shape[1])
    lines = np.empty((3, width + len(shifts)), np.float32)
    _filter(flat, down, across, rows, columns, shifts, lines, out)
    return out.reshape(*others, *size)


def smooth(planes: Array, taps: Array, axes: Axes = PLANE) -> Array:
    """Correlate with `taps` along some of the last three axes, in float32, with mirrored edges.

    Two rows of taps double those axes: they give the even and the odd positions.
    """
    taps = np.array(taps, np.float32, order="C", ndmin=2)
    if -3 in axes:
        *others, depth, height, width = planes.shape
        planes = _filter_planes(planes.reshape(*others, depth, height * width), taps, _UNCHANGED)
        planes = planes.reshape(*others, len(taps) * depth, height, width)
    return _filter_planes(planes, *(taps if axis in axes else _UNCHANGED for axis in PLANE))


@kernel
def _means_of_squares(rows: Array, out: Array) -> None:
    for y in range(len(out)):
        upper, lower, means = rows[2 * y], rows[2 * y + 1], out[y]
        for x in range(len(means)):
            left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
            means[x] = (left + right) * np.float32(0.25)


def means_of_squares(planes: Array) -> Array:
    """Return the means of 2x2 pixels in float32, for planes with even sides."""
    *others, height, width = planes.shape
    out = np.empty((planes.size // (2 * width), width // 2), np.float32)
    _means_of_squares(contiguous(planes, np.float32).reshape(-1, width), out)
    return out.reshape(*others, height // 2, width // 2)


@kernel
def stabilise(
    values: Array, knee: float, base: float, bend: float, offset: float, limit: float, out: Array
) -> None:
    """Apply the generalised Anscombe transform to flat `values`, subtract `offset`, and clip."""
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
    """Turn what was `removed` from stabilised values into what is `taken` from the values.

    All arrays are flat, and in units of the stabiliser's base. `around` is the smoothed result.
    `bias` gets how far `taken` exceeds what the slope at the local level gives. That level follows
    an edge, but not the noise that is left.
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


@kernel
def _multiply(left: Array, rows: int, down: int, across: int, right: Array, out: Array) -> None:
    """Add left @ `right` to `out`. Entry (i, k) of the flat `left` is at i * down + k * across."""
    for first in range(0, len(right), _TERMS):
        for j in range(0, right.shape[1], _COLUMNS):
            for i in range(0, rows, _ROWS):
                a, b = i * down, min(i + 1, rows - 1) * down
                c, d = min(i + 2, rows - 1) * down, min(i + 3, rows - 1) * down
                a0, a1 = load_native(out, (i, j)), load_native(out, (i, j + NATIVE))
                b0, b1 = load_native(out, (i + 1, j)), load_native(out, (i + 1, j + NATIVE))
                c0, c1 = load_native(out, (i + 2, j)), load_native(out, (i + 2, j + NATIVE))
                d0, d1 = load_native(out, (i + 3, j)), load_native(out, (i + 3, j + NATIVE))
                for k in range(first, min(first + _TERMS, len(right))):
                    low, high = load_native(right, (k, j)), load_native(right, (k, j + NATIVE))
                    factor = like(low, at(left, a + k * across))
                    a0, a1 = fma(factor, low, a0), fma(factor, high, a1)
                    factor = like(low, at(left, b + k * across))
                    b0, b1 = fma(factor, low, b0), fma(factor, high, b1)
                    factor = like(low, at(left, c + k * across))
                    c0, c1 = fma(factor, low, c0), fma(factor, high, c1)
                    factor = like(low, at(left, d + k * across))
                    d0, d1 = fma(factor, low, d0), fma(factor, high, d1)
                for row, pair in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                    store(out, (i + row, j), pair[0])
                    store(out, (i + row, j + NATIVE), pair[1])


def product(left: Array, right: Array) -> Array:
    """Return `left` (m, k) @ `right` (k, n), in float32."""
    (rows, terms), columns = left.shape, right.shape[1]
    turned = left.flags.f_contiguous
    flat = contiguous(left.T if turned else left, np.float32).reshape(-1)
    if columns % _COLUMNS:
        padded = np.zeros((terms, round_up(columns, _COLUMNS)), np.float32)
        padded[:, :columns] = right
    else:
        padded = contiguous(right, np.float32)
    out = np.zeros((round_up(rows, _ROWS), padded.shape[1]), np.float32)
    down, across = (1, rows) if turned else (terms, 1)
    _multiply(flat, rows, down, across, padded, out)
    return out[:rows, :columns]

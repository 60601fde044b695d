"""Kernels for a time-lapse's frames: they cut out cells, add shapes, and find what stands out."""

import numpy as np

from .._base.boxes import Array
from .jit import kernel
from .simd import LANES, fma, like, load, store


@kernel
def take_cell(frames: Array, top: int, left: int, picture: Array, scale: Array, out: Array) -> None:
    """Set `out` (t, h, w) to (the cell of `frames` at this corner - `picture`) * `scale`."""
    for t in range(len(out)):
        for y in range(out.shape[1]):
            source, level, factor, row = frames[t, top + y, left:], picture[y], scale[y], out[t, y]
            for x in range(len(row)):
                row[x] = (source[x] - level[x]) * factor[x]


@kernel
def add_cell(traces: Array, pictures: Array, top: int, left: int, line: Array, out: Array) -> None:
    """Add `traces` (t, r) @ `pictures` (r, h, w) to `out` (t, H, W) where they meet.

    The cell has its corner at (`top`, `left`), and a width that is a multiple of 16.
    """
    start, stop = max(left, 0), min(left + pictures.shape[2], out.shape[2])
    for y in range(max(top, 0), min(top + pictures.shape[1], out.shape[1])):
        for t in range(len(out)):
            for x in range(0, pictures.shape[2], LANES):
                total = like(load(line, 0), 0)
                for k in range(len(pictures)):
                    total = fma(traces[t, k], load(pictures, (k, y - top, x)), total)
                store(line, x, total)
            row, added = out[t, y, start:stop], line[start - left :]
            for x in range(len(row)):
                row[x] += added[x]


@kernel
def standardise(values: Array, levels: Array, noise: Array, excess: Array) -> None:
    """Divide `values` (d, n) by the noise's standard deviation.

    That is taken halfway between `levels` (d or 1, n) and the values, which evens out the skew.
    `noise` holds the least variance, its slope and its knee. `excess` (n,) multiplies the variance.
    """
    least, slope, knee, half, zero = noise[0], noise[1], noise[2], np.float32(0.5), np.float32(0)
    for z in range(len(values)):
        row, level = values[z], levels[min(z, len(levels) - 1)]
        for x in range(len(row)):
            rise = slope * (level[x] + half * row[x] - knee)
            row[x] /= np.sqrt((least + (rise if rise > zero else zero)) * excess[x])


@kernel
def mark(values: Array, limits: Array, sign: int, radius: int, marked: Array) -> None:
    """Set `marked` (d, h, w) within `radius` of the `values` that pass `limits` (h, w).

    `sign` says in which direction. With 0, both count.
    """
    up, down = np.float32(sign >= 0), np.float32(-(sign <= 0))
    for z in range(len(values)):
        for y in range(values.shape[1]):
            row, limit, count = values[z, y], limits[y], 0
            for x in range(len(row)):
                count += (up * row[x] > limit[x]) | (down * row[x] > limit[x])
            painted = 0
            for x in range(len(row) if count else 0):
                if up * row[x] > limit[x] or down * row[x] > limit[x]:
                    start, painted = max(x - radius, painted), min(x + radius + 1, len(row))
                    for near in range(max(y - radius, 0), min(y + radius + 1, values.shape[1])):
                        marked[z, near, start:painted] = True


@kernel
def add_unless(values: Array, skipped: Array, weights: Array, sums: Array) -> None:
    """Add the weighted `values` (d, n) that are not `skipped` to `sums[0]`, and weights to
    `sums[1]`.
    """
    totals, counts = sums[0], sums[1]
    for z in range(len(values)):
        row, skip = values[z], skipped[z]
        for x in range(len(row)):
            weight = weights[z] * np.float32(not skip[x])
            totals[x] += weight * row[x]
            counts[x] += weight


@kernel
def add_garrote_risks(coefficients: Array, threshold: float, risks: Array) -> None:
    """Add Stein's estimate of the error of whitened `coefficients` (d, n) to `risks` (n,)."""
    limit, one = np.float32(threshold), np.float32(1)
    above = limit * (limit + one + one)
    for z in range(len(coefficients)):
        row = coefficients[z]
        for x in range(len(row)):
            energy = row[x] * row[x]
            risks[x] += energy - one if energy < limit else one + above / energy

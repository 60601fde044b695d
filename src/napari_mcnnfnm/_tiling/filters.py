"""Filters on the last two axes. Their reach is finite, so tiling cannot change a result."""

from functools import lru_cache
from typing import Literal

import numpy as np

from .._base.boxes import PLANE, Array, Axes
from .._core.pixels import means_of_squares, mirrored, smooth

_LINEAR = np.array([[1, 3, 0], [0, 3, 1]]) / 4


def gaussian(deviation: float) -> Array:
    """Return the taps of a Gaussian filter that is cut off at 2.5 standard deviations."""
    reach = round(2.5 * deviation)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.asarray(taps / taps.sum())


def local_mean(values: Array, weights: Array, taps: Array, least: float) -> Array:
    """Return the weighted mean around each pixel, which fades to 0 below the `least` weight."""
    sums = smooth(np.where(weights, values, 0) * weights, taps)
    return np.asarray(sums / np.maximum(smooth(weights, taps), least))


@lru_cache(256)
def _along_an_axis(length: int, taps: tuple[float, ...]) -> Array:
    """Return the factor by which mirroring raises a filter's variance at each position."""
    places = np.lib.stride_tricks.sliding_window_view(mirrored(length, len(taps) // 2), len(taps))
    same = places[:, :, None] == places[:, None]
    twice = np.sum(np.outer(taps, taps) * (same & ~np.eye(len(taps), dtype=bool)), axis=(1, 2))
    return np.asarray(1 + twice / np.sum(np.square(taps)), np.float32)


@lru_cache(64)
def mirror_excess(height: int, width: int, taps: tuple[float, ...]) -> Array:
    """Return the extra variance near the edges, where smoothing counts some pixels twice."""
    return np.asarray(_along_an_axis(height, taps)[:, None] * _along_an_axis(width, taps))


def remove_mirror_excess(smoothed: Array, taps: Array) -> None:
    """Give the edges of smoothed planes the same noise as their middle."""
    for lines in (smoothed, smoothed.swapaxes(-1, -2)):
        excess = _along_an_axis(lines.shape[-1], tuple(taps)) ** 0.5
        edges = np.flatnonzero(excess != 1)
        lines[..., edges] /= excess[edges]


def halve(
    planes: Array, axes: Axes = PLANE, odd: Literal["edge", "reflect", "constant"] = "edge"
) -> Array:
    """Return the means of pairs along `axes`.

    An `odd` last pixel pairs with itself, or with the one before, which gives it the others' noise.
    With "constant" it pairs with zero, so that no noise counts twice.
    """
    padding = [(0, n % 2 * (k in axes)) for k, n in enumerate(planes.shape, -planes.ndim)]
    if any(after for _, after in padding):
        planes = np.pad(planes, padding, odd)
    if axes == PLANE and planes.dtype == np.float32 and planes.size:
        return means_of_squares(planes)  # The kernel is faster, and gives the same bits.
    for axis in axes:
        before = (slice(None),) * (planes.ndim + axis)
        planes = planes[*before, ::2] + planes[*before, 1::2]
    return np.asarray(planes / 2 ** len(axes))


def double(planes: Array, axes: Axes = PLANE) -> Array:
    """Interpolate linearly onto the grid that `halve` came from."""
    return smooth(planes, _LINEAR, axes)


def squares_of(planes: Array, side: int) -> Array:
    """Cut `planes` (..., h, w) into whole squares, as (..., rows, columns, side, side)."""
    rows, columns = (length // side for length in planes.shape[-2:])
    whole = planes[..., : rows * side, : columns * side]
    return whole.reshape(*planes.shape[:-2], rows, side, columns, side).swapaxes(-3, -2)


def eroded(mask: Array, height: int, width: int) -> Array:
    """For each window that fits into `mask` (..., h, w), tell whether all of it is set."""
    for length in (width, height):
        done = 1
        while done < length:
            by = min(done, length - done)
            mask, done = mask[..., :-by] & mask[..., by:], done + by
        mask = mask.swapaxes(-1, -2)
    return mask


def _touched(mask: Array, border: int, side: int) -> Array:
    padding = [(0, 0)] * (mask.ndim - 2) + [(border, border)] * 2
    return ~eroded(np.pad(~mask, padding, constant_values=True), side, side)


def dilated(mask: Array, reach: int) -> Array:
    """Return where `mask` (..., h, w) is set within `reach` pixels along both axes."""
    return _touched(mask, reach, 2 * reach + 1)


def opened(mask: Array, side: int) -> Array:
    """Return the pixels of `mask` (..., h, w) that lie in a fully set square of this side."""
    if min(mask.shape[-2:]) < side:
        return np.zeros(mask.shape, bool)
    return _touched(eroded(mask, side, side), side - 1, side)


def constant_regions(planes: Array, side: int) -> Array | None:
    """Return the pixels that lie in a constant square of this side, or None if there are none."""
    if min(planes.shape[-2:]) < side:
        return None
    rows = planes[..., ::side, :]  # Every square holds one of these rows.
    if not eroded(rows[..., 1:] == rows[..., :-1], 1, side - 1).any():
        return None
    level = eroded(planes[..., 1:] == planes[..., :-1], side, side - 1)
    corners = level & eroded(planes[..., 1:, :] == planes[..., :-1, :], side - 1, side)
    return _touched(corners, side - 1, side) if corners.any() else None

"""Filters on the last two axes. Their reach is finite, so tiling cannot change a result."""

from functools import lru_cache

import numpy as np

from .._base.types import Array
from .._core.pixels import mirrored


def gaussian(deviation: float) -> Array:
    """Return the taps of a Gaussian filter that is cut off at 2.5 standard deviations."""
    reach = round(2.5 * deviation)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.asarray(taps / taps.sum())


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


def halve(planes: Array) -> Array:
    """Return the means of 2x2 pixels. An odd last row or column counts twice."""
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        padding = [(0, 0)] * (planes.ndim - 2) + [(0, height % 2), (0, width % 2)]
        planes = np.pad(planes, padding, "edge")
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., ::2] + rows[..., 1::2]) / 4)


def double(planes: Array) -> Array:
    """Interpolate (C, h, w) bilinearly onto the grid that `halve` came from."""
    count, height, width = planes.shape
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge") / 16
    wide = np.empty((count, height + 2, 2 * width), planes.dtype)
    wide[..., ::2] = 3 * padded[..., 1:-1] + padded[..., :-2]
    wide[..., 1::2] = 3 * padded[..., 1:-1] + padded[..., 2:]
    result = np.empty((count, 2 * height, 2 * width), planes.dtype)
    result[:, ::2] = 3 * wide[:, 1:-1] + wide[:, :-2]
    result[:, 1::2] = 3 * wide[:, 1:-1] + wide[:, 2:]
    return result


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

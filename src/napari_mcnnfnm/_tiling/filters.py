"""Filters of finite reach on the last two axes, whose results do not depend on the position."""

import numpy as np
from scipy import ndimage

from .._core.jit import Array


def smooth(planes: Array, taps: Array) -> Array:
    """Correlate with `taps` along y and x. A running sum would be faster, but carries rounding."""
    for axis in (-2, -1):
        planes = ndimage.correlate1d(planes, taps, axis, mode="reflect")
    return planes


def halve(planes: Array) -> Array:
    """Means of 2x2 pixels. An odd last row or column counts twice."""
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        padding = [(0, 0)] * (planes.ndim - 2) + [(0, height % 2), (0, width % 2)]
        planes = np.pad(planes, padding, "edge")
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return np.asarray((rows[..., ::2] + rows[..., 1::2]) / 4)


def double(planes: Array) -> Array:
    """Bilinear interpolation of (C, h, w) onto the grid that `halve` came from."""
    count, height, width = planes.shape
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge") / 16
    wide = np.empty((count, height + 2, 2 * width), planes.dtype)
    wide[..., ::2] = 3 * padded[..., 1:-1] + padded[..., :-2]
    wide[..., 1::2] = 3 * padded[..., 1:-1] + padded[..., 2:]
    result = np.empty((count, 2 * height, 2 * width), planes.dtype)
    result[:, ::2] = 3 * wide[:, 1:-1] + wide[:, :-2]
    result[:, 1::2] = 3 * wide[:, 1:-1] + wide[:, 2:]
    return result

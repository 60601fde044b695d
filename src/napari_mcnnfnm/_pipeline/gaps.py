"""Fills gaps with smooth values, so that they draw no edges.

The fill is a normalised convolution (Knutsson and Westin, CVPR 1993).
"""

import numpy as np

from .._base.boxes import Array, Box
from .._core.pixels import smooth

_TAPS = 1 / (1 + np.arange(-8.0, 9) ** 2) ** 2
_PLANES = 2


def _from_other_planes(planes: Array, gaps: Array) -> Array:
    """Fill from the nearest planes that know the pixel, and return the gaps that are left."""
    left = gaps.copy()
    for z in np.flatnonzero(gaps.any(axis=(1, 2))):
        for distance in range(1, _PLANES + 1):
            near = [k for k in (z - distance, z + distance) if 0 <= k < len(planes)]
            counts = np.sum(~gaps[near], axis=0, dtype=np.float32)
            can_fill = left[z] & (counts > 0)
            np.divide(
                np.sum(planes[near], axis=0, where=~gaps[near]), counts, planes[z], where=can_fill
            )
            left[z] &= ~can_fill
    return left


def fill_gaps(planes: Array, gaps: Array, *, across_planes: bool) -> None:
    """Fill the gaps of stabilised `planes` (d, h, w) in place. Their typical value must be 0."""
    left = _from_other_planes(planes, gaps) if across_planes else gaps
    for plane, gap in zip(planes, left, strict=True):
        if gap.any():
            plane[gap] = 0
            weights = smooth(~gap, _TAPS)
            np.divide(smooth(plane, _TAPS), weights, plane, where=gap & (weights > 0))


def read_to_fill(box: Box, *, across_planes: bool) -> Box:
    return box.grown(len(_TAPS) // 2, _PLANES * across_planes)

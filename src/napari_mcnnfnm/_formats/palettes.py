"""Tells a table that only shades intensities from a palette, whose indices mean nothing."""

import numpy as np

from .._base.types import Array

_LARGEST_STEP = 24  # of 255, between neighbours in a display table


def is_smooth(palette: Array) -> bool:
    """Of (entries, 3) in uint8."""
    steps = np.diff(palette.astype(int), axis=0)
    return len(palette) > 16 and bool(np.abs(steps).max() <= _LARGEST_STEP and steps.any())

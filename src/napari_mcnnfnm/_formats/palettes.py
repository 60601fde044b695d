"""Tells a display table, which shades intensities, from a palette of unrelated colours."""

import numpy as np

from .._base.types import Array

_LARGEST_STEP = 24  # Neighbours in a display table differ by at most this, out of 255.


def is_smooth(palette: Array) -> bool:
    """Tell whether a palette (entries, 3) in uint8 is a display table."""
    steps = np.diff(palette.astype(int), axis=0)
    return len(palette) > 16 and bool(np.abs(steps).max() <= _LARGEST_STEP and steps.any())

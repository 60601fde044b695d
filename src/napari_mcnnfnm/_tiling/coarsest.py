"""Filters the coarsest scale of a dim image, with a local Wiener filter in each of four bands.

Passes would need a border of several hundred pixels to do as well there. The constants were tuned
on every other native plane, at 0.4 to 2.5 photons.
"""

from itertools import pairwise

import numpy as np

from .._base.types import Array
from .._core.pixels import smooth
from .filters import gaussian

_BLURS = *map(gaussian, (4.5, 2.0, 1.2, 0.7)), np.ones(1)  # A band lies between two of these.
_WINDOW = gaussian(4.0)
# A band's signal is its energy beyond the first of these, in the noise's units, times the second.
_NOISE_LEVEL, _EXCESS_GAIN = 1.45, 1.5
_FROM_COARSER = 0.14  # It also has this share of the signal in the band below.
REACH = len(_BLURS[0]) // 2 + len(_WINDOW) // 2


def _noise_between(wide: Array, narrow: Array) -> float:
    narrow = np.pad(narrow, (len(wide) - len(narrow)) // 2)
    return float(np.sum(np.square(np.outer(narrow, narrow) - np.outer(wide, wide))))


_NOISES = [_noise_between(*pair) for pair in pairwise(_BLURS)]


def removed_without_matching(planes: Array) -> Array:
    """Return the noise in `planes` (..., h, w), which is white and has a variance of 1."""
    removed, signal = np.zeros((2, *planes.shape), np.float32)
    blurred = (smooth(planes, taps) for taps in _BLURS)
    for (wide, narrow), noise in zip(pairwise(blurred), _NOISES, strict=True):
        band = narrow - wide
        excess = np.maximum(smooth(band * band, _WINDOW) / noise - _NOISE_LEVEL, 0)
        signal = _EXCESS_GAIN * excess + _FROM_COARSER * signal
        removed += band / (1 + signal)
    return np.asarray(removed)

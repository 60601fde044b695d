"""Finds where a frame differs from a background by more than noise can.

Each frame is tested alone, so nothing that is found can move to another frame.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .._core.frames import mark, standardise
from .._core.pixels import smooth
from .._noise.parts import Stabiliser
from .._noise.power import WHITE, Power
from .._tiling.filters import gaussian, mirror_excess


class _Size(NamedTuple):
    """A filter that looks for changes of one size."""

    taps: Array
    errors: float  # The threshold in standard errors, which noise passes once in a million pixels.
    radius: int  # A change is taken to spread this far.


_PIXEL, _SPOT = _Size(np.ones(1), 5.5, 1), _Size(gaussian(1.1), 5.0, 3)
_SIZES = _PIXEL, _SPOT, _Size(gaussian(2.2), 4.8, 5), _Size(gaussian(4.4), 4.5, 8)
# The energy at the two finest sizes is pooled with this, to find textures.
_POOL, _POOLED_ERRORS = gaussian(2.0), 5.0
_EDGE = gaussian(1.2)
REACH = max(len(size.taps) // 2 + size.radius for size in _SIZES) + len(_EDGE) // 2


@lru_cache(64)
def _count(power: Power, reach: int) -> float:
    """Return how many independent values the filter with this reach averages."""
    return 1 / power.through(next(size.taps for size in _SIZES if len(size.taps) // 2 == reach))


def _heights(
    difference: Array, level: Array, noise: Stabiliser, power: Power, size: _Size
) -> Array:
    """Return the filtered `difference` (d, h, w) in standard errors.

    `level` has the same shape, or that of one plane.
    """
    heights, (height, width) = smooth(difference, size.taps), difference.shape[1:]
    averaged = noise.averaged(_count(power, len(size.taps) // 2))
    standardise(
        heights.reshape(len(heights), -1),
        np.ascontiguousarray(level, np.float32).reshape(-1, height * width),
        np.array([averaged.base**2, averaged.slope, averaged.knee], np.float32),
        mirror_excess(height, width, tuple(size.taps)).ravel(),
    )
    return heights


@lru_cache(8)
def _most_energy(height: int, width: int, grain: float) -> Array:
    """Return the most pooled energy that noise gives (Wilson and Hilferty, 1931)."""
    spread = (
        2 / 9 / (1 + 1 / np.sum(_POOL**2) ** 2 / grain) * mirror_excess(height, width, tuple(_POOL))
    )
    return np.asarray((1 - spread + _POOLED_ERRORS * np.sqrt(spread)) ** 3, np.float32)


def changed(difference: Array, background: Array, noise: Stabiliser, power: Power) -> Array:
    """Return a weight from 0 to 1 for where planes (d, h, w) have changed.

    `difference` and `background` are in the units of `noise`.
    """
    is_changed, (height, width) = np.zeros(difference.shape, bool), difference.shape[1:]
    level = smooth(background, _SPOT.taps) if noise.slope else background
    for size in _SIZES:
        heights = _heights(difference, background if size is _PIXEL else level, noise, power, size)
        mark(heights, np.full((height, width), size.errors, np.float32), 0, size.radius, is_changed)
        if size is _PIXEL or size is _SPOT:
            grain = power.grain if size is _PIXEL else _count(WHITE, len(size.taps) // 2) / 2
            energy = smooth(np.square(heights, heights), _POOL)
            mark(energy, _most_energy(height, width, grain), 1, size.radius, is_changed)
    shares, has_changes = np.zeros(is_changed.shape, np.float32), is_changed.any(axis=(1, 2))
    shares[has_changes] = np.minimum(1.5 * smooth(is_changed[has_changes], _EDGE), 1)
    return shares


def heights_of(
    difference: Array, still: Array, noise: Stabiliser, power: Power, width: float
) -> Array:
    """Return `difference` blurred to this width, in standard errors of the noise at `still`."""
    size = _SPOT._replace(taps=gaussian(width))
    return _heights(difference, smooth(still, size.taps), noise, power, size)

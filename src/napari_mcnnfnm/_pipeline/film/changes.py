"""Finds where a frame differs from a background by more than noise can. No other frame is asked."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._core.pixels import mirrored, smooth
from ..._noise.power import WHITE, Power
from ..._noise.stabiliser import Stabiliser
from ..._tiling.filters import dilated, gaussian


class _Size(NamedTuple):
    taps: Array
    errors: float  # by which a change must stand out: noise gets there once in a million pixels
    radius: int  # to which a change is taken to spread


_PIXEL, _SPOT = _Size(np.ones(1), 5.5, 1), _Size(gaussian(1.1), 5.0, 3)
_SIZES = _PIXEL, _SPOT, _Size(gaussian(2.2), 4.8, 5), _Size(gaussian(4.4), 4.5, 8)
_POOL, _POOLED_ERRORS = gaussian(2.0), 5.0  # of the energy of the two finest sizes, for textures
_EDGE = gaussian(1.2)
REACH = max(len(each.taps) // 2 + each.radius for each in _SIZES) + len(_EDGE) // 2


@lru_cache(64)
def _count(power: Power, reach: int) -> float:
    """Of the independent values that the size of this reach averages."""
    return 1 / power.through(next(each.taps for each in _SIZES if len(each.taps) // 2 == reach))


@lru_cache(64)
def _along_an_axis(length: int, taps: tuple[float, ...]) -> Array:
    places = np.lib.stride_tricks.sliding_window_view(mirrored(length, len(taps) // 2), len(taps))
    same = places[:, :, None] == places[:, None]
    twice = np.sum(np.outer(taps, taps) * (same & ~np.eye(len(taps), dtype=bool)), axis=(1, 2))
    return np.asarray(1 + twice / np.sum(np.square(taps)), np.float32)


def _mirror_excess(shape: tuple[int, ...], taps: Array) -> Array:
    """Near an edge, smoothing counts pixels twice, and leaves so much more variance."""
    rows, columns = (_along_an_axis(length, tuple(taps)) for length in shape[-2:])
    return np.asarray(rows[:, None] * columns)


def _heights(
    difference: Array, level: Array, noise: Stabiliser, power: Power, size: _Size
) -> Array:
    """In standard errors. Their variance is taken halfway to the `level`, which evens out skew."""
    blurred = difference if size is _PIXEL else smooth(difference, size.taps)
    averaged = noise.averaged(_count(power, len(size.taps) // 2))
    variance = averaged.variance(level + blurred / 2) if noise.slope else averaged.base**2
    return np.asarray(blurred / np.sqrt(variance * _mirror_excess(blurred.shape, size.taps)))


def _is_restless(heights: Array, power: Power, size: _Size) -> Array:
    """Wilson and Hilferty's cube root makes the pooled energy normal."""
    grain = max(_count(WHITE, len(size.taps) // 2) / 2, 1) * power.grain ** (size is _PIXEL)
    spread = 2 / 9 / (1 + 1 / np.sum(_POOL**2) ** 2 / grain) * _mirror_excess(heights.shape, _POOL)
    limit = (1 - spread + _POOLED_ERRORS * np.sqrt(spread)) ** 3
    return np.asarray(smooth(heights * heights, _POOL) > limit.astype(np.float32))


def changed(difference: Array, background: Array, noise: Stabiliser, power: Power) -> Array:
    """From 0 to 1, for planes (d, h, w) in the units of `noise`."""
    found = np.zeros(difference.shape, bool)
    level = smooth(background, _SPOT.taps) if noise.slope else background
    for size in _SIZES:
        heights = _heights(difference, background if size is _PIXEL else level, noise, power, size)
        here = np.abs(heights) > size.errors
        if size is _PIXEL or size is _SPOT:
            here |= _is_restless(heights, power, size)
        if here.any():
            found |= dilated(here, size.radius)
    return np.minimum(1.5 * smooth(found, _EDGE), 1) if found.any() else found.astype(np.float32)


def spot_heights(difference: Array, background: Array, noise: Stabiliser, power: Power) -> Array:
    return _heights(difference, smooth(background, _SPOT.taps), noise, power, _SPOT)

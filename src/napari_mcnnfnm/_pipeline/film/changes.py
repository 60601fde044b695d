"""Finds where a frame differs from a background by more than noise can. No other frame is asked."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._core.outliers import mark, standardise
from ..._core.pixels import mirrored, smooth
from ..._noise.power import WHITE, Power
from ..._noise.stabiliser import Stabiliser
from ..._tiling.filters import gaussian


class _Size(NamedTuple):
    taps: Array
    errors: float  # by which a change must stand out: noise gets there once in a million pixels
    radius: int  # to which a change is taken to spread


_PIXEL, _SPOT = _Size(np.ones(1), 5.5, 1), _Size(gaussian(1.1), 5.0, 3)
_SIZES = _PIXEL, _SPOT, _Size(gaussian(2.2), 4.8, 5), _Size(gaussian(4.4), 4.5, 8)
_POOL, _POOLED_ERRORS = gaussian(2.0), 5.0  # of the energy of the two finest sizes, for textures
_EDGE = gaussian(1.2)
REACH = max(len(each.taps) // 2 + each.radius for each in _SIZES) + len(_EDGE) // 2
CLEAR_REACH = len(_SPOT.taps) // 2 + 1


@lru_cache(64)
def _count(power: Power, reach: int) -> float:
    """Of the independent values that the size of this reach averages."""
    return 1 / power.through(next(each.taps for each in _SIZES if len(each.taps) // 2 == reach))


def _along_an_axis(length: int, taps: tuple[float, ...]) -> Array:
    places = np.lib.stride_tricks.sliding_window_view(mirrored(length, len(taps) // 2), len(taps))
    same = places[:, :, None] == places[:, None]
    twice = np.sum(np.outer(taps, taps) * (same & ~np.eye(len(taps), dtype=bool)), axis=(1, 2))
    return np.asarray(1 + twice / np.sum(np.square(taps)), np.float32)


@lru_cache(16)
def _mirror_excess(height: int, width: int, taps: tuple[float, ...]) -> Array:
    """Near an edge, smoothing counts pixels twice, and leaves so much more variance."""
    return np.asarray(_along_an_axis(height, taps)[:, None] * _along_an_axis(width, taps))


def _heights(
    difference: Array, level: Array, noise: Stabiliser, power: Power, size: _Size
) -> Array:
    """In standard errors. `level` has the shape of `difference` (d, h, w), or of one plane."""
    heights, (height, width) = smooth(difference, size.taps), difference.shape[1:]
    averaged = noise.averaged(_count(power, len(size.taps) // 2))
    standardise(
        heights.reshape(len(heights), -1),
        np.ascontiguousarray(level, np.float32).reshape(-1, height * width),
        np.array([averaged.base**2, averaged.slope, averaged.knee], np.float32),
        _mirror_excess(height, width, tuple(size.taps)).ravel(),
    )
    return heights


@lru_cache(8)
def _most_energy(height: int, width: int, grain: float) -> Array:
    """That noise pools, by Wilson and Hilferty's cube root."""
    spread = (
        2
        / 9
        / (1 + 1 / np.sum(_POOL**2) ** 2 / grain)
        * _mirror_excess(height, width, tuple(_POOL))
    )
    return np.asarray((1 - spread + _POOLED_ERRORS * np.sqrt(spread)) ** 3, np.float32)


def changed(difference: Array, background: Array, noise: Stabiliser, power: Power) -> Array:
    """From 0 to 1, for planes (d, h, w) in the units of `noise`."""
    found, (height, width) = np.zeros(difference.shape, bool), difference.shape[1:]
    level = smooth(background, _SPOT.taps) if noise.slope else background
    for size in _SIZES:
        heights = _heights(difference, background if size is _PIXEL else level, noise, power, size)
        mark(heights, np.full((height, width), size.errors, np.float32), 0, size.radius, found)
        if size is _PIXEL or size is _SPOT:
            grain = power.grain if size is _PIXEL else _count(WHITE, len(size.taps) // 2) / 2
            energy = smooth(np.square(heights, heights), _POOL)
            mark(energy, _most_energy(height, width, grain), 1, size.radius, found)
    shares, some = np.zeros(found.shape, np.float32), found.any(axis=(1, 2))
    shares[some] = np.minimum(1.5 * smooth(found[some], _EDGE), 1)
    return shares


def clear(stable: Array, power: Power) -> Array:
    """Where a stabilised difference (d, h, w) stands out at a spot's size, and just around."""
    found, limits = np.zeros(stable.shape, bool), np.full(stable.shape[1:], _SPOT.errors, "f4")
    mark(_heights(stable, stable, Stabiliser(1.0), power, _SPOT), limits, 0, 1, found)
    return found


def spot_heights(difference: Array, still: Array, noise: Stabiliser, power: Power) -> Array:
    return _heights(difference, smooth(still, _SPOT.taps), noise, power, _SPOT)

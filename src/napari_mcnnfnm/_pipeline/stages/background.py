"""The stage that uses a background, except where values differ from it by more than noise can.

Each frame is tested alone, so nothing that is found can move to another frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..._base.boxes import Array, Box
from ..._core.frames import mark, standardise
from ..._core.pixels import smooth
from ..._noise.parts import Stabiliser
from ..._noise.power import WHITE, Power
from ..._tiling.filters import gaussian, mirror_excess
from ..channels import Units
from ..stage import Background, Chain, Findings, Piece, Result, Stage

OWN_NOISE = gaussian(2.5)  # The noise that a frame gets back is blurred to a cell's size.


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


def _changed(piece: Piece, background: Background) -> Array:
    """Return a weight from 0 to 1 for where any channel differs from its background."""
    largest = np.zeros(piece.box.shape, np.float32)
    for k, c in enumerate(piece.channel_set.channels):
        channel, levels = piece.treatment.channels[c], background.levels[k]
        units = Units.of(channel)
        difference = replace(units, zero=0).scaled(np.ma.getdata(piece.values[k]) - levels)
        difference /= background.relative_sigma[k]
        difference[background.spared[k]] = 0
        if (gaps := piece.gaps[k]) is not None:
            difference[gaps] = 0
        shares = changed(difference, units.scaled(levels), units.noise, channel.power)
        np.maximum(largest, shares, out=largest)
    return largest


@dataclass(frozen=True, eq=False)
class UseBackground(Stage):
    """Replaces values by their background, except where they differ from it.

    Only there do the later stages run, which makes a quiet time-lapse fast.
    """

    is_deep: bool  # Whether the later stages blend planes.

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        return cls(findings.stack is not None) if findings.has_backgrounds else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(len(OWN_NOISE) // 2)

    def reads(self, target: Box) -> Box:
        return self.backward_reads(target).grown(REACH)

    def _bounds(self, shares: Array, box: Box) -> Iterator[Box]:
        """Yield boxes around the non-zero `shares`: one per plane, or one if planes are blended."""
        planes = np.flatnonzero(shares.any(axis=(1, 2))).tolist()
        for group in [planes] if planes and self.is_deep else [[z] for z in planes]:
            y, x = (np.flatnonzero(shares[group].any(axis=(0, k))).tolist() for k in (2, 1))
            ends = zip((group, y, x), box.slices, strict=True)
            yield Box.of([slice(at.start + used[0], at.start + used[-1] + 1) for used, at in ends])

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide = self.backward_reads(target).cut_to(piece.image)
        near = piece.cut_to(self.reads(target))
        plain, index = replace(piece, backgrounds=None), wide.inside(near.box)
        if (background := near.background()) is None:
            return later.run(plain, target)
        levels, _, unshared, spared, own_noise = (array[index] for array in background)
        shown = ~spared.all(axis=0)
        # Below a strength of 1, the rest comes from the later stages alone.
        weakest = min(channel.strength for channel in piece.channels(piece.box.z.start))
        without_background = np.maximum(unshared[0], np.float32(1 - weakest)) * shown
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.ma.getdata(near.values)[index] - levels
            changed = _changed(near, background)[index] * (shown & (without_background < 1))
            for shares, source in ((changed, piece), (without_background, plain)):
                for box in self._bounds(shares, wide):
                    passed = later.run(source, box).removed
                    share, part = shares[box.inside(wide)], change[box.inside(wide)]
                    mixed = np.where(share < 1, part + share * (passed - part), passed)
                    np.copyto(part, mixed, where=share > 0)
        change[spared] = 0
        if own_noise.any():
            for planes, gaps in zip(change, near.gaps, strict=True):
                if gaps is not None:
                    planes[gaps[index]] = 0
            unit = piece.treatment.channels[piece.channel_set.channels[0]].stabiliser.base
            given_back = smooth(change / unit, OWN_NOISE) * (own_noise * ~spared)
            change -= np.multiply(given_back, unit, dtype=np.float64)
        return Result(piece.within(target), change[target.inside(wide)])

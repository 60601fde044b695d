"""The stage that uses a background, whether other frames or other bands have predicted it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Array, Box
from ..._core.pixels import smooth
from ..._tiling.filters import gaussian
from .. import changes
from ..channels import Units
from ..stage import Background, Chain, Findings, Piece, Result, Stage

OWN_NOISE = gaussian(2.5)  # The noise that a frame gets back is blurred to a cell's size.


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
        shares = changes.changed(difference, units.scaled(levels), units.noise, channel.power)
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
        return self.backward_reads(target).grown(changes.REACH)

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

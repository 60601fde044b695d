"""The stages that denoise what a background leaves: noise, and what only one plane shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._noise.sample import Sample
from ..._tiling.filters import gaussian
from .. import changes
from ..options import Options
from ..piece import Background, Removal, SetPiece
from ..stage import Findings, LaterStages, SetStage
from ..units import Units

_BLUR = gaussian(1.1)
OWN_NOISE = gaussian(2.5)  # The noise that a frame gets back is blurred to a cell's size.


def _changed(piece: SetPiece, background: Background) -> Array:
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


@dataclass(frozen=True)
class Gate(SetStage):
    """Replaces values by their background, except where they differ from it.

    Only there do the later stages run, which makes a quiet time-lapse fast.
    """

    least_share: float  # Below a strength of 1, at least this share comes from the later stages.
    is_deep: bool  # Whether the later stages blend planes.

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        least_share = max(1 - options.strength, 0)
        return cls(least_share, findings.blends_planes) if findings.has_backgrounds else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(len(OWN_NOISE) // 2)

    def forward_reads(self, box: Box) -> Box:
        return box.grown(changes.REACH)

    def _bounds(self, shares: Array, box: Box) -> Iterator[Box]:
        """Yield boxes around the non-zero `shares`: one per plane, or one if planes are blended."""
        planes = np.flatnonzero(shares.any(axis=(1, 2))).tolist()
        for group in [planes] if planes and self.is_deep else [[z] for z in planes]:
            y, x = (np.flatnonzero(shares[group].any(axis=(0, k))).tolist() for k in (2, 1))
            ends = zip((group, y, x), box.slices, strict=True)
            yield Box.of([slice(at.start + used[0], at.start + used[-1] + 1) for used, at in ends])

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        target = self.backward_reads(target).cut_to(piece.image)
        near = piece.cut_to(self.forward_reads(target))
        plain, index = replace(piece, backgrounds=None), target.inside(near.box)
        if (background := near.background()) is None:
            return later(plain, target)
        levels, _, unshared, spared, own_noise = (array[index] for array in background)
        shown = ~spared.all(axis=0)
        without_background = np.maximum(unshared[0], np.float32(self.least_share)) * shown
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.ma.getdata(near.values)[index] - levels
            changed = _changed(near, background)[index] * (shown & (without_background < 1))
            for shares, source in ((changed, piece), (without_background, plain)):
                for box in self._bounds(shares, target):
                    planes = piece.box if self.is_deep else piece.box.replace(z=box.z)
                    removal = later(source.cut_to(planes), box)
                    for strip in piece.strips(box) if piece.plane_treatments else [box]:
                        passed, at = removal.removed(strip), strip.inside(target)
                        share, part = shares[at], change[at]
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
        return Removal(
            lambda box: piece.values[box.inside(piece.box)],
            lambda box: change[box.inside(target)].copy(),
        )


class Residual(SetStage):
    """Subtracts the background from the stabilised values, so that the passes see only the rest."""

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        return cls() if findings.has_backgrounds else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(changes.CLEAR_REACH + len(_BLUR) // 2)

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        if (background := piece.background()) is None:
            return later(piece, target)
        stable = np.empty_like(piece.values)
        for strip in piece.strips(piece.box):
            index = strip.inside(piece.box)
            for k, channel in enumerate(piece.channels(strip.z.start)):
                stable[k][index] = channel.stabilised(background.levels[k][index])
        rest = later(
            replace(piece, values=piece.values - stable),
            self.backward_reads(target).cut_to(piece.image),
        )

        def removed(box: Box) -> Array:
            """Give back the smooth part of what was removed where something clearly stands out."""
            around = self.backward_reads(box).cut_to(piece.image)
            taken, before = rest.removed(around), rest.before(around)
            for k, channel in enumerate(piece.channels(box.z.start)):
                taken[k] -= smooth(taken[k] * changes.clear(before[k], channel.power), _BLUR)
            return np.asarray(taken[box.inside(around)])

        return Removal(lambda box: rest.before(box) + stable[box.inside(piece.box)], removed)

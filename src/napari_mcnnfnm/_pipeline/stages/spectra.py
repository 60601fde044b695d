"""Gives each of many channels its background: its part in the few spectra that they share."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from ..._base.boxes import Box, regular_cuts
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._core.product import product
from ..._tiling.filters import dilated, gaussian
from ..._tiling.runner import share_of
from ..._tiling.scales import needed, removed_at_all
from ..._tiling.stitching import Region
from ..channels import Channel, Family
from ..film.changes import spot_heights
from ..film.frames import Units, summed
from .gaps import FillGaps, fill_gaps
from .stage import Background, Case, Finished, Inner, Piece, Stage

_LOCAL = gaussian(2.5)  # over which the noise's level is taken; chosen on made-up spectra
_REACH = len(_LOCAL) // 2
_RARE, _IN_ONE = 5.5, 3.0  # standard errors over all channels; the most that one can add to them
_SHARE = 0.5  # of a block's time


def _mixed(matrix: Array, planes: Array) -> Array:
    return product(matrix, planes.reshape(len(planes), -1)).reshape(-1, *planes.shape[1:])


def _whitening(family: Family, k: int, channel: Channel) -> Units:
    """Of its k-th channel."""
    return Units.of(replace(channel, typical=float(family.means[k])), float(family.deviations[k]))


class _Mixtures(NamedTuple):
    """How much each pixel of `box` has of each of a family's spectra."""

    family: Family
    box: Box
    amounts: Array  # (r, d, h, w)
    unshared: Array  # (d, h, w): where some of its channels are missing
    rare: Array | bool = False  # where a spectrum of its own shows, too faintly for any one channel

    def levels(self, k: int, box: Box) -> Array:
        """Of its k-th channel, in that channel's deviations from its mean."""
        return _mixed(self.family.axes[None, :, k], self.amounts[box.inside(self.box)])


def _rare(piece: Piece, found: _Mixtures, missing: Array) -> Array:
    family, count = found.family, len(found.family.channels)

    def energy(some: slice) -> Array:
        total = np.zeros(piece.box.shape, np.float32)
        for k in range(some.start, some.stop):
            channel = piece.treatment.channels[c := family.channels[k]]
            units, levels = _whitening(family, k, channel), found.levels(k, piece.box)[0]
            rest = np.where(missing, 0, units.given(piece.values[c]) - levels)
            total += np.minimum(
                spot_heights(rest, levels, units.noise, channel.power) ** 2, _IN_ONE**2
            )
        return total

    spread = 2 / (9 * count)  # of the cube root of a mean of so many squares
    most = count * (1 - spread + _RARE * spread**0.5) ** 3
    return dilated(summed(piece.runner, energy, regular_cuts(count, 4)) > most, 1)


@dataclass(frozen=True)
class Spectra(Stage[Piece, Finished]):
    families: tuple[Family, ...]
    gaps: FillGaps
    fill_reach: int
    strength: float

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        families, strength = case.treatment.families, case.options.strength
        return cls(families, FillGaps.fit(case), case.fill_reach, strength) if families else None

    def _takes(self, family: Family, handed_on: Box) -> Box:
        return self.gaps.takes(needed(family.scales, handed_on).grown(_REACH)).grown(
            self.fill_reach
        )

    def takes(self, handed_on: Box) -> Box:
        return reduce(Box.joined, (self._takes(each, handed_on) for each in self.families))

    def _given(self, piece: Piece, family: Family) -> tuple[Array, Array, Array]:
        """The noisy amounts, their variances, and how many channels are missing."""
        channels = [piece.treatment.channels[c] for c in family.channels]
        units = [_whitening(family, k, each) for k, each in enumerate(channels)]
        amounts, variances = np.empty((2, len(family.axes), *piece.box.shape), np.float32)
        missing = np.zeros(piece.box.shape, np.float32)
        found = [
            each.gaps(piece.values[c]) for each, c in zip(channels, family.channels, strict=True)
        ]
        for gaps in found:
            missing += 0 if gaps is None else gaps
        least, slopes, knees = np.array(
            [[each.noise.least_variance, each.noise.slope, each.noise.knee] for each in units]
        ).T
        squares = family.axes**2

        def project(strip: Box) -> None:
            index = strip.inside(piece.box)
            white = np.array(
                [
                    each.given(piece.values[c][index])
                    for each, c in zip(units, family.channels, strict=True)
                ]
            )
            both = _mixed(np.vstack([family.axes, squares * slopes]), white)
            amounts[index], variances[index] = np.split(both, 2)

        piece.runner.each(project, piece.box.strips(2**21 // len(channels)))
        for planes in (*amounts, *variances) if missing.any() else ():
            fill_gaps(planes, missing > 0, along=self.gaps.along)
        floor, rise = (
            np.sum(squares * each, axis=1)[:, None, None, None] for each in (least, -slopes * knees)
        )
        variances = np.maximum(floor + np.maximum(smooth(variances, _LOCAL) + rise, 0), 0.02)
        return amounts, variances.astype(np.float32), missing

    def _mixtures(self, piece: Piece, family: Family, box: Box) -> _Mixtures:
        piece = piece.cut_to(self._takes(family, box))
        amounts, variances, missing = self._given(piece, family)
        deviations, index = np.sqrt(variances) * np.float32(self.strength), box.inside(piece.box)
        holes = (missing > 0).astype(np.float32) if missing.any() else None
        region = Region(amounts / deviations, holes, piece.box, piece.image)
        advance = share_of(piece.advance, _SHARE / len(self.families))
        removed = removed_at_all(family.scales, region, box, piece.runner, advance)
        unshared = (missing > 0) & (missing < len(family.channels))
        unshared &= smooth(unshared, _LOCAL) > 0.5
        found = _Mixtures(
            family, box, amounts[index] - removed * deviations[index], unshared[index]
        )
        return found._replace(rare=_rare(piece.cut_to(box), found, missing[index] > 0))

    def run(self, piece: Piece, target: Box, inner: Inner[Piece, Finished]) -> Finished:
        box = inner.reads(target).cut_to(piece.image)
        found = [self._mixtures(piece, family, box) for family in self.families]
        advance = share_of(piece.advance, 1 - _SHARE)
        return inner(
            replace(piece, backgrounds=partial(_background, found), advance=advance), target
        )


def _background(found: list[_Mixtures], channels: tuple[int, ...], box: Box) -> Background | None:
    for each in found:
        if channels[0] in (family := each.family).channels:
            k, index = family.channels.index(channels[0]), box.inside(each.box)
            levels = np.multiply(each.levels(k, box), family.deviations[k], dtype=np.float64)
            rare = np.broadcast_to(each.rare, each.unshared.shape)
            others = np.float32(1), each.unshared[index], rare[index]
            shaped = (np.broadcast_to(other, levels.shape) for other in others)
            return Background(levels + family.means[k], *shaped)
    return None

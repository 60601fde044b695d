"""Transforms each channel so that its noise has a variance of 1, and back without bias.

The transform is the generalised Anscombe transform (Starck, Murtagh and Bijaoui, "Image Processing
and Data Analysis", 1998).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Array, Box
from ..._core.pixels import smooth, unstabilise
from ..._noise.parts import FARTHEST
from ..._tiling.filters import gaussian
from ..channels import ChannelModel, ChannelSet
from ..gaps import fill_gaps, read_to_fill
from ..stage import Chain, Findings, Piece, Result, Stage

# These filters average the transform's bias, for images with 0 to 3 smaller copies. The bias's own
# noise stays in the result, so a dimmer image, whose result is smoother, needs a wider one.
_BIAS_TAPS = [gaussian(width) for width in (2.0, 2.0, 3.2, 5.0)]
_SPARSE_TAPS = gaussian(14.0)  # The local mean of sparse counts is restored in this window.
# A pixel's share of that correction follows its stabilised value, clipped to this range.
_LIGHT_RANGE = 0.02, 0.5
_LONGEST_REACH = len(_BIAS_TAPS[-1]) - 1 + len(_SPARSE_TAPS) // 2


def _bias_taps(channel_set: ChannelSet) -> Array:
    halved = sum(len(scale.halving.axes) for scale in channel_set.scales if scale.halving)
    return _BIAS_TAPS[halved // 2]


def _reach(channel: ChannelModel, taps: Array) -> int:
    curved = bool(channel.stabiliser.slope)
    return curved * (len(taps) // 2 + len(_BIAS_TAPS[0]) // 2) + channel.is_sparse * (
        len(_SPARSE_TAPS) // 2
    )


def _change_of_values(
    channel: ChannelModel, taps: Array, before: Array, removed: Array, out: Array
) -> None:
    """Write to `out` what `removed` amounts to in the image's units.

    `before` is the stabilised channel. If the noise grows with the level, the
    inverse transform is convex, so smoothing lowers its mean by a term in the square of what was
    removed. That term is measured here and given back, which holds at any strength.
    """
    stabiliser = channel.stabiliser
    if channel.is_sparse:  # Block matching biases sparse counts low, so the local mean is restored.
        lost = smooth(removed, _SPARSE_TAPS)
        if stabiliser.slope > 0:  # Only where there is light can it be wrong.
            light = np.clip(before - removed + np.float32(channel.offset), *_LIGHT_RANGE)
            lost *= light / smooth(light, _SPARSE_TAPS)
        removed = removed - lost
    if stabiliser.slope:
        flat = (
            array.ravel() for array in (before, removed, smooth(before - removed, _BIAS_TAPS[0]))
        )
        taken, bias = np.empty((2, *removed.shape), np.float32)
        bend = stabiliser.slope / stabiliser.base
        unstabilise(*flat, channel.offset, bend, taken.ravel(), bias.ravel())  # type: ignore[call-arg,arg-type]
        removed = taken - smooth(bias, taps)
    np.multiply(removed, stabiliser.base, out, dtype=np.float64)


def _stabilised(piece: Piece, values: Array) -> Array:
    stable = np.empty(values.shape, np.float32)
    limit = FARTHEST / np.abs(piece.channel_set.mixing).max()

    def stabilise(strip: Box) -> None:
        index = strip.inside(piece.box)
        for k, channel in enumerate(piece.channels(strip.z.start)):
            channel.stabiliser.for_block(values[k][index], channel.offset, limit, stable[k][index])

    piece.runner.each(stabilise, piece.strips(piece.box))
    return stable


@dataclass(frozen=True, eq=False)
class Stabilise(Stage):
    """If there is a background, the later stages see only what it leaves."""

    reach: int
    blends_planes: bool

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        channels, sets = findings.channels, findings.sets
        reaches = (_reach(channels[c], _bias_taps(each)) for each in sets for c in each.channels)
        reach = _LONGEST_REACH if findings.per_plane else max(reaches, default=0)
        return cls(reach, findings.stack is not None)

    def forward_reads(self, box: Box, image: Box) -> Box:
        return read_to_fill(box, across_planes=self.blends_planes)

    def backward_reads(self, target: Box) -> Box:
        return target.grown(self.reach)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide, taps = self.backward_reads(target).cut_to(piece.image), _bias_taps(piece.channel_set)
        stable, background = _stabilised(piece, np.ma.getdata(piece.values)), piece.background()
        if background:
            stable -= (levels := _stabilised(piece, background.levels))
        gaps = [(k, gap) for k, gap in enumerate(piece.gaps) if gap is not None]
        piece.runner.each(
            lambda e: fill_gaps(stable[e[0]], e[1], across_planes=self.blends_planes), gaps
        )
        inner = replace(piece, values=stable).cut_to(later.inputs(wide, piece.image)[0])
        inner = replace(inner, values=(stable := np.ascontiguousarray(inner.values)))
        before, removed = later.run(inner, wide)
        if background:
            before = before + levels[wide.inside(piece.box)]

        def in_the_images_units(box: Box) -> Array:
            index, change = box.inside(wide), np.empty((len(removed), *box.shape))
            for k, channel in enumerate(piece.channels(box.z.start)):
                _change_of_values(channel, taps, before[k][index], removed[k][index], change[k])
            return change

        reach = max(self.reach, *(_reach(each, taps) for each in piece.channels(target.z.start)))
        return Result(piece.within(target), piece.in_strips(in_the_images_units, target, reach))

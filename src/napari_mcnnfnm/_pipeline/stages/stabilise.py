"""Transforms each channel so that its noise has a variance of 1, and back without bias.

The transform is the generalised Anscombe transform (Starck, Murtagh and Bijaoui, "Image Processing
and Data Analysis", 1998).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth, unstabilise
from ..._noise.sample import Sample
from ..._noise.stabiliser import FARTHEST
from ..._tiling.filters import gaussian
from ..channels import Channel, ChannelSet
from ..options import Options
from ..piece import Removal, SetPiece
from ..stage import Findings, SetStage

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


def _reach(channel: Channel, taps: Array) -> int:
    curved = bool(channel.stabiliser.slope)
    return curved * (len(taps) // 2 + len(_BIAS_TAPS[0]) // 2) + channel.is_sparse * (
        len(_SPARSE_TAPS) // 2
    )


def _change_of_values(
    channel: Channel, taps: Array, before: Array | None, removed: Array, out: Array
) -> None:
    """Write to `out` what `removed` amounts to in the image's units.

    `before` is the stabilised channel, which is needed if the noise grows with the level. The
    inverse transform is convex, so smoothing lowers its mean by a term in the square of what was
    removed. That term is measured here and given back, which holds at any strength.
    """
    stabiliser = channel.stabiliser
    if channel.is_sparse:  # Block matching biases sparse counts low, so the local mean is restored.
        lost = smooth(removed, _SPARSE_TAPS)
        if (
            before is not None and stabiliser.slope > 0
        ):  # Only where there is light can it be wrong.
            light = np.clip(before - removed + np.float32(channel.offset), *_LIGHT_RANGE)
            lost *= light / smooth(light, _SPARSE_TAPS)
        removed = removed - lost
    if stabiliser.slope:
        assert before is not None
        flat = (
            array.ravel() for array in (before, removed, smooth(before - removed, _BIAS_TAPS[0]))
        )
        taken, bias = np.empty((2, *removed.shape), np.float32)
        bend = stabiliser.slope / stabiliser.base
        unstabilise(*flat, channel.offset, bend, taken.ravel(), bias.ravel())  # type: ignore[call-arg,arg-type]
        removed = taken - smooth(bias, taps)
    np.multiply(removed, stabiliser.base, out, dtype=np.float64)


@dataclass(frozen=True)
class Stabilise(SetStage):
    reach: int = _LONGEST_REACH

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        channels, sets = findings.treatment.channels, findings.treatment.sets
        reaches = (_reach(channels[c], _bias_taps(each)) for each in sets for c in each.channels)
        return cls(_LONGEST_REACH if findings.per_plane else max(reaches, default=0))

    def backward_reads(self, target: Box) -> Box:
        return target.grown(self.reach)

    def forward(self, piece: SetPiece) -> SetPiece:
        stable, values = np.empty(piece.values.shape, np.float32), np.ma.getdata(piece.values)
        limit = FARTHEST / np.abs(piece.channel_set.mixing).max()

        def stabilise(strip: Box) -> None:
            index = strip.inside(piece.box)
            for k, channel in enumerate(piece.channels(strip.z.start)):
                channel.stabiliser.for_block(
                    values[k][index], channel.offset, limit, stable[k][index]
                )

        piece.runner.each(stabilise, piece.strips(piece.box))
        return replace(piece, values=stable)

    def backward(self, piece: SetPiece, removal: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around, channels = (
                self.backward_reads(box).cut_to(piece.image),
                piece.channels(box.z.start),
            )
            taken, curved = (
                removal.removed(around),
                any(channel.stabiliser.slope for channel in channels),
            )
            before, change = removal.before(around) if curved else None, np.empty(taken.shape)
            for k, channel in enumerate(channels):
                _change_of_values(
                    channel,
                    _bias_taps(piece.channel_set),
                    None if before is None else before[k],
                    taken[k],
                    change[k],
                )
            return np.asarray(change[box.inside(around)])

        return Removal(lambda box: piece.values[box.inside(piece.box)], removed)

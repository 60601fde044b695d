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
from ..channels import FARTHEST, Channel
from ..options import Options
from ..piece import Removal, SetPiece
from ..stage import Findings, SetStage

_BIAS_TAPS = np.full(11, 1 / 11)
_SPARSE_TAPS = np.full(33, 1 / 33)  # A narrower window would put noise back.
_LONGEST_REACH = len(_BIAS_TAPS) - 1 + len(_SPARSE_TAPS) // 2


def _reach(channel: Channel) -> int:
    curved = bool(channel.stabiliser.slope)
    return curved * (len(_BIAS_TAPS) - 1) + channel.is_sparse * (len(_SPARSE_TAPS) // 2)


def _change_of_values(channel: Channel, before: Array | None, removed: Array, out: Array) -> None:
    """Write to `out` what `removed` amounts to in the image's units.

    `before` is the stabilised channel, which is needed if the noise grows with the level. The
    inverse transform is convex, so smoothing lowers its mean by a term in the square of what was
    removed. That term is measured here and given back, which holds at any strength.
    """
    stabiliser = channel.stabiliser
    if channel.is_sparse:  # Block matching biases sparse counts low, so the local mean is restored.
        removed = removed - smooth(removed, _SPARSE_TAPS)
    if stabiliser.slope:
        assert before is not None
        flat = (array.ravel() for array in (before, removed, smooth(before - removed, _BIAS_TAPS)))
        taken, bias = np.empty((2, *removed.shape), np.float32)
        bend = stabiliser.slope / stabiliser.base
        unstabilise(*flat, channel.offset, bend, taken.ravel(), bias.ravel())  # type: ignore[call-arg,arg-type]
        removed = taken - smooth(bias, _BIAS_TAPS)
    np.multiply(removed, stabiliser.base, out, dtype=np.float64)


@dataclass(frozen=True)
class Stabilise(SetStage):
    reach: int

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        reaches = map(_reach, findings.treatment.channels.values())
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
                    channel, None if before is None else before[k], taken[k], change[k]
                )
            return np.asarray(change[box.inside(around)])

        return Removal(lambda box: piece.values[box.inside(piece.box)], removed)

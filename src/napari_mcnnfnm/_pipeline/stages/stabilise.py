"""Gives each channel's noise a variance of 1, and turns what left it back, keeping means."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth, unstabilise
from ..channels import FARTHEST, Channel
from .stage import Case, Removal, SetPiece, Stage

_BIAS_TAPS = np.full(11, 1 / 11)
_SPARSE_TAPS = np.full(33, 1 / 33)  # narrower would put noise back
_LONGEST_REACH = len(_BIAS_TAPS) - 1 + len(_SPARSE_TAPS) // 2


def _reach(channel: Channel) -> int:
    curved = bool(channel.stabiliser.slope)
    return curved * (len(_BIAS_TAPS) - 1) + channel.is_sparse * (len(_SPARSE_TAPS) // 2)


def _change_of_values(channel: Channel, before: Array | None, removed: Array, out: Array) -> None:
    """`before` is the stabilised channel, which is needed if its noise has a slope.

    The inverse transform is convex, so smoothing lowers its mean by a term in the square of what
    was removed. That term is measured here and given back, which holds at any strength.
    """
    stabiliser = channel.stabiliser
    if channel.is_sparse:  # groups shun patches with a photon, and so their means are too low
        removed = removed - smooth(removed, _SPARSE_TAPS)
    if stabiliser.slope:
        assert before is not None
        given = (each.ravel() for each in (before, removed, smooth(before - removed, _BIAS_TAPS)))
        taken, bias = np.empty((2, *removed.shape), np.float32)
        bend = stabiliser.slope / stabiliser.base
        unstabilise(*given, channel.offset, bend, taken.ravel(), bias.ravel())  # type: ignore[call-arg,arg-type]
        removed = taken - smooth(bias, _BIAS_TAPS)
    np.multiply(removed, stabiliser.base, out, dtype=np.float64)


@dataclass(frozen=True)
class Stabilise(Stage[SetPiece, Removal]):
    reach: int

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        reaches = map(_reach, case.treatment.channels.values())
        return cls(_LONGEST_REACH if case.each_plane else max(reaches, default=0))

    def wants(self, target: Box) -> Box:
        return target.grown(self.reach)

    def way_in(self, piece: SetPiece) -> SetPiece:
        stable, values = np.empty(piece.values.shape, np.float32), np.ma.getdata(piece.values)
        limit = FARTHEST / np.abs(piece.part.mixing).max()

        def stabilise(strip: Box) -> None:
            index = strip.inside(piece.box)
            for k, each in enumerate(piece.channels(strip.front)):
                each.stabiliser.for_block(values[k][index], each.offset, limit, stable[k][index])

        piece.runner.each(stabilise, piece.strips(piece.box))
        return replace(piece, values=stable)

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around, channels = self.wants(box).cut_to(piece.image), piece.channels(box.front)
            taken, curved = inner.removed(around), any(each.stabiliser.slope for each in channels)
            before, change = inner.before(around) if curved else None, np.empty(taken.shape)
            for k, each in enumerate(channels):
                _change_of_values(each, None if before is None else before[k], taken[k], change[k])
            return np.asarray(change[box.inside(around)])

        return Removal(lambda box: piece.values[box.inside(piece.box)], removed)

"""Keeps results within what the detector can report: from no light up to saturation."""

from typing import Self

import numpy as np

from ..._base.boxes import Array, Box
from ..._core.pixels import smooth
from ..._tiling.filters import dilated, gaussian, opened
from ..channels import ChannelModel
from ..stage import Chain, Findings, Piece, Result, Stage

_NEAR_A_CEILING = 4  # A higher value within this distance shows that there is no ceiling here.
_SIDE = 3  # The side of the smallest saturated region. Noise saturates only single pixels.
# A value may lie below the offset only as far as this local mean does, give or take these errors.
_NEARBY, _ERRORS = gaussian(4.0), 2.5
_LENDING = gaussian(8.0)  # The light that keeps a value above zero is taken from this far away.
_DEEPEST = 4.0  # Noise takes a value no more than this many sigmas below the offset.
REACH = max(_NEAR_A_CEILING, len(_LENDING) // 2)


def _respect_ceiling(ceiling: float, values: Array, change: Array) -> None:
    """Adjust `change` in place. It will be subtracted from `values` (d, h, w)."""
    level = np.float64(ceiling)
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    with np.errstate(invalid="ignore", over="ignore"):
        if np.fmax.reduce(values, axis=None) - min(change.min(), 0) < level:
            return
        higher = values > level
        applies = ~dilated(higher, _NEAR_A_CEILING) if higher.any() else True
        np.maximum(change, values - level, out=change, where=applies)
        change[opened(values == level, _SIDE) & applies] = 0


def _stay_above_zero(values: Array, gaps: Array | None, sigma: float, change: Array) -> None:
    """Adjust `change` in place. The light that this adds is taken from the pixels nearby."""
    counts = (values >= 0) if gaps is None else (values >= 0) & ~gaps
    result = np.where(counts, values - change, 0) / sigma
    light, added = np.maximum(result, 0), np.maximum(-result, 0)
    shares = np.minimum(smooth(added, _LENDING) / np.maximum(smooth(light, _LENDING), 1e-30), 1)
    np.add(change, light * shares * sigma, out=change, where=shares > 0)
    np.minimum(change, values, out=change, where=counts)


def _stay_above_offset(
    channel: ChannelModel, light: Array, gaps: Array | None, change: Array
) -> None:
    """Adjust `change` in place, where the passes undershoot beside bright objects.

    `light` is the raw values above the offset. On a flat, dark ground the result may lie on both
    sides of the offset, because clipping it there would raise its mean.
    """
    sigma, known = channel.stabiliser.base, light if gaps is None else np.where(gaps, 0, light)
    doubt = _ERRORS * channel.power.through(_NEARBY) ** 0.5
    floor = np.minimum(smooth(known / sigma, _NEARBY) - doubt, 0).astype(np.float64) * sigma
    # A value that noise cannot have put so far down is not raised, nor is noise that is kept.
    may_rise = (light > floor - _DEEPEST * sigma) & (channel.strength >= 1)
    np.fmin(change, light - np.where(may_rise, floor, np.minimum(floor, light)), out=change)


def respect(channel: ChannelModel, values: Array, gaps: Array | None, change: Array) -> None:
    """Adjust `change` in place, so that `values - change` keeps to the channel's limits."""
    if channel.is_never_negative or channel.darkest is not None:
        with np.errstate(invalid="ignore", over="ignore"):
            plain = np.ma.getdata(values)
            least = np.fmin.reduce(plain - change, axis=None)
            if channel.is_never_negative and least < 0:
                _stay_above_zero(plain, gaps, channel.stabiliser.base, change)
            if channel.darkest is not None and least < channel.darkest:
                light = np.subtract(plain, channel.darkest, dtype=np.float64)
                _stay_above_offset(channel, light, gaps, change)
    if channel.ceiling is not None:
        _respect_ceiling(channel.ceiling, values, change)


class Limits(Stage):
    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        has_limits = any(
            channel.is_never_negative or (channel.ceiling, channel.darkest) != (None, None)
            for channel in findings.channels.values()
        )
        return cls() if has_limits or findings.per_plane else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(REACH)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide = self.backward_reads(target).cut_to(piece.image)
        removed = later.run(piece, wide).removed

        def within_limits(box: Box) -> Array:
            part, change = piece.cut_to(box), box.part_of(removed, wide).copy()
            for k, channel in enumerate(piece.channels(box.z.start)):
                respect(channel, part.values[k], part.gaps[k], change[k])
            return change

        return Result(piece.within(target), piece.in_strips(within_limits, target, REACH))

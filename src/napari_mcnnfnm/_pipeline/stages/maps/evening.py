"""What the stages share that make uneven noise even, by dividing an image's detail by a map."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array, DType
from ...._base.values import cast, store
from ...._core.pixels import smooth
from ...._tiling.filters import gaussian
from ...channels import Channel
from ...piece import Piece, Result
from ...stage import BlockStage
from ...units import Units
from .. import limits

_TREND = gaussian(8.0)
REACH = len(_TREND) // 2


def trend_of(planes: Array, known: Array) -> Array:
    """Return the blurred planes. Divided by a map, they would show that map as if it were light."""
    return np.asarray(smooth(np.where(known, planes, 0), _TREND) / (smooth(known, _TREND) + 1e-6))


def raw_trend_of(channel: Channel, planes: Array, known: Array) -> Array:
    """Return `trend_of` for values that float32 may not hold."""
    units = Units.of(channel)
    return units.unscaled(trend_of(units.scaled(planes), known))


def with_nan(values: Array, channels: dict[int, Channel]) -> Array:
    """Return a copy as float64, with NaN in the gaps. Fill would not be recognised later."""
    result = np.ma.filled(values.astype(np.float64), np.nan)
    for c, channel in channels.items():
        if (gaps := channel.gaps(values[c])) is not None:
            result[c][gaps] = np.nan
    return np.asarray(result)


class Evened(NamedTuple):
    values: Array  # They are float64, with NaN where a pixel must stay as it is.
    factors: dict[int, Array]  # These turn a change of a channel's values into one of the image.


@dataclass(frozen=True)
class Evening(BlockStage):
    """Hands on values whose noise is the same everywhere, and scales back what is removed."""

    channels: dict[int, Channel]  # These describe the values as they come in.
    dtype: DType
    keeps_noise: bool

    def evened(self, piece: Piece) -> Evened:
        raise NotImplementedError

    @property
    def fill_reach(self) -> int:
        return max((each.fill.reach for each in self.channels.values() if each.fill), default=0)

    def backward_reads(self, target: Box) -> Box:
        return target.grown(limits.REACH)

    def forward(self, piece: Piece, box: Box) -> Piece:
        return replace(piece, values=self.evened(piece).values)

    def backward(self, piece: Piece, target: Box, result: Result) -> Result:
        wide = self.backward_reads(target).cut_to(piece.image)
        near = piece.cut_to(self.forward_reads(wide))
        outer, inner = wide.inside(near.box), target.inside(wide)
        raw, (even, all_factors) = near.values[outer], self.evened(near)
        out = cast(np.ma.getdata(raw)[inner], self.dtype)
        for c, factors in all_factors.items():
            factors, before = np.broadcast_to(factors, near.box.shape)[outer], even[c][outer]
            gaps = ~np.isfinite(before) | (factors == 0)
            with np.errstate(invalid="ignore"):
                change = np.where(gaps, 0, (before - result.values[c]) * factors)
            limits.respect(self.channels[c], raw[c], gaps, change, keeps_noise=self.keeps_noise)
            store(out[c], np.ma.getdata(raw)[c][inner], change[inner], ~gaps[inner])
        return result.map(lambda array: array[inner])._replace(values=out)

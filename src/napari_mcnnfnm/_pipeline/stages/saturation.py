"""Keeps saturated regions at their value, and keeps all other values from exceeding it."""

from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._noise.sample import Sample
from ..._tiling.filters import dilated, opened
from ..options import Options
from ..piece import Removal, SetPiece
from ..stage import Findings, SetStage

_REACH = 4  # A higher value within this distance shows that there is no ceiling here.
_SIDE = 3  # The side of the smallest saturated region. Noise saturates only single pixels.


def _respect_ceiling(ceiling: float, values: Array, change: Array) -> None:
    """Adjust `change` in place. It will be subtracted from `values` (d, h, w)."""
    level = np.float64(ceiling)
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    with np.errstate(invalid="ignore", over="ignore"):
        if np.fmax.reduce(values, axis=None) - min(change.min(), 0) < level:
            return
        higher = values > level
        applies = ~dilated(higher, _REACH) if higher.any() else True
        np.maximum(change, values - level, out=change, where=applies)
        change[opened(values == level, _SIDE) & applies] = 0


class Saturation(SetStage):
    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        clipped = any(
            channel.ceiling is not None for channel in findings.treatment.channels.values()
        )
        return cls() if clipped or findings.per_plane else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(_REACH)

    def backward(self, piece: SetPiece, removal: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around = self.backward_reads(box).cut_to(piece.image)
            change, values = removal.removed(around), piece.values[around.inside(piece.box)]
            for k, channel in enumerate(piece.channels(box.z.start)):
                if channel.ceiling is not None:
                    _respect_ceiling(channel.ceiling, values[k], change[k])
            return np.asarray(change[box.inside(around)])

        return removal._replace(removed=removed)

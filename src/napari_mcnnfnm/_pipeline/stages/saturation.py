"""Saturated regions keep their value, and nothing else passes it."""

from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._tiling.filters import dilated, opened
from .stage import Case, Removal, SetPiece, Stage

_REACH = 4  # within which a higher value shows that the ceiling is none here
_SIDE = 3  # of the smallest saturated region; noise alone reaches the ceiling pixel by pixel


def _respect_ceiling(ceiling: float, values: Array, change: Array) -> None:
    """Adjust `change`, which will be taken from `values` (d, h, w)."""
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


class Saturation(Stage[SetPiece, Removal]):
    @classmethod
    def fit(cls, case: Case) -> Self | None:
        clipped = any(each.ceiling is not None for each in case.treatment.channels.values())
        return cls() if clipped or case.each_plane else None

    def wants(self, target: Box) -> Box:
        return target.grown(_REACH)

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around = self.wants(box).cut_to(piece.image)
            change, values = inner.removed(around), piece.values[around.inside(piece.box)]
            for k, channel in enumerate(piece.channels(box.front)):
                if channel.ceiling is not None:
                    _respect_ceiling(channel.ceiling, values[k], change[k])
            return np.asarray(change[box.inside(around)])

        return inner._replace(removed=removed)

"""Saturated regions keep their value, and nothing else passes it."""

import numpy as np

from .._base.types import Array
from .._tiling.filters import dilated, opened

REACH = 4  # within which a higher value shows that the ceiling is none here
_SIDE = 3  # of the smallest saturated region; noise alone reaches the ceiling pixel by pixel


def respect_ceiling(ceiling: float, values: Array, change: Array) -> None:
    """Adjust `change`, which will be taken from `values` (d, h, w)."""
    level = np.float64(ceiling)
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    with np.errstate(invalid="ignore", over="ignore"):
        if np.fmax.reduce(values, axis=None) - min(change.min(), 0) < level:
            return
        higher = values > level
        applies = ~dilated(higher, REACH) if higher.any() else True
        np.maximum(change, values - level, out=change, where=applies)
        change[opened(values == level, _SIDE) & applies] = 0

"""Corrects raw values, and spares those that are no measurements: gaps, fill and saturation."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._base.values import invalid
from .ceiling import find_ceiling
from .fill import Fill
from .sample import Sample


@dataclass(frozen=True)
class Unmeasured:
    fills: tuple[Fill, ...]
    ceilings: tuple[float | None, ...]

    @staticmethod
    def in_sample(sample: Sample) -> "Unmeasured":
        channels = ([window[c] for window in sample.windows] for c in range(sample.channels))
        return Unmeasured(sample.fills, tuple(map(find_ceiling, channels)))

    @property
    def reach(self) -> int:
        """The border that `spared` needs."""
        return max(fill.reach for fill in self.fills)

    def spared(self, planes: Array, c: int) -> Array:
        values, gaps = np.ma.getdata(planes), invalid(planes)
        spared = np.zeros(planes.shape, bool) if gaps is None else gaps.copy()
        fill = self.fills[c].in_plane(values if gaps is None else np.where(gaps, np.nan, values))
        if fill is not None:
            spared |= fill
        if (ceiling := self.ceilings[c]) is not None:
            spared |= values == np.float64(ceiling)
        return spared

    def subtract(self, planes: Array, taken: Array, where: Array, c: int) -> None:
        """Subtract in place, but raise no value above the channel's ceiling."""
        if (ceiling := self.ceilings[c]) is not None:
            taken = np.where(planes < ceiling, np.maximum(taken, planes - ceiling), taken)
        np.subtract(planes, taken, planes, where=where, casting="unsafe")


def as_floats(values: Array) -> Array:
    """Return a copy that holds every value, and a correction of it."""
    return values.astype(np.result_type(values.dtype, np.float32), order="C")

"""Tells the values that are no measurements: gaps, fill and saturation. Corrections spare them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.boxes import Array
from .fill import Fill
from .sample import Sample

_FEWEST = 6  # At least this many pixels must hold the top value.
_PILED = 4  # They must be this many times as frequent as the next lower values.
_BITS = (8, 10, 12, 14, 16)


def find_ceiling(planes: Sequence[Array]) -> float | None:
    """Return the top value if one channel's histogram piles up there, or else a converter's limit.

    The latter is a guess, for saturation that the windows missed. A wrong one changes next to
    nothing, because it is not applied near higher values.
    """
    top = np.fmax.reduce([np.fmax.reduce(plane, axis=None) for plane in planes])
    if not np.isfinite(top):
        return None
    count = sum(int(np.count_nonzero(plane == top)) for plane in planes)
    if count >= _FEWEST:
        rest = np.concatenate([plane[plane < top] for plane in planes])
        if len(rest):
            highest = np.partition(rest, -min(count, len(rest)))[-count:]
            if len(np.unique(highest)) >= _PILED or count > len(rest) // 50:
                return float(top)
    if planes[0].dtype.kind == "f" and any((e[::16] > np.floor(e[::16])).any() for e in planes):
        return None
    return next((2.0**bits - 1 for bits in _BITS if top < 2**bits), None)


@dataclass(frozen=True)
class Unmeasured:
    fills: tuple[Fill, ...]
    ceilings: tuple[float | None, ...]

    @staticmethod
    def in_sample(sample: Sample) -> "Unmeasured":
        channels = ([window[c] for window in sample.windows] for c in range(sample.channels))
        return Unmeasured(sample.fills, tuple(map(find_ceiling, channels)))

    def spared(self, planes: Array, c: int) -> Array:
        values, gaps = np.ma.getdata(planes), self.fills[c].gaps(planes)
        spared = np.zeros(planes.shape, bool) if gaps is None else gaps.copy()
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

"""Finds the value at which a detector saturates."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array

_FEWEST = 6  # At least this many pixels must hold the top value.
_PILED = 4  # They must be this many times as frequent as the next lower values.
_BITS = (8, 10, 12, 14, 16)


def _has_fractions(plane: Array) -> bool:
    rows = plane[::16]
    return bool((rows > np.floor(rows)).any())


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
    if planes[0].dtype.kind == "f" and any(map(_has_fractions, planes)):
        return None
    return next((2.0**bits - 1 for bits in _BITS if top < 2**bits), None)

"""Where a pass's key patches lie, and how far it reads."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._core.tile import Pass


def key_corners(length: int, start: int, stop: int, one: Pass) -> Array:
    """Along one axis of the image, the key patches whose groups can touch `start:stop`."""
    grouping = one.grouping
    last = length - grouping.patch
    low, high = max(start - grouping.reach, 0), min(stop + grouping.radius, last + 1)
    corners = np.arange(low, high)
    on_grid = corners % grouping.step == grouping.phase
    return np.asarray(corners[on_grid | (corners == 0) | (corners == last)])


def border(passes: Sequence[Pass]) -> int:
    """How far around a pixel `passes` read to compute it."""
    return sum(one.grouping.reach + one.grouping.radius for one in passes)

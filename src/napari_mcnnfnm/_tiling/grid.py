"""Where a pass's key patches lie, and how far it reads."""

from collections.abc import Sequence

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._core.matching import Grouping
from .._core.tile import Pass


def _corners(part: slice, length: int, patch: int, step: int, radius: int, phase: int) -> Array:
    last = length - patch
    corners = np.arange(max(part.start - radius - patch + 1, 0), min(part.stop + radius, last + 1))
    return np.asarray(
        corners[(corners % step == phase % step) | (corners == 0) | (corners == last)]
    )


def key_corners(image: Box, target: Box, g: Grouping) -> tuple[Array, Array, Array]:
    """Along z, y and x, the key patches whose groups can touch `target`."""
    planes, rows, columns = target.slices
    return (
        _corners(planes, image.back, g.depth, g.depth_step, g.depth_radius, 0),
        _corners(rows, image.bottom, g.patch, g.step, g.radius, g.phase),
        _corners(columns, image.right, g.patch, g.step, g.radius, g.phase),
    )


def searched(corners: Sequence[Array], g: Grouping) -> Box:
    """Where the groups of the key patches at these corners can lie, with their margins."""
    (front, back), (top, bottom), (left, right) = ((int(k[0]), int(k[-1])) for k in corners)
    keys = Box(top, bottom + g.patch, left, right + g.patch, front, back + g.depth)
    return keys.grown(g.radius + g.margin, g.depth_radius)


def read_by(passes: Sequence[Pass], target: Box) -> Box:
    """What `passes` read to compute `target`, were the image endless."""
    for g in (one.grouping for one in passes):
        target = target.grown(*g.reach).grown(g.radius + g.margin, g.depth_radius)
    return target

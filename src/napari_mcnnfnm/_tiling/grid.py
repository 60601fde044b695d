"""Where a pass's key patches lie, and how far it reads. Each key patch starts a group."""

from collections.abc import Sequence

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._core.matching import Grouping
from .._core.tile import Pass


def _corners(part: range, length: int, patch: int, step: int, radius: int, phase: int) -> Array:
    last = length - patch
    corners = np.arange(max(part.start - radius - patch + 1, 0), min(part.stop + radius, last + 1))
    return np.asarray(
        corners[(corners % step == phase % step) | (corners == 0) | (corners == last)]
    )


def key_corners(image: Box, target: Box, grouping: Grouping) -> tuple[Array, Array, Array]:
    """Return the corners along z, y and x of the key patches whose groups can touch `target`."""
    in_depth = grouping.depth, grouping.depth_step, grouping.depth_radius, 0
    in_plane = grouping.patch, grouping.step, grouping.radius, grouping.phase
    return (
        _corners(target.z, image.z.stop, *in_depth),
        _corners(target.y, image.y.stop, *in_plane),
        _corners(target.x, image.x.stop, *in_plane),
    )


def searched(corners: Sequence[Array], grouping: Grouping) -> Box:
    """Return the box in which the groups of these key patches can lie, with their margins."""
    sides = grouping.depth, grouping.patch, grouping.patch
    keys = Box(*(range(at[0], at[-1] + side) for at, side in zip(corners, sides, strict=True)))
    return keys.grown(grouping.radius + grouping.margin, grouping.depth_radius)


def read_by(passes: Sequence[Pass], target: Box) -> Box:
    """Return the box that `passes` read to compute `target`, ignoring the image's edges."""
    for grouping in (one_pass.grouping for one_pass in passes):
        target = target.grown(*grouping.reach).grown(
            grouping.radius + grouping.margin, grouping.depth_radius
        )
    return target


def keyed_by(passes: Sequence[Pass], target: Box) -> Box:
    """Return the box that holds all the key patches on which `target` depends."""
    return read_by(passes[1:], target).grown(*passes[0].grouping.reach)

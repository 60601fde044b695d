"""Denoises the pictures that are averaged from a clip's frames."""

from dataclasses import replace

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._tiling.runner import unwatched
from ...._tiling.scales import removed_at_all_scales
from ...._tiling.stitching import Region
from ...bandwidth import Bandwidth
from ...recipes import Recipe, Stack, units_of
from .frames import Frames


def removed_from_shapes(flat: Recipe, cubes: Recipe, frames: Frames, pictures: Array) -> Array:
    """Return the noise in `pictures` (n, d, h, w), which is the frames' kind at a variance of 1."""
    if not len(pictures):
        return pictures
    variances, units, depth = frames.power.variances, np.ones(1), pictures.shape[1]
    bandwidth = Bandwidth.lowest(min(pictures.shape[2:]))
    # The pictures' planes follow each other, so halving the depth would mix them.
    deep = replace(cubes, stack=Stack(depth, octaves_rougher=len(bandwidth.halvings)))
    scales = (deep if depth >= 4 else flat).white(1, bandwidth)
    if variances is not None:
        units, scales = (
            units_of(variances[:, None]),
            flat.coloured(variances[:, None], bandwidth, False),
        )
    planes, unit = pictures.reshape(1, -1, *pictures.shape[2:]), np.float32(units[0])
    box = Box.whole(planes.shape[1:])
    removed = removed_at_all_scales(
        scales, Region(planes / unit, None, box, box), box, frames.runner, unwatched
    )
    return np.asarray(removed.reshape(pictures.shape) * unit)

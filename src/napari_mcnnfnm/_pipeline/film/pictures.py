"""Denoises the pictures that are averaged from a clip's frames."""

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._tiling.runner import unwatched
from ..._tiling.scales import removed_at_all
from ..._tiling.stitching import Region
from ..recipes import Recipe
from .frames import Frames


def removed_from_shapes(recipe: Recipe, frames: Frames, pictures: Array) -> Array:
    """Of `pictures` (n, h, w), which have the frames' kind of noise at a variance of 1."""
    if not len(pictures):
        return pictures
    variances, units, scales = frames.power.variances, np.ones(1), recipe.white(1)
    if variances is not None:
        units, scales = recipe.coloured(variances[:, None], False)
    box, unit = Box.whole(pictures.shape), np.float32(units[0])
    region = Region(pictures[None] / unit, None, box, box)
    return np.asarray(removed_at_all(scales, region, box, frames.runner, unwatched)[0] * unit)

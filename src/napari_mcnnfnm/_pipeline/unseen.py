"""Denoises by themselves the parts of a large image that are unlike anything in its sample.

On a slide with little tissue, the sample may hold only glass. To look everywhere first would take
as long as reading the slide, so each block examines the cells of a fixed grid that it covers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from .._base.advice import no_warnings
from .._base.axes import Layout
from .._base.boxes import Box, cells_meeting
from .._base.types import Array
from .._sampling.sample import Sample
from .._tiling.blocks import CHUNK, Block, BlockTask, Stats
from .._tiling.compute import compute_in_memory
from .._tiling.maps import Pixels
from .._tiling.planes import Planes
from .._tiling.runner import Runner
from .options import Options
from .pipeline import Pipeline

_BORDER = 48  # A cell is denoised with this much of its surroundings.
_BEYOND = 0.5  # A level is new if it lies outside the sample's range by this share of that range.
_ENOUGH = 0.004  # This share of a cell's levels must be new.


def _levels(planes: Array) -> Array:
    """Return the medians (C, n) of a few pixels in each square of 8, which no hot pixel moves."""
    height, width = (side // 8 * 8 for side in planes.shape[1:])
    a, b, c = (np.ma.getdata(planes)[:, y:height:8, x:width:8] for y, x in ((1, 1), (2, 5), (5, 3)))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))).reshape(
        len(a), -1
    )


@dataclass(frozen=True)
class WithUnseenParts(BlockTask):
    """It is for separate planes, and for a pipeline that needs no statistics."""

    usual: Pipeline
    limits: Array  # (2, C, 1): The sample knows the levels between these.
    plane: Layout
    options: Options
    plan_of: Callable[[Planes, Options], Any]

    @classmethod
    def of(cls, pipeline: Pipeline, sample: Sample, options: Options, plan_of: Any) -> Self:
        levels = np.hstack([_levels(window).astype(float) for window in sample.windows])
        levels = np.where(np.isfinite(levels), levels, np.nan)
        low, high = (each.reduce(levels, axis=1, initial=np.nan) for each in (np.fmin, np.fmax))
        margin = _BEYOND * (high - low)
        limits = np.nan_to_num([low - margin, high + margin])[..., None]
        options = replace(
            options, progress=None, dtype=pipeline.dtype, along=None, keep_timing=None
        )
        plane = sample.image.layout.one_plane()
        return cls(pipeline.image, pipeline.dtype, pipeline, limits, plane, options, plan_of)

    def for_image(self, image: Box) -> Self:
        return replace(self, image=image, usual=self.usual.for_image(image))

    def _cells(self, target: Box) -> list[Box]:
        return cells_meeting(target, self.image, (1, 1, CHUNK, CHUNK), CHUNK // 4 + 1)

    def reads(self, target: Box) -> Box:
        cells = reduce(Box.joined, self._cells(target)).grown(_BORDER).cut_to(self.image)
        return cells.joined(self.usual.reads(target))

    def _is_new(self, plane: Array) -> bool:
        levels = _levels(plane[: self.plane.channels])
        is_new = ((levels < self.limits[0]) | (levels > self.limits[1])) & np.isfinite(levels)
        # A constant region, such as fill, has no noise to measure.
        is_new[:, 1:] &= levels[:, 1:] != levels[:, :-1]
        return bool(is_new.size and is_new.mean(axis=1).max() > _ENOUGH)

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        read, cells = self.reads(target), self._cells(target)
        new = [cell for cell in cells if self._is_new(cell.part_of(data.values, read)[:, 0, 0])]
        usual = data.map(lambda values: self.usual.reads(target).part_of(values, read))
        block = self.usual(usual, target, stats, runner)
        for cell in new:
            around, part = cell.grown(_BORDER).cut_to(self.image), cell.cut_to(target)
            values = around.part_of(data.values, read)[:, 0, 0]
            image = Planes(values, self.plane.with_size(around.shape[-2:]), alpha_is_sure=True)
            with no_warnings():
                plan = self.plan_of(image, self.options)
            result = compute_in_memory(plan.pipeline, plan.image, runner, None).values[
                :, None, None
            ]
            np.ma.getdata(block.values)[part.inside(target)] = part.part_of(result, around)
        return block

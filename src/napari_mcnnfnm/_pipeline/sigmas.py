"""Computes the noise's sigma in each pixel, for the views of what was removed and for `assess`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box
from .._base.types import Array
from .._tiling.blocks import Block, Stats
from .._tiling.compute import compute_in_memory
from .._tiling.maps import PixelMap, Pixels
from .._tiling.planes import Planes
from .._tiling.runner import Runner
from . import mosaic
from .pipeline import Pipeline
from .stage import Chain, Stage

_LEVELS = "levels"


class _Sigmas(Pipeline):
    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        piece = self.piece(data, target, stats, runner)
        levels, sigmas = piece.maps[_LEVELS].astype(np.float64), np.zeros(piece.values.shape)
        with np.errstate(all="ignore"):
            without_alpha = replace(piece, values=piece.values[: len(levels)])
            sigmas[: len(levels)] = Chain(self.stages).sigmas(without_alpha, levels)
        sigmas = np.nan_to_num(sigmas[piece.block.inside(piece.box)], posinf=0)
        return Block(mosaic.joined(sigmas, self.cell, target))


class NoiseScale(NamedTuple):
    """All that gives an image's sigmas, without the image. They are 0 where there is no noise."""

    task: Pipeline
    layout: Layout
    maps: Mapping[str, PixelMap]

    @classmethod
    def of(cls, pipeline: Pipeline, image: Planes) -> Self:
        stages = pipeline.up_to_the_last(lambda stage: type(stage).sigmas is not Stage.sigmas)
        task = _Sigmas(pipeline.image, np.dtype(float), stages, pipeline.treatment, pipeline.cell)
        return cls(task, image.layout, image.maps)

    def image(self, raw: Any, result: Any) -> Planes:
        """Return what the task reads. The noise is that at the levels of the `result`."""
        levels = PixelMap(result, {axis: axis for axis in range(len(self.layout.shape))})
        return Planes(raw, self.layout, maps={**self.maps, _LEVELS: levels})

    def sigmas(self, raw: Any, result: Any, runner: Runner) -> Array:
        return compute_in_memory(self.task, self.image(raw, result), runner, None).values

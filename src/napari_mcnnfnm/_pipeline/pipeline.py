"""Runs fitted stages on any block of an image, for its result, statistics or sigmas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.axes import Layout
from .._base.blas import one_blas_thread
from .._base.boxes import Array, Box, span
from .._base.values import cast, store
from .._tiling.blocks import Block, BlockTask, ReadBox, StatKey, Stats
from .._tiling.compute import compute_in_memory
from .._tiling.planes import PixelMap, Pixels, Planes
from .._tiling.runner import Runner
from . import mosaic
from .channels import Treatment
from .stage import Chain, Piece, Stage

_STRIP_PIXELS = 2**16
_LEVELS = "levels"


@dataclass(frozen=True)
class Pipeline(BlockTask):
    """Sends a block through the stages, and subtracts what they remove.

    A mosaic's cells become channels first, so the stages' boxes count cells.
    """

    stages: tuple[Stage, ...]
    treatment: Treatment
    cell: int = 1
    spared: Sequence[int] = ()  # These channels have a strength of 0, and get no corrections.

    def corrections(self) -> "Pipeline":
        """Return a pipeline that removes stripes and the like, but no noise."""
        return replace(self, stages=self.up_to_the_last(lambda stage: stage.is_correction))

    def up_to_the_last(self, is_needed: Callable[[Stage], bool]) -> tuple[Stage, ...]:
        needed = [k for k, stage in enumerate(self.stages) if is_needed(stage)]
        return self.stages[: max(needed, default=-1) + 1]

    @property
    def _image(self) -> Box:
        return mosaic.in_cells(self.image, self.cell)

    def _inputs(self, count: int, box: Box) -> tuple[Box, ...]:
        return Chain(self.stages[:count]).inputs(box, self._image)

    def _in_pixels(self, box: Box) -> Box:
        return mosaic.in_pixels(box, self.cell).cut_to(self.image)

    def _piece(self, data: Pixels, box: Box, block: Box, stats: Stats, runner: Runner) -> Piece:
        values, maps = mosaic.split(data, self.cell)
        return Piece(values, box, self._image, block, self.treatment, runner, stats, maps)

    def piece(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Piece:
        """Wrap what was read for `target`."""
        block = mosaic.in_cells(target, self.cell)
        return self._piece(data, self._inputs(len(self.stages), block)[0], block, stats, runner)

    def reads(self, target: Box) -> Box:
        return self._in_pixels(
            self._inputs(len(self.stages), mosaic.in_cells(target, self.cell))[0]
        )

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        piece = self.piece(data, target, stats, runner)
        in_cells = Chain(self.stages).run(piece, piece.block)
        values, removed = (mosaic.joined(each, self.cell, target) for each in in_cells)
        result = np.empty(values.shape, self.dtype)

        def subtract(part: tuple[int, int, Box]) -> None:
            index = part[0], *Box(span(part[1]), *part[2]).inside(target)[1:]
            before, change = np.ma.getdata(values)[index], removed[index]
            result[index] = cast(before, self.dtype)
            store(result[index], before, change, change != 0)

        strips = target.without_time().strips(_STRIP_PIXELS)
        runner.each(subtract, product(range(len(values)), target.t, strips))
        raw = target.part_of(data.values, self.reads(target))
        for c in self.spared:
            result[c] = cast(np.ma.getdata(raw[c]), self.dtype)
        if isinstance(raw, np.ma.MaskedArray):
            result = np.ma.MaskedArray(result, np.ma.getmaskarray(raw).copy())
        return Block(result, piece.tally)

    def _statistics(self, count: int, box: Box) -> list[StatKey]:
        """List what the first `count` stages need in order to hand on `box`."""
        pairs = zip(self.stages[:count], self._inputs(count, box), strict=False)
        return [key for stage, needed in pairs for key in stage.statistics(needed, self._image)]

    def stat_keys(self, target: Box) -> list[StatKey]:
        return self._statistics(len(self.stages), mosaic.in_cells(target, self.cell))

    def _windows(self, key: StatKey) -> tuple[int, list[Box]]:
        """Return the number of the stage that a statistic belongs to, and its windows."""
        k = [type(stage).__name__ for stage in self.stages].index(key.name)
        return k, self.stages[k].statistics(key.region, self._image)[key]

    def stat_windows(self, key: StatKey) -> list[Box]:
        k, windows = self._windows(key)
        return [self._in_pixels(self._inputs(k, window)[0]) for window in windows]

    def stat_dependencies(self, key: StatKey) -> list[StatKey]:
        k, windows = self._windows(key)
        keys = (each for box in windows for each in self._statistics(k, box) if each.moves_values)
        return list(dict.fromkeys(keys))

    def compute_stats(self, key: StatKey, read: ReadBox, stats: Stats, runner: Runner) -> Any:
        k, context = self._windows(key)[0], (key.region, stats, runner)

        def read_through_earlier_stages(window: Box) -> Array:
            box = self._inputs(k, window)[0]
            piece = self._piece(read(self._in_pixels(box)), box, *context)
            return Chain(self.stages[:k]).forward(piece, window).values

        empty = self._piece(Pixels(np.empty((1, 0, 0, 0, 0)), {}), key.region, *context)
        with one_blas_thread():
            later = Chain(self.stages[k + 1 :])
            return self.stages[k].measure(key, read_through_earlier_stages, empty, later)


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

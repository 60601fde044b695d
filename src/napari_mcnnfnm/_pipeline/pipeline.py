"""Runs fitted stages on any block of an image, and computes the statistics that they share."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from .._base.blas import one_blas_thread
from .._base.boxes import Box
from .._base.types import Array
from .._tiling.blocks import Block, BlockTask, StatKey, Stats, Tally
from .._tiling.maps import Pixels
from .._tiling.runner import Advance, Runner
from .channels import Treatment
from .each_set import EachSet
from .piece import Context, Piece, Result
from .stage import BlockStage


@dataclass(frozen=True)
class Pipeline(BlockTask):
    """A block goes forward through `stages`, then through `each_set`, and backward again.

    The lists of boxes below have one item for each stage's input, and a last one for `each_set`.
    """

    stages: tuple[BlockStage, ...]
    each_set: EachSet
    treatment: Treatment

    @cached_property
    def _images(self) -> list[Box]:
        """The whole image in each stage's coordinates."""
        return list(accumulate(self.stages, lambda box, s: s.image_after(box), initial=self.image))

    def for_image(self, image: Box) -> "Pipeline":
        """Return the pipeline as it was fitted, but for a crop that has this box."""
        images = replace(self, image=image)._images
        stages = (stage.for_image(box) for stage, box in zip(self.stages, images, strict=False))
        return replace(self, image=image, stages=tuple(stages))

    def corrections(self) -> "Pipeline":
        """Return a pipeline that removes stripes and the like, but no noise."""
        stages = tuple(stage for stage in self.stages if stage.is_correction)
        treatment = replace(self.treatment, sets=())
        return replace(self, stages=stages, each_set=EachSet((), self.dtype), treatment=treatment)

    def _targets(self, target: Box) -> list[Box]:
        """Return the box that each stage must finish."""
        targets = [target]
        for stage, image in zip(self.stages, self._images[1:], strict=True):
            targets.append(stage.backward_reads(targets[-1]).cut_to(image))
        return targets

    def _inputs(self, count: int, box: Box) -> list[Box]:
        """Return the boxes that the first `count` stages need in order to hand on `box`."""
        boxes = [box.cut_to(self._images[count])]
        for k in reversed(range(count)):
            boxes.insert(0, self.stages[k].forward_reads(boxes[0]).cut_to(self._images[k]))
        return boxes

    def _block_inputs(self, target: Box) -> list[Box]:
        return self._inputs(len(self.stages), self.each_set.reads(self._targets(target)[-1]))

    def _forward(self, data: Pixels, boxes: list[Box], context: Context) -> list[Piece]:
        """Send `data` through as many stages as `boxes` is for, and return each one's input."""
        pieces = [Piece(**vars(context), values=data.values, maps=data.maps, box=boxes[0])]
        for stage, box in zip(self.stages, boxes[1:], strict=False):
            pieces.append(stage.forward(pieces[-1], box).cut_to(box))
        return pieces

    def _context(self, k: int, stats: Stats, runner: Runner, advance: Advance) -> Context:
        image, treatment = self._images[k], self.treatment
        return Context(
            image=image, treatment=treatment, stats=stats, runner=runner, advance=advance
        )

    def reads(self, target: Box) -> Box:
        return self._block_inputs(target)[0]

    def __call__(
        self, data: Pixels, target: Box, stats: Stats, runner: Runner, advance: Advance
    ) -> Block:
        targets, boxes = self._targets(target), self._block_inputs(target)
        *pieces, last = self._forward(data, boxes, self._context(0, stats, runner, advance))
        result = Result(self.each_set(last, targets[-1]), last.cut_to(targets[-1]).flags)
        for k in reversed(range(len(self.stages))):
            result = self.stages[k].backward(pieces[k], targets[k], result)
        values = result.values
        if isinstance(data.values, np.ma.MaskedArray):
            mask = np.ma.getmaskarray(data.values[target.inside(boxes[0])])
            values = np.ma.MaskedArray(values, mask.copy())
        counts = Counter({name: int(mask.sum()) for name, mask in result.flags.items()})
        warnings = (self.stages[self._owner(key)].stat_warnings(stats[key]) for key in stats)
        return Block(values, Tally(counts, frozenset().union(*warnings)))

    def _owner(self, key: StatKey) -> int:
        """Return the number of the stage that a statistic belongs to."""
        return [stage.cache_key(key.region) for stage in self.stages].index(key)

    def _stat_keys(self, k: int, box: Box) -> list[StatKey]:
        stage = self.stages[k]
        return list(map(stage.cache_key, stage.stat_regions(box, self._images[k])))

    def stat_keys(self, target: Box) -> list[StatKey]:
        boxes = self._block_inputs(target)[:-1]
        return [key for k, box in enumerate(boxes) for key in self._stat_keys(k, box)]

    def _window_inputs(self, key: StatKey) -> list[list[Box]]:
        k = self._owner(key)
        return [self._inputs(k, window) for window in self.stages[k].stat_windows(key.region)]

    def stat_windows(self, key: StatKey) -> list[Box]:
        return [boxes[0] for boxes in self._window_inputs(key)]

    def stat_dependencies(self, key: StatKey) -> list[StatKey]:
        keys = (
            earlier
            for boxes in self._window_inputs(key)
            for k, box in enumerate(boxes[:-1])
            if self.stages[k].stats_affect_later_stats
            for earlier in self._stat_keys(k, box)
        )
        return list(dict.fromkeys(keys))

    def compute_stats(
        self,
        key: StatKey,
        read: Callable[[Box], Pixels],
        stats: Stats,
        runner: Runner,
        advance: Advance,
    ) -> Any:
        k, first = self._owner(key), self._context(0, stats, runner, advance)

        def read_through_earlier_stages(window: Box) -> Array:
            boxes = self._inputs(k, window)
            return self._forward(read(boxes[0]), boxes, first)[-1].values

        context = self._context(k, stats, runner, advance)
        with one_blas_thread():
            return self.stages[k].compute_stats(key.region, read_through_earlier_stages, context)

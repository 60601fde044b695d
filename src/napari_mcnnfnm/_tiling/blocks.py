"""Cuts an image into blocks that are each computed on their own, and runs them on this machine."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box, boxes, even_cuts, regular_cuts
from .._base.types import Array
from .planes import Place, Planes
from .runner import Progress, Runner

CHUNK = 512  # stored blocks are whole chunks of this side, so that no two share one

_BLOCK_SAMPLES = 7.5e6  # about 250 MB of work space; smaller blocks spend more on their borders
_LARGEST_SIDE = 2048
_SMALL_PLANE = 2**20  # samples; such planes run side by side, as their tiles are too few to share
_STEPS = 100  # of progress per block


class BlockTask(Protocol):
    @property
    def dtype(self) -> np.dtype[Any]: ...

    def reads(self, target: Box) -> Box: ...

    def __call__(
        self, data: Array, target: Box, runner: Runner, advance: Callable[[float], None]
    ) -> Array:
        """The result (C, h, w) in `target`, from the `data` in `self.reads(target)`."""


def block_side(layout: Layout) -> int:
    side = min(math.isqrt(int(_BLOCK_SAMPLES / layout.depth)), _LARGEST_SIDE)
    return max(side // CHUNK, 1) * CHUNK


def _in_every_plane(layout: Layout, rectangles: Sequence[Box]) -> list[Place]:
    return [(plane, box) for plane in np.ndindex(layout.stack) for box in rectangles]


def stored_blocks(layout: Layout) -> list[Place]:
    cuts = (regular_cuts(length, block_side(layout)) for length in layout.size)
    return _in_every_plane(layout, boxes(*cuts))


def _blocks_in_memory(layout: Layout) -> list[Place]:
    """Larger than stored blocks, because all workers share one, and of any shape."""
    (height, width), area = layout.size, 3 * (block_side(layout) + CHUNK) ** 2 // 2
    columns = even_cuts(width, max(math.isqrt(area), area // height))
    rows = even_cuts(height, area // math.ceil(width / len(columns)))
    return _in_every_plane(layout, boxes(rows, columns))


def compute_in_memory(
    task: BlockTask, image: Planes, runner: Runner, progress: Progress | None
) -> Array:
    layout = image.layout
    places = _blocks_in_memory(layout)
    result = np.empty(layout.shape, task.dtype)
    total, done, reported = len(places) * _STEPS, 0.0, 0

    def advance(share: float) -> None:
        nonlocal done, reported
        done += share * _STEPS
        if progress and reported < int(done) < total:
            reported = int(done)
            progress(reported, total)

    def compute(place: Place, runner: Runner, advance: Callable[[float], None]) -> None:
        plane, box = place
        block = task(image.read(plane, task.reads(box)), box, runner, advance)
        result[layout.index(plane, *box.slices)] = layout.restored(np.ma.getdata(block))

    if progress:
        progress(0, total)
    if len(places) >= 4 * runner.workers and math.prod(layout.size) * layout.depth <= _SMALL_PLANE:
        runner.each(
            lambda place: compute(place, runner.serial(), lambda share: None),
            places,
            lambda place: advance(1),
        )
    else:
        for place in places:
            compute(place, runner, advance)
    if progress:
        progress(total, total)
    return result

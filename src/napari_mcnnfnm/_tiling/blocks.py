"""Cuts an image into blocks that are each computed on their own."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box, boxes, even_cuts, regular_cuts
from .._base.types import Array, DType
from .planes import Place, Planes
from .runner import Runner

CHUNK = 512  # stored blocks are whole chunks of this side, so that no two share one

_BLOCK_SAMPLES = 7.5e6  # about 250 MB of work space; smaller blocks spend more on their borders
_LARGEST_SIDE = 2048
_DEPTH_UNIT, _DEEPEST = 8, 64  # planes; a border of a dozen is a small share of the latter
_DEEP_SAMPLES = 1.1e7  # without the border
_NOTES_KEPT = 512


class Block(NamedTuple):
    values: Array  # (C, d, h, w)
    replaced: int = 0  # hot pixels


class PlaneSurvey(Protocol):
    """Measures one plane of a stack, from some of its `windows`."""

    def windows(self, layout: Layout) -> list[Box]: ...

    def __call__(self, plane: Planes) -> Any: ...


class BlockTask(Protocol):
    @property
    def dtype(self) -> DType: ...

    @property
    def survey(self) -> PlaneSurvey | None: ...

    def reads(self, target: Box) -> Box: ...

    def __call__(
        self,
        data: Array,
        target: Box,
        notes: Mapping[int, Any],
        runner: Runner,
        advance: Callable[[float], None],
    ) -> Block:
        """The result in `target`, from the `data` in `self.reads(target)`.

        `notes` hold what `survey` found in each of those planes.
        """


class Reader:
    """Gives a task what it needs of an image, and surveys a plane once for all its blocks."""

    def __init__(self, task: BlockTask, image: Planes) -> None:
        self.task, self.image = task, image
        self._note = lru_cache(_NOTES_KEPT)(self._survey)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self.task, self.image)

    def _survey(self, plane: Plane) -> Any:
        assert self.task.survey is not None
        return self.task.survey(self.image.only(plane))

    def read(self, place: Place, runner: Runner) -> tuple[Array, dict[int, Any]]:
        plane, box, notes = place[0], self.task.reads(place[1]), {}

        def survey(z: int) -> None:
            notes[z] = self._note(self.image.layout.flat_plane(plane, z))

        if self.task.survey is not None:
            runner.each(survey, box.planes)
        return self.image.read(plane, box), notes

    def compute(self, place: Place, runner: Runner, advance: Callable[[float], None]) -> Block:
        data, notes = self.read(place, runner)
        return self.task(data, place[1], notes, runner, advance)


def block_shape(layout: Layout, samples: float = 1.0) -> tuple[int, int]:
    """The depth and the side of a block; with `samples` times the usual size, if it is deep."""
    if layout.depth_axis is None:
        side = min(math.isqrt(int(_BLOCK_SAMPLES / layout.all_channels)), _LARGEST_SIDE)
        return 1, max(side // CHUNK, 1) * CHUNK
    area = math.prod(min(side, CHUNK) for side in layout.size) * layout.all_channels
    depth = int(samples * _DEEP_SAMPLES / area) // _DEPTH_UNIT * _DEPTH_UNIT
    return int(np.clip(depth, _DEPTH_UNIT, samples * _DEEPEST)), CHUNK


def _in_every_plane(layout: Layout, parts: Sequence[Box]) -> list[Place]:
    return [(plane, box) for plane in np.ndindex(layout.stack) for box in parts]


def stored_blocks(layout: Layout) -> list[Place]:
    depth, side = block_shape(layout)
    rows, columns = (regular_cuts(length, side) for length in layout.size)
    return _in_every_plane(layout, boxes(rows, columns, regular_cuts(layout.depth, depth)))


def blocks_in_memory(layout: Layout, most_planes: int | None = None) -> list[Place]:
    """Larger than stored blocks, because all workers share one, and of any shape."""
    (height, width), (depth, side) = layout.size, block_shape(layout, 2)
    area = 3 * (side + CHUNK * (depth == 1)) ** 2 // 2
    columns = even_cuts(width, max(math.isqrt(area), area // height))
    rows = even_cuts(height, area // math.ceil(width / len(columns)))
    return _in_every_plane(
        layout, boxes(rows, columns, even_cuts(layout.depth, most_planes or depth))
    )

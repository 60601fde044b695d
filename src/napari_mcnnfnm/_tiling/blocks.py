"""Cuts an image into blocks that are each computed on their own."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Advice
from .._base.axes import Layout, Plane
from .._base.boxes import Box, boxes, even_cuts, regular_cuts
from .._base.types import Array, DType
from .planes import Place, Planes
from .runner import Advance, Runner, share_of, unwatched

CHUNK = 512  # stored blocks are whole chunks of this side, so that no two share one

_BLOCK_SAMPLES = 7.5e6  # about 250 MB of work space; smaller blocks spend more on their borders
_LARGEST_SIDE = 2048
_DEPTH_UNIT, _DEEPEST = 8, 64  # planes; a border of a dozen is a small share of the latter
_DEEP_SAMPLES = 1.1e7  # without the border
_NOTES_KEPT, _NOTE_BYTES = 512, 2**28


class Block(NamedTuple):
    values: Array  # (C, d, h, w)
    replaced: int = 0  # hot pixels
    doubts: tuple[Advice, ...] = ()  # which whoever gathers the blocks must tell


class Topic(NamedTuple):
    """What a note is about. A note is measured once, and serves all the blocks that need it."""

    name: str
    box: Box

    @property
    def is_large(self) -> bool:
        return self.box.shape[0] > 1


class BlockTask:
    """Computes any block of a result."""

    dtype: DType

    def reads(self, target: Box) -> Box:
        raise NotImplementedError

    def __call__(
        self, data: Array, target: Box, notes: Mapping[Topic, Any], runner: Runner, advance: Advance
    ) -> Block:
        """The result in `target`, from the `data` in `reads(target)` and its `topics`' notes."""
        raise NotImplementedError

    def topics(self, target: Box) -> list[Topic]:
        return []

    def windows(self, topic: Topic) -> list[Box]:
        """All that `note` may read."""
        raise NotImplementedError

    def needs(self, topic: Topic) -> list[Topic]:
        """The notes from which that one is taken."""
        return []

    def note(
        self,
        topic: Topic,
        read: Callable[[Box], Array],
        notes: Mapping[Topic, Any],
        runner: Runner,
        advance: Advance,
    ) -> Any:
        raise NotImplementedError


class Reader:
    """Gives a task what it needs of an image, and keeps the latest notes for the next blocks."""

    def __init__(self, task: BlockTask, image: Planes) -> None:
        self.task, self.image = task, image
        self._notes: dict[tuple[Plane, Topic], Any] = {}  # the last used comes last
        self._counted: set[tuple[Plane, Topic]] = set()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self.task, self.image)

    def _keep(self, plane: Plane, notes: Mapping[Topic, Any]) -> None:
        with self._lock:
            for topic, note in notes.items():
                self._notes.pop((plane, topic), None)
                self._notes[plane, topic] = note
            size = sum(getattr(note, "nbytes", 0) for note in self._notes.values())
            while len(self._notes) > len(notes) and (
                len(self._notes) > _NOTES_KEPT or size > _NOTE_BYTES
            ):
                size -= getattr(self._notes.pop(next(iter(self._notes))), "nbytes", 0)

    def missing(self, place: Place) -> list[Topic]:
        """The large topics that are still to be measured for a block."""
        return [
            each for each in large_topics(self.task, place) if (place[0], each) not in self._notes
        ]

    def notes(self, place: Place, runner: Runner, advance: Advance = unwatched) -> dict[Topic, Any]:
        """`advance` is given the pixels of large topics, as they are first measured."""
        return self._on(place[0], self.task.topics(place[1]), runner, advance)

    def _on(
        self, plane: Plane, topics: list[Topic], runner: Runner, advance: Advance
    ) -> dict[Topic, Any]:
        with self._lock:
            notes = {
                each: self._notes[plane, each] for each in topics if (plane, each) in self._notes
            }

        def take(topic: Topic, runner: Runner, share: Advance) -> Any:
            needed = self.task.needs(topic)
            earlier = self._on(plane, needed, runner, unwatched) if needed else {}
            return self.task.note(topic, partial(self.image.read, plane), earlier, runner, share)

        for kind in dict.fromkeys(each.name for each in topics):  # as later ones may need them
            wanted = [each for each in topics if each.name == kind and each not in notes]
            small = [each for each in wanted if not each.is_large]
            taken = runner.map(lambda each: take(each, runner.serial(), unwatched), small)
            notes |= zip(small, taken, strict=True)
            self._keep(plane, notes)
            for topic in (each for each in wanted if each.is_large):  # one at a time, for memory
                pixels = topic.box.volume * ((plane, topic) not in self._counted)
                notes[topic] = take(topic, runner, share_of(advance, pixels))
                self._counted.add((plane, topic))
                self._keep(plane, notes)
        return notes

    def data(self, place: Place) -> Array:
        return self.image.read(place[0], self.task.reads(place[1]))


def large_topics(task: BlockTask, place: Place) -> list[Topic]:
    return [each for each in task.topics(place[1]) if each.is_large]


def pixels_of_notes(task: BlockTask, places: Sequence[Place]) -> int:
    topics = {(place[0], each) for place in places for each in large_topics(task, place)}
    return sum(topic.box.volume for _, topic in topics)


def in_runs(task: BlockTask, places: Sequence[Place]) -> list[list[Place]]:
    """Blocks that need the same large notes go together, so that those can soon be dropped."""
    runs: dict[Any, list[Place]] = {}
    for place in places:
        plane, box = place
        fronts = [each.box[-2] for each in large_topics(task, place)]
        runs.setdefault((plane, max(fronts), *box[:-2]) if fronts else place, []).append(place)
    return list(runs.values())


def block_shape(layout: Layout, samples: float = 1.0) -> tuple[int, int]:
    """The depth and the side of a block; with `samples` times the usual size, if it is deep."""
    if layout.depth_axis is None:
        side = min(math.isqrt(int(_BLOCK_SAMPLES / layout.all_channels)), _LARGEST_SIDE)
        return 1, max(side // CHUNK, 1) * CHUNK
    area = math.prod(min(side, CHUNK) for side in layout.size) * layout.all_channels
    depth = int(samples * _DEEP_SAMPLES / area) // _DEPTH_UNIT * _DEPTH_UNIT
    return int(np.clip(depth, _DEPTH_UNIT, samples * _DEEPEST)), CHUNK


def _in_every_plane(layout: Layout, parts: Sequence[Box]) -> list[Place]:
    moments = [(t, t + 1) for t in range(layout.box[7])] if len(layout.box) > 6 else [()]
    timed = [Box(*box, *moment) for moment in moments for box in parts]
    return [(plane, box) for plane in np.ndindex(layout.stack) for box in timed]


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

"""The levels of a stored result: the denoised image, then each halved copy, block by block."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Advice, warn_of_each
from .._base.axes import Layout, Plane
from .._base.boxes import Box
from .._base.types import Array, DType
from .._base.values import cast
from .._tiling.blocks import Block, BlockTask, Reader, Topic, in_runs, stored_blocks
from .._tiling.filters import halve
from .._tiling.planes import Place, Planes
from .._tiling.runner import Advance, Runner, share_of, unwatched
from . import cluster

_FEW_BLOCKS = 4  # per worker: with fewer, the workers share each block's tiles instead


@dataclass(frozen=True)
class Halver(BlockTask):
    """The block task that makes one level of a pyramid from the one before."""

    image: Box
    dtype: DType

    def reads(self, target: Box) -> Box:
        return target.doubled().cut_to(self.image)

    def __call__(
        self, data: Array, target: Box, notes: Mapping[Topic, Any], runner: Runner, advance: Advance
    ) -> Block:
        exact = np.result_type(self.dtype, np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            result = np.array([cast(halve(plane.astype(exact)), self.dtype) for plane in data])
        advance(1)
        return Block(result)


def _checksum(block: Array) -> str:
    return f"{zlib.crc32(np.ascontiguousarray(block).view(np.uint8).data):08x}"


class Tally(NamedTuple):
    """What is told of a stored block."""

    replaced: int
    doubts: tuple[Advice, ...] = ()


class Parcel(NamedTuple):
    """All that a worker needs of the source for one block."""

    data: Array
    notes: dict[Topic, Any]
    checksum: str


@dataclass(frozen=True)
class Level:
    task: BlockTask
    source: Planes
    target: Planes
    marks: Path | None  # the stem of one file per finished block, if the level can be resumed
    tile_size: int | None

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.task, self.source)

    def _mark(self, place: Place) -> Path | None:
        plane, box = place
        numbers = "-".join(map(str, (*plane, *box[6::2], box.front, box.top, box.left)))
        return self.marks and self.marks.with_name(f"{self.marks.name}-{numbers}")

    def is_marked(self, place: Place) -> bool:
        mark = self._mark(place)
        return mark is not None and mark.exists()

    def finished(self, place: Place, given: str) -> int | None:
        """How many pixels an earlier run replaced in this block; None if it is still to do.

        A mark holds the checksums of what was `given` and of the result: a source can change and
        keep its date, and a power cut can keep a mark and lose its block.
        """
        if (mark := self._mark(place)) is None:
            return None
        try:
            *checksums, replaced = mark.read_text().split()
            return (
                int(replaced) if checksums == [given, _checksum(self.target.read(*place))] else None
            )
        except Exception:  # no mark, or a chunk that its codec rejects
            return None

    def write(self, place: Place, block: Block, given: str = "") -> None:
        layout, values = self.target.layout, np.ma.getdata(block.values)
        self.target.data[layout.index(*place)] = layout.restored(values)
        if mark := self._mark(place):
            mark.write_text(f"{given} {_checksum(values)} {block.replaced}")

    @cached_property
    def _of_topics(self) -> Callable[[Plane, Topic], str]:
        def checksum(plane: Plane, topic: Topic) -> str:
            boxes = (
                box for each in (topic, *self.task.needs(topic)) for box in self.task.windows(each)
            )
            return "".join(_checksum(self.source.read(plane, box)) for box in boxes)

        return lru_cache(256)(checksum)

    def _given(self, place: Place, data: Array) -> str:
        if not self.marks:
            return ""
        noted = (self._of_topics(place[0], each) for each in self.task.topics(place[1]))
        return _checksum(data) + "".join(noted)

    def parcel(self, place: Place, runner: Runner) -> Parcel:
        data = self.reader.data(place)
        return Parcel(data, self.reader.notes(place, runner), self._given(place, data))

    def run_block(
        self, place: Place, runner: Runner, advance: Advance, parcel: Parcel | None = None
    ) -> Tally:
        """`advance` is given pixels: the block's, and those of its notes."""
        data, volume = parcel.data if parcel else self.reader.data(place), place[1].volume
        given = parcel.checksum if parcel else self._given(place, data)
        if (replaced := self.finished(place, given)) is not None:
            advance(volume)
            return Tally(replaced)
        notes = parcel.notes if parcel else self.reader.notes(place, runner, advance)
        block = self.task(data, place[1], notes, runner, share_of(advance, volume))
        self.write(place, block, given)
        return Tally(block.replaced, block.doubts)


def _on_worker(
    level: Level, run: list[Place], parcel: Parcel | None
) -> list[tuple[Place, Block | Tally]]:
    """Reads the blocks unless one is sent along, and returns them unless it can store them."""
    runner = Runner(1, level.tile_size)
    if level.marks is None:
        data, notes, _ = parcel or level.parcel(run[0], runner)
        return [(run[0], level.task(data, run[0][1], notes, runner, unwatched))]
    if not level.marks.parent.is_dir():
        raise RuntimeError(
            f"A worker cannot see {level.marks.parent}. Put the target where all workers can."
        )
    return [(place, level.run_block(place, runner, unwatched, parcel)) for place in run]


def _without_data(planes: Planes) -> Planes:
    return Planes(None, planes.layout)


def _on_cluster(level: Level, runner: Runner, client: Any, advance: Advance) -> list[Tally]:
    in_memory, tallies = isinstance(level.source.data, np.ndarray), []
    sent = replace(
        level,
        source=_without_data(level.source) if in_memory else level.source,
        target=level.target if level.marks else _without_data(level.target),
    )
    runs = in_runs(level.task, stored_blocks(level.target.layout))
    if in_memory or not level.marks:  # each block travels, and so is a task of its own
        runs = [[place] for run in runs for place in run]
    calls = ((run, level.parcel(run[0], runner) if in_memory else None) for run in runs)
    for results in cluster.results(client, partial(_on_worker, sent), calls, runner.checkpoint):
        for place, block in results:
            if isinstance(block, Block):
                level.write(place, block)
            tallies.append(Tally(block.replaced, block.doubts))
            advance(place[1].volume)
    return tallies


def run_level(level: Level, runner: Runner, client: Any, advance: Advance) -> int:
    """Returns how many hot pixels were replaced. `advance` is given pixels as they are finished."""
    tallies = (
        _here(level, runner, advance)
        if client is None
        else _on_cluster(level, runner, client, advance)
    )
    warn_of_each(advice for each in tallies for advice in each.doubts)
    return sum(each.replaced for each in tallies)


def _here(level: Level, runner: Runner, advance: Advance) -> list[Tally]:
    layout, tallies = level.target.layout, []
    places = [place for run in in_runs(level.task, stored_blocks(layout)) for place in run]
    # Deep blocks are large, so all workers share one.
    if len(places) < _FEW_BLOCKS * runner.workers or layout.depth_axis is not None:
        return [level.run_block(place, runner, advance) for place in places]
    runner.each(
        lambda place: tallies.append(level.run_block(place, runner.serial(), unwatched)),
        places,
        lambda place: advance(place[1].volume),
    )
    return tallies


def level_layout(layout: Layout, size: tuple[int, int]) -> Layout:
    shape = layout.arranged(layout.stack, layout.all_channels, *layout.box.shape[:-2], *size)
    return replace(layout, shape=shape)

"""The levels of a stored result: the denoised image, then each halved copy, block by block."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box
from .._base.types import Array, DType
from .._base.values import cast
from .._tiling.blocks import Block, BlockTask, Reader, Topic, stored_blocks
from .._tiling.filters import halve
from .._tiling.planes import Place, Planes
from .._tiling.runner import Advance, Runner, unwatched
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
        numbers = "-".join(map(str, (*plane, box.front, box.top, box.left)))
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

    def run_block(self, place: Place, runner: Runner, advance: Advance) -> int:
        data, notes = self.reader.read(place, runner)
        given = _checksum(data) if self.marks else ""
        if (replaced := self.finished(place, given)) is not None:
            advance(1)
            return replaced
        block = self.task(data, place[1], notes, runner, advance)
        self.write(place, block, given)
        return block.replaced


def _on_worker(
    level: Level, place: Place, given: tuple[Array, dict[Topic, Any]] | None
) -> tuple[Place, Block | int]:
    """Reads the block unless it is sent along, and returns it unless it can be stored from here."""
    if level.marks is not None and not level.marks.parent.is_dir():
        raise RuntimeError(
            f"A worker cannot see {level.marks.parent}. Put the target where all workers can."
        )
    runner = Runner(1, level.tile_size)
    data, notes = given or level.reader.read(place, runner)
    checksum = _checksum(data) if level.marks else ""
    if (replaced := level.finished(place, checksum)) is not None:
        return place, replaced
    block = level.task(data, place[1], notes, runner, unwatched)
    if level.marks is None:
        return place, block
    level.write(place, block, checksum)
    return place, block.replaced


def _without_data(planes: Planes) -> Planes:
    return Planes(None, planes.layout)


def _on_cluster(level: Level, runner: Runner, client: Any, advance: Advance) -> int:
    in_memory, replaced = isinstance(level.source.data, np.ndarray), 0
    sent = replace(
        level,
        source=_without_data(level.source) if in_memory else level.source,
        target=level.target if level.marks else _without_data(level.target),
    )
    places = stored_blocks(level.target.layout)
    calls = ((place, level.reader.read(place, runner) if in_memory else None) for place in places)
    for place, block in cluster.results(
        client, partial(_on_worker, sent), calls, runner.checkpoint
    ):
        if isinstance(block, Block):
            level.write(place, block)
        replaced += block.replaced if isinstance(block, Block) else block
        advance(place[1].volume)
    return replaced


def run_level(level: Level, runner: Runner, client: Any, advance: Advance) -> int:
    """Returns how many hot pixels were replaced. `advance` is given pixels as they are finished."""
    if client is not None:
        return _on_cluster(level, runner, client, advance)
    layout, replaced = level.target.layout, []
    places = stored_blocks(layout)
    # Deep blocks are large, so all workers share one.
    if len(places) < _FEW_BLOCKS * runner.workers or layout.depth_axis is not None:
        for place in places:

            def advance_block(share: float, volume: int = place[1].volume) -> None:
                advance(share * volume)

            replaced.append(level.run_block(place, runner, advance_block))
    else:
        runner.each(
            lambda place: replaced.append(level.run_block(place, runner.serial(), unwatched)),
            places,
            lambda place: advance(place[1].volume),
        )
    return sum(replaced)


def level_layout(layout: Layout, size: tuple[int, int]) -> Layout:
    shape = layout.arranged(layout.stack, layout.all_channels, layout.depth, *size)
    return replace(layout, shape=shape)

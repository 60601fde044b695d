"""The stages of a stored result: the denoised image, then each halved copy, block by block."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box
from .._base.types import Array, DType
from .._base.values import cast
from .._tiling.blocks import BlockTask, stored_blocks
from .._tiling.filters import halve
from .._tiling.planes import Place, Planes
from .._tiling.runner import Runner
from . import cluster

_FEW_BLOCKS = 4  # per worker: with fewer, the workers share each block's tiles instead


@dataclass(frozen=True)
class Halver:
    """The block task that makes one level of a pyramid from the one before."""

    size: tuple[int, int]
    dtype: DType

    def reads(self, target: Box) -> Box:
        return target.doubled().cut_to(Box.whole(self.size))

    def __call__(
        self, data: Array, target: Box, runner: Runner, advance: Callable[[float], None]
    ) -> Array:
        exact = np.result_type(self.dtype, np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            result = np.array([cast(halve(plane.astype(exact)), self.dtype) for plane in data])
        advance(1)
        return result


def _checksum(block: Array) -> str:
    return f"{zlib.crc32(np.ascontiguousarray(block).view(np.uint8).data):08x}"


@dataclass(frozen=True)
class Stage:
    task: BlockTask
    source: Planes
    target: Planes
    marks: Path | None  # the stem of one file per finished block, if the stage can be resumed
    tile_size: int | None

    def _mark(self, place: Place) -> Path | None:
        plane, box = place
        numbers = "-".join(map(str, (*plane, box.top, box.left)))
        return self.marks and self.marks.with_name(f"{self.marks.name}-{numbers}")

    def is_marked(self, place: Place) -> bool:
        mark = self._mark(place)
        return mark is not None and mark.exists()

    def is_finished(self, place: Place) -> bool:
        """A mark holds its block's checksum: a power cut can keep one and lose the other."""
        mark = self._mark(place)
        try:
            return mark is not None and mark.read_text() == _checksum(self.target.read(*place))
        except Exception:  # no mark, or a chunk that its codec rejects
            return False

    def read(self, place: Place) -> Array:
        return self.source.read(place[0], self.task.reads(place[1]))

    def write(self, place: Place, block: Array) -> None:
        layout, block = self.target.layout, np.ma.getdata(block)
        self.target.data[layout.index(place[0], *place[1].slices)] = layout.restored(block)
        if mark := self._mark(place):
            mark.write_text(_checksum(block))

    def run_block(self, place: Place, runner: Runner, advance: Callable[[float], None]) -> None:
        if self.is_finished(place):
            advance(1)
        else:
            self.write(place, self.task(self.read(place), place[1], runner, advance))


def _on_worker(stage: Stage, place: Place, data: Array | None) -> tuple[Place, Array | None]:
    """Reads the block unless it is sent along, and returns it unless it can be stored from here."""
    stores = stage.marks is not None
    if stage.marks is not None and not stage.marks.parent.is_dir():
        raise RuntimeError(
            f"A worker cannot see {stage.marks.parent}. Put the target where all workers can."
        )
    if stores and stage.is_finished(place):
        return place, None
    data = stage.read(place) if data is None else data
    block = stage.task(data, place[1], Runner(1, stage.tile_size), lambda share: None)
    if stores:
        stage.write(place, block)
    return place, None if stores else block


def _without_data(planes: Planes) -> Planes:
    return Planes(None, planes.layout)


def run_stage(stage: Stage, runner: Runner, client: Any, advance: Callable[[float], None]) -> None:
    """`advance` is given pixels as they are finished."""
    places = stored_blocks(stage.target.layout)
    if client is not None:
        in_memory = isinstance(stage.source.data, np.ndarray)
        sent = replace(
            stage,
            source=_without_data(stage.source) if in_memory else stage.source,
            target=stage.target if stage.marks else _without_data(stage.target),
        )
        calls = ((place, stage.read(place) if in_memory else None) for place in places)
        for place, block in cluster.results(
            client, partial(_on_worker, sent), calls, runner.checkpoint
        ):
            if block is not None:
                stage.write(place, block)
            advance(place[1].area)
    elif len(places) < _FEW_BLOCKS * runner.workers:
        for place in places:

            def advance_block(share: float, area: int = place[1].area) -> None:
                advance(share * area)

            stage.run_block(place, runner, advance_block)
    else:
        runner.each(
            lambda place: stage.run_block(place, runner.serial(), lambda share: None),
            places,
            lambda place: advance(place[1].area),
        )


def level_layout(layout: Layout, size: tuple[int, int]) -> Layout:
    return replace(layout, shape=layout.arranged(layout.stack, layout.depth, *size))

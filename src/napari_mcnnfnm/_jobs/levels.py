"""The levels of a stored result: the full-size image, then each halved copy, block by block."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import warn_of_each
from .._base.axes import Layout
from .._base.boxes import Box
from .._base.values import cast
from .._tiling.blocks import Block, BlockTask, Stats, Tally, grouped_by_stats, stored_blocks
from .._tiling.compute import ImageOutput, KeptBlocks, compute_block, compute_blocks
from .._tiling.filters import halve
from .._tiling.maps import Pixels
from .._tiling.planes import Place
from .._tiling.reader import BlockReader, checksum_of
from .._tiling.runner import Advance, Runner, unwatched
from . import cluster


class Copier(BlockTask):
    """Copies the source's values, converted to `dtype`."""

    def reads(self, target: Box) -> Box:
        return target

    def __call__(
        self, data: Pixels, target: Box, stats: Stats, runner: Runner, advance: Advance
    ) -> Block:
        runner.checkpoint()
        advance(1)
        return Block(cast(np.ma.getdata(data.values), self.dtype))


class Halver(BlockTask):
    """Makes one level of a pyramid from the one before."""

    def reads(self, target: Box) -> Box:
        return target.doubled().cut_to(self.image)

    def __call__(
        self, data: Pixels, target: Box, stats: Stats, runner: Runner, advance: Advance
    ) -> Block:
        exact = np.result_type(self.dtype, np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            result = np.array(
                [cast(halve(plane.astype(exact)), self.dtype) for plane in data.values]
            )
        advance(1)
        return Block(result)


@dataclass(frozen=True)
class MarkedOutput(ImageOutput):
    """Leaves a small file, a mark, for each finished block, so that a run can be resumed.

    A mark holds checksums of the block's input and of its result, because a source can change and
    keep its date, and a power cut can keep a mark and lose its block.
    """

    stem: Path  # Each mark's name begins with this.
    is_resumable = True

    def mark(self, place: Place) -> Path:
        plane, box = place
        return self.stem.with_name("-".join(map(str, (self.stem.name, *plane, *box.corner))))

    def finished(self, place: Place, input_checksum: str) -> Tally | None:
        try:
            *checksums, counts = json.loads(self.mark(place).read_text())
            is_valid = checksums == [input_checksum, checksum_of(self.image.pixels(*place).values)]
        except Exception:  # The mark is missing or damaged, or a codec rejects the stored chunk.
            return None
        return Tally(Counter(counts)) if is_valid else None

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        super().write(place, block)
        result_checksum = checksum_of(np.ma.getdata(block.values))
        self.mark(place).write_text(
            json.dumps([input_checksum, result_checksum, block.tally.counts])
        )


@dataclass(frozen=True)
class Level:
    reader: BlockReader
    output: ImageOutput

    @cached_property
    def places(self) -> list[Place]:
        return stored_blocks(self.output.image.layout)

    def marked_blocks(self) -> int:
        """Count the blocks that an earlier run has finished."""
        if not isinstance(output := self.output, MarkedOutput):
            return 0
        return sum(output.mark(place).exists() for place in self.places)


@dataclass(frozen=True)
class _Parcel:
    """One block's input, read in advance for a worker that cannot open the source."""

    task: BlockTask
    pixels: Pixels
    block_stats: Stats
    input_checksum: str

    def data(self, place: Place) -> Pixels:
        return self.pixels

    def stats(self, place: Place, runner: Runner, advance: Advance) -> Stats:
        return self.block_stats

    def checksum(self, place: Place, data: Pixels) -> str:
        return self.input_checksum


def _on_worker(
    reader: BlockReader | None,
    output: MarkedOutput | None,
    tile_size: int | None,
    places: list[Place],
    parcel: _Parcel | None,
) -> tuple[dict[Place, Tally], dict[Place, Block]]:
    """Compute some blocks. Return their tallies, and the blocks too if there is no `output`."""
    if output and not output.stem.parent.is_dir():
        raise RuntimeError(
            f"A worker cannot see {output.stem.parent}. Put the target where all workers can."
        )
    source, kept, runner = parcel or reader, KeptBlocks(), Runner(1, tile_size)
    assert source is not None
    tallies = {at: compute_block(source, at, output or kept, runner, unwatched) for at in places}
    return tallies, kept.blocks


def _on_cluster(level: Level, runner: Runner, client: Any, advance: Advance) -> Tally:
    reader, in_memory = level.reader, isinstance(level.reader.image.data, np.ndarray)
    shared_output = level.output if isinstance(level.output, MarkedOutput) else None
    groups = grouped_by_stats(reader.task, level.places)
    if in_memory or not shared_output:  # Each block then travels, and so is a task of its own.
        groups = [[place] for group in groups for place in group]

    def parcel(place: Place) -> _Parcel:
        data = reader.data(place)
        checksum = reader.checksum(place, data) if shared_output else ""
        return _Parcel(reader.task, data, reader.stats(place, runner), checksum)

    work = partial(_on_worker, None if in_memory else reader, shared_output, runner.tile_size)
    calls = ((group, parcel(group[0]) if in_memory else None) for group in groups)
    all_tallies = []
    for tallies, blocks in cluster.results(client, work, calls, runner.checkpoint):
        for place, block in blocks.items():
            level.output.write(place, block)
        all_tallies += tallies.values()
        advance(sum(box.volume for _, box in tallies))
    total = Tally.total(all_tallies)
    warn_of_each(total.warnings)
    return total


def run_level(level: Level, runner: Runner, client: Any, advance: Advance) -> Tally:
    """Compute a level, on the cluster if there is a `client`. `advance` is given pixels."""
    if client is not None:
        return _on_cluster(level, runner, client, advance)
    # Blocks with a depth are large, so all workers share one.
    are_flat = level.output.image.layout.depth_axis is None
    return compute_blocks(
        level.reader, level.places, level.output, runner, advance, side_by_side=are_flat
    )


def level_layout(layout: Layout, size: tuple[int, int]) -> Layout:
    shape = layout.arranged(layout.stack, layout.all_channels, *layout.box.shape[:-2], *size)
    return replace(layout, shape=shape)

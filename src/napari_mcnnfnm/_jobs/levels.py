"""The levels of a stored result: the full-size image, then each halved copy, block by block."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._base.values import cast
from .._tiling.blocks import Block, BlockTask, Stats, Tally, grouped_by_stats, stored_blocks
from .._tiling.compute import Output, announced, compute_block, compute_blocks
from .._tiling.filters import halve
from .._tiling.maps import Pixels
from .._tiling.planes import Place
from .._tiling.reader import BlockReader, checksum_of
from .._tiling.runner import Runner
from . import cluster


@dataclass(frozen=True)
class Copier(BlockTask):
    """Copies the source's values as `dtype`. If it `halves`, it makes a pyramid's next level."""

    halves: bool = False

    def reads(self, target: Box) -> Box:
        return target.doubled().cut_to(self.image) if self.halves else target

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        runner.checkpoint()
        runner.advance(1)
        values = np.ma.getdata(data.values)
        return Block(halved_values(values) if self.halves else cast(values, self.dtype))


def halved_values(planes: Array) -> Array:
    """Halve the last two axes in the values' own type. One plane at a time bounds the memory."""
    exact, (*others, height, width) = np.result_type(planes.dtype, np.float32), planes.shape
    half = np.empty((*others, -(-height // 2), -(-width // 2)), planes.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for index in np.ndindex(*others):
            half[index] = cast(halve(planes[index].astype(exact)), planes.dtype)
    return half


@dataclass(frozen=True)
class MarkedOutput(Output):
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
    output: Output

    @cached_property
    def places(self) -> list[Place]:
        return stored_blocks(self.output.image.layout)

    def marked_blocks(self) -> int:
        """Count the blocks that an earlier run has finished."""
        if not isinstance(output := self.output, MarkedOutput):
            return 0
        return sum(output.mark(place).exists() for place in self.places)


def _on_worker(
    reader: BlockReader, output: MarkedOutput | None, tile_size: int | None, places: list[Place]
) -> dict[Place, Block]:
    """Compute some blocks. Those that are written to `output` come back without their values."""
    if output and not (folder := output.stem.parent).is_dir():
        raise RuntimeError(f"A worker cannot see {folder}. Put the target where all workers can.")
    runner = Runner(1, tile_size)
    if output:
        return {at: Block(np.empty(0), compute_block(reader, at, output, runner)) for at in places}
    return {at: reader.block(at, runner) for at in places}


def run_level(level: Level, runner: Runner, client: Any) -> Tally:
    """Compute a level, on the cluster if there is a `client`. The runner advances by pixels."""
    reader, output = level.reader, level.output
    if client is None:  # Blocks with a depth are large, so all workers share one.
        are_flat = output.image.layout.depth_axis is None
        return compute_blocks(reader, level.places, output, runner, whole=are_flat)
    shared_output, all_tallies = output if isinstance(output, MarkedOutput) else None, []
    groups = grouped_by_stats(reader.task, level.places)
    if not shared_output:  # Each block then travels, and so is a task of its own.
        groups = [[place] for group in groups for place in group]
    work = partial(_on_worker, reader, shared_output, runner.tile_size)
    for blocks in cluster.results(client, work, groups, runner.checkpoint):
        for place, block in blocks.items():
            if not shared_output:
                output.write(place, block)
            all_tallies.append(block.tally)
            runner.advance(place[1].volume)
    return announced(all_tallies)

"""The loop that computes blocks on this machine, for arrays, files and the preview."""

import ctypes
import sys
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from .._base.advice import warn_of_each
from .blocks import Block, BlockTask, Stats, Tally, batches_by_stats
from .maps import Pixels
from .planes import Place, Planes
from .reader import BlockReader
from .runner import Advance, Runner, share_of, unwatched

FEW_BLOCKS = 4  # With fewer blocks per worker than this, the workers share each block's tiles.
# glibc keeps each thread's freed arrays, which over many blocks adds a quarter to the peak.
_return_freed_memory = sys.platform == "linux" and getattr(ctypes.CDLL(None), "malloc_trim", None)
_LARGE_BLOCK = 2**21


class BlockInput(Protocol):
    """Where a block's input comes from: a `BlockReader`, or what one has read in advance."""

    @property
    def task(self) -> BlockTask: ...

    def data(self, place: Place) -> Pixels: ...

    def stats(self, place: Place, runner: Runner, advance: Advance) -> Stats: ...

    def checksum(self, place: Place, data: Pixels) -> str: ...


class Output:
    """Where finished blocks go."""

    is_resumable: ClassVar[bool] = False

    def finished(self, place: Place, input_checksum: str) -> Tally | None:
        """Return the tally of a block that an earlier run made from this input, or else None."""
        return None

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class ImageOutput(Output):
    """Writes each block into its place in an array, in memory or on disk."""

    image: Planes

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        layout = self.image.layout
        self.image.data[layout.index(*place)] = layout.in_image_order(np.ma.getdata(block.values))


class KeptBlocks(Output):
    """Keeps the blocks as they are, for a caller that shows them or sends them on."""

    def __init__(self) -> None:
        self.blocks: dict[Place, Block] = {}

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        self.blocks[place] = block


def compute_block(
    source: BlockInput, place: Place, output: Output, runner: Runner, advance: Advance
) -> Tally:
    """Compute and write one block, unless `output` has it already.

    `advance` is given pixels as they are done: the block's, and those of its statistics.
    """
    data, box = source.data(place), place[1]
    checksum = source.checksum(place, data) if output.is_resumable else ""
    if tally := output.finished(place, checksum):
        advance(box.volume)
        return tally
    stats = source.stats(place, runner, advance)
    block = source.task(data, box, stats, runner, share_of(advance, box.volume))
    output.write(place, block, checksum)
    return block.tally


def compute_blocks(
    reader: BlockReader,
    places: list[Place],
    output: Output,
    runner: Runner,
    advance: Advance,
    *,
    side_by_side: bool = False,
) -> Tally:
    """Compute and write the blocks, issue their warnings, and return their total tally.

    The workers share the tiles of one block at a time. With `side_by_side`, and if there are
    enough blocks, each worker takes whole blocks instead, which is faster but needs more memory.
    """
    tallies: list[Tally] = []

    def compute_alone(place: Place) -> None:
        tallies.append(compute_block(reader, place, output, runner.serial(), unwatched))
        if place[1].volume > _LARGE_BLOCK and _return_freed_memory:
            _return_freed_memory(0)

    for batch, stats_to_drop in batches_by_stats(reader.task, places):
        if side_by_side and len(batch) >= FEW_BLOCKS * runner.workers:
            reader.prepare(batch, runner, advance)
            runner.each(compute_alone, batch, lambda place: advance(place[1].volume))
        else:
            tallies += (compute_block(reader, place, output, runner, advance) for place in batch)
        reader.drop(stats_to_drop)
    total = Tally.total(tallies)
    warn_of_each(total.warnings)
    return total

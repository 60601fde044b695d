"""The loop that computes blocks on this machine, for arrays, files and the preview."""

import ctypes
import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._base.advice import warn_of_each
from .blocks import Block, BlockReader, BlockTask, Tally, batches_by_stats, blocks_in_memory
from .planes import Place, Planes
from .runner import Progress, ProgressMeter, Runner

FEW_BLOCKS = 4  # With fewer blocks per worker than this, the workers share each block's tiles.
# glibc keeps each thread's freed arrays, which over many blocks adds a quarter to the peak.
_return_freed_memory = sys.platform == "linux" and getattr(ctypes.CDLL(None), "malloc_trim", None)
_LARGE_BLOCK = 2**21
_SMALL_PLANE = 2**20  # Planes of up to this many samples have too few tiles to share.
_BATCH = 2**17  # Tiny planes are batched into blocks of this many samples, which hold the GIL less.


@dataclass(frozen=True)
class Output:
    """Writes each block into its place in an array, in memory or on disk."""

    image: Planes
    is_resumable: ClassVar[bool] = False

    def finished(self, place: Place, input_checksum: str) -> Tally | None:
        """Return the tally of a block that an earlier run made from this input, or else None."""
        return None

    def write(self, place: Place, block: Block, input_checksum: str = "") -> None:
        layout = self.image.layout
        self.image.data[layout.index(*place)] = layout.in_image_order(np.ma.getdata(block.values))


def announced(tallies: Iterable[Tally]) -> Tally:
    """Add up the blocks' tallies, and issue each of their warnings once."""
    total = Tally()
    for tally in tallies:
        total.counts.update(tally.counts)
        total.warnings.update(tally.warnings)
    warn_of_each(total.warnings)
    return total


def compute_block(reader: BlockReader, place: Place, output: Output, runner: Runner) -> Tally:
    """Compute and write one block, unless `output` has it already.

    The runner advances by pixels: the block's, and those of its statistics.
    """
    data = reader.pixels(place)
    checksum = reader.checksum(place, data) if output.is_resumable else ""
    if tally := output.finished(place, checksum):
        runner.advance(place[1].volume)
        return tally
    block = reader.block(place, runner, data)
    output.write(place, block, checksum)
    return block.tally


def compute_blocks(
    reader: BlockReader, places: list[Place], output: Output, runner: Runner, *, whole: bool = False
) -> Tally:
    """Compute and write the blocks, issue their warnings, and return their total tally.

    The workers share the tiles of one block at a time. With `whole`, and if there are
    enough blocks, each worker takes whole blocks instead, which is faster but needs more memory.
    """
    tallies: list[Tally] = []

    def compute_alone(place: Place) -> None:
        tallies.append(compute_block(reader, place, output, runner.serial()))
        if place[1].volume > _LARGE_BLOCK and _return_freed_memory:
            _return_freed_memory(0)

    for batch, stats_to_drop in batches_by_stats(reader.task, places):
        if whole and len(batch) >= FEW_BLOCKS * runner.workers:
            for plane, box in batch:  # All workers compute the large statistics first.
                reader.stats(plane, reader.task.large_stat_keys(box), runner)
            runner.each(compute_alone, batch, lambda place: runner.advance(place[1].volume))
        else:
            tallies += (compute_block(reader, place, output, runner) for place in batch)
        reader.drop(stats_to_drop)
    return announced(tallies)


def compute_in_memory(
    task: BlockTask, image: Planes, runner: Runner, progress: Progress | None
) -> Block:
    """Return the whole result, whose values have the image's own shape."""
    layout, most_planes = image.layout, None
    samples = math.prod(layout.size) * layout.all_channels
    are_separate_planes = layout.has_single_planes and bool(layout.stack)
    is_small = samples <= _SMALL_PLANE
    # Frames with no depth are computed without their neighbours, unless a stage reads those.
    first = task.reads(layout.box.replace(t=range(1)))
    are_frames = len(layout.box.t) > len(first.t) == len(first.z) == 1
    if are_separate_planes:
        most_planes = min(_BATCH // samples, layout.plane_count // (FEW_BLOCKS * runner.workers))
        if most_planes > 1 and not task.stat_keys(layout.box):
            # The task was fitted to separate planes, so it keeps a block's planes apart.
            layout = layout.with_axes(depth=layout.stack_axes[int(np.argmax(layout.stack))])
            task = task.for_image(layout.box)
    elif are_frames and is_small:
        most_planes = _SMALL_PLANE // samples
    reader = BlockReader(task, replace(image, layout=layout))
    places, result = blocks_in_memory(layout, most_planes), np.empty(layout.shape, task.dtype)
    meter = ProgressMeter(progress, layout.pixel_count + reader.pixels_to_measure(places))
    output, watched = Output(Planes(result, layout)), runner.watched_by(meter.advance)
    is_split = (are_separate_planes or are_frames) and is_small
    tally = compute_blocks(reader, places, output, watched, whole=is_split)
    meter.finish()
    return Block(result, tally)

"""Computes all of an image's blocks into one array in memory."""

import math
from dataclasses import replace

import numpy as np

from .blocks import Block, BlockTask, blocks_in_memory
from .compute import FEW_BLOCKS, ImageOutput, compute_blocks
from .planes import Planes
from .reader import BlockReader
from .runner import Progress, ProgressMeter, Runner

_SMALL_PLANE = 2**20  # Planes of up to this many samples have too few tiles to share.
_BATCH = 2**17  # Tiny planes are batched into blocks of this many samples, which hold the GIL less.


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
    tally = compute_blocks(
        reader,
        places,
        ImageOutput(Planes(result, layout)),
        runner,
        meter.advance,
        side_by_side=(are_separate_planes or are_frames) and is_small,
    )
    meter.finish()
    return Block(result, tally)

"""Computes all of an image's blocks on this machine, into one array."""

import math

import numpy as np

from .._base.advice import Advice, warn_of_each
from .blocks import Block, BlockTask, Reader, blocks_in_memory, in_runs, pixels_of_notes
from .planes import Place, Planes
from .runner import Advance, Progress, Runner, share_of, unwatched

_SMALL_PLANE = 2**20  # samples; such planes run side by side, as their tiles are too few to share
_BATCH = 2**17  # samples of tiny planes in one block, which then holds the GIL less
_FEW_BLOCKS = 4  # per worker: with fewer, the workers share each block's tiles instead
_STEPS = 100  # of progress per block


def _blocks(task: BlockTask, image: Planes, workers: int) -> tuple[Planes, list[Place], bool]:
    """The image as it is cut, its blocks, and whether they are small."""
    layout = image.layout
    samples = math.prod(layout.size) * layout.all_channels
    if layout.depth_axis is not None or not layout.stack:
        return image, blocks_in_memory(layout), False
    planes = min(_BATCH // samples, layout.plane_count // (_FEW_BLOCKS * workers))
    if planes > 1 and not task.topics(layout.box):  # the task keeps a block's planes apart
        image = image.with_layout(
            layout.with_depth(layout.stack_axes[int(np.argmax(layout.stack))])
        )
    return image, blocks_in_memory(image.layout, max(planes, 1)), samples <= _SMALL_PLANE


def compute_in_memory(
    task: BlockTask, image: Planes, runner: Runner, progress: Progress | None
) -> Block:
    """Its values have the image's shape."""
    image, places, small = _blocks(task, image, runner.workers)
    layout, reader = image.layout, Reader(task, image)
    result, replaced = np.empty(layout.shape, task.dtype), []
    places = [place for run in in_runs(task, places) for place in run]
    per_pixel = len(places) / (layout.plane_count * math.prod(layout.size))
    total = round((len(places) + per_pixel * pixels_of_notes(task, places)) * _STEPS)
    done, reported, doubts = 0.0, 0, set[Advice]()

    def advance(share: float) -> None:
        nonlocal done, reported
        done += share * _STEPS
        if progress and reported < int(done) < total:
            reported = int(done)
            progress(reported, total)

    def compute(place: Place, runner: Runner, advance: Advance) -> None:
        notes = reader.notes(place, runner, share_of(advance, per_pixel))
        block = task(reader.data(place), place[1], notes, runner, advance)
        values = layout.restored(np.ma.getdata(block.values))
        result[layout.index(*place)] = values
        replaced.append(block.replaced)
        doubts.update(block.doubts)

    if progress:
        progress(0, total)
    if small and len(places) >= _FEW_BLOCKS * runner.workers:
        runner.each(
            lambda place: compute(place, runner.serial(), unwatched),
            places,
            lambda place: advance(1),
        )
    else:
        for place in places:
            compute(place, runner, advance)
    if progress:
        progress(total, total)
    warn_of_each(doubts)
    return Block(result, sum(replaced))

"""Keeps the size of objects that brighten or darken for several frames, as a bleached spot does."""

from typing import NamedTuple

import numpy as np

from ...._base.boxes import Box, span
from ...._base.types import Array
from ...._core.objects import peaks
from ...._core.pixels import smooth
from ...changes import heights_of
from ..check.pursuit import Pursuit
from ..objects.sizes import IN_A_PLANE, Size
from .frames import Frames

_BIN = 3  # Frames are pooled in bins of this many, and in runs of as many bins.
_STEP, _AROUND_A_BURST = _BIN**2 / 2, 24
# These are in standard errors.
_CLEAR = 5.6  # A change must stand out by this many.
_CLEAR_IN_A_FRAME = 8.0  # With this many in a single frame, that frame's passes keep it.
_CLEAR_IN_ALL = 22.0  # With this many in all frames, the pursuit finds its shape well enough.
_ISOLATION = 4.5  # It must be this many times as high as what changes around it.
_LOST = 1.4  # It is given back if it would lose this many.


class Change(NamedTuple):
    height: float
    pooling: float  # This key of `_pooled`, and this index, say when it happens.
    when: int
    y: int
    x: int
    size: Size

    def box(self, reach: int) -> Box:
        return Box(span(self.y - reach, 2 * reach + 1), span(self.x - reach, 2 * reach + 1))


def _pooled(bins: Array) -> dict[float, Array]:
    """Return bins, runs, and steps between runs. A mean of `key` frames has as much noise."""
    runs = smooth(bins, np.ones(_BIN) / _BIN, (-3,))[1:-1]
    return {_BIN: bins, _BIN**2: runs, _STEP: runs[_BIN:] - runs[:-_BIN]}


def _all_changes(frames: Frames, still: Array) -> list[Change]:
    count, mean = len(frames.values) // _BIN, np.nan_to_num(frames.mean[0])
    if count <= _BIN:
        return []
    batches = (slice(k * _BIN, (k + 1) * _BIN) for k in range(count))
    pooled = _pooled(np.array([frames.minus(batch, mean).mean(axis=0) for batch in batches]))

    def search(task: tuple[float, Size]) -> list[Change]:
        key, size = task
        heights = heights_of(
            pooled[key], still, frames.units.noise.averaged(key), frames.power, size.width
        )
        found = peaks(heights, _CLEAR, 1, 3.5 * size.width)
        found = found[found[:, 3] ** 2 > _ISOLATION**2 * (found[:, 4] ** 2 - 1)].tolist()
        return [Change(high, key, int(k), int(y), int(x), size) for k, y, x, high, _ in found]

    tasks = [(key, size) for key in pooled if len(pooled[key]) for size in IN_A_PLANE]
    return [change for part in frames.runner.each(search, tasks) for change in part]


def _is_faint(change: Change, frames: Frames, still: Array) -> bool:
    """Tell whether no single frame shows the change clearly, and all together barely do."""
    _, rows, columns = change.box(change.size.reach[0]).cut_to(Box.whole(still.shape)).slices
    known = True if frames.known is None else frames.known[:, rows, columns]
    difference = np.nan_to_num(
        (frames.values[:, rows, columns] - frames.mean[0][rows, columns]) * known
    )
    heights = heights_of(
        difference, still[rows, columns], frames.units.noise, frames.power, change.size.width
    )
    squares = heights[:, change.y - rows.start, change.x - columns.start] ** 2
    is_spread = squares.max() < min(change.height**2, _CLEAR_IN_A_FRAME**2)
    return bool(is_spread and np.sum(squares - 1) < _CLEAR_IN_ALL**2)


def lasting_changes(frames: Frames, still: Array) -> tuple[list[Change], Array]:
    """Return the changes that many frames show and no single one, and their mask."""
    (is_taken, is_faint), changes = np.zeros((2, *still.shape), bool), []
    for change in sorted(_all_changes(frames, still), key=lambda each: -abs(each.height)):
        if not is_taken[change.y, change.x]:
            near = change.box(round(2 * change.size.width)).cut_to(Box.whole(still.shape))
            is_taken[near.slices[1:]] = True
            if _is_faint(change, frames, still):
                is_faint[near.slices[1:]] = True
                changes.append(change)
    return changes, is_faint


def give_back(changes: list[Change], pursuit: Pursuit) -> None:
    """Give each frame its own part of what would be removed there, so nothing moves in time."""
    for change in changes:
        around = change.box(change.size.reach[0])
        box = around.cut_to(pursuit.plane)
        pictures = box.part_of(change.size.basis, around)[:, 0]
        traces = np.einsum("tyx,kyx->kt", pursuit.rest[:, *box.slices[1:]], pictures)
        bins = traces[0, : len(traces.T) // _BIN * _BIN].reshape(-1, _BIN, 1, 1).mean(axis=1)
        lost = _pooled(bins)[change.pooling][change.when].item() * change.pooling**0.5
        if change.pooling != _STEP:  # Noise too makes a few bursts, and so only their frames count.
            traces *= np.abs(np.arange(len(traces.T)) - _BIN * (change.when + 1)) <= _AROUND_A_BURST
        if lost * np.sign(change.height * pictures[0].sum()) > _LOST:
            for trace, picture in zip(traces, pictures, strict=True):
                pursuit.subtract(trace, picture, box)

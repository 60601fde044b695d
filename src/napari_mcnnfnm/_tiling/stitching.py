"""Runs a list of passes on a region: tiles in parallel, their aggregates added, one division."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.boxes import Box, even_cuts
from .._base.types import Array
from .._core.matching import Grouping
from .._core.patches import SLACK
from .._core.tile import Pass, Tile
from .aggregates import Aggregates
from .grid import border, key_corners
from .runner import Runner

# Smaller tiles spend more on their borders and on Python, and larger ones idle the workers.
_SMALLEST_TILE, _LARGEST_TILE, _TILES_PER_WORKER = 96, 280, 3
_COSTLY, _COSTLY_TILE = 10, 80  # a pass of this cost makes borders cheap, and waiting dear


@dataclass(frozen=True)
class Region:
    """Whitened planes that cover `box` of an image of `shape`."""

    noisy: Array  # (C, h, w) float32
    missing: Array | None  # (h, w): the share of channels whose value was made up
    box: Box
    shape: tuple[int, int]


@dataclass(frozen=True)
class _KeyState:
    """What a pass hands to the next: arrays (rows, columns, ...) over its key patches."""

    rows: Array
    columns: Array
    arrays: dict[str, Array]

    def of(self, rows: Array, columns: Array) -> dict[str, Array]:
        if not self.arrays:
            return {}
        index = np.ix_(np.searchsorted(self.rows, rows), np.searchsorted(self.columns, columns))
        return {
            name: array[index].reshape(-1, *array.shape[2:]) for name, array in self.arrays.items()
        }


def _with_slack(planes: Array) -> Array:
    roomy = np.zeros((*planes.shape[:2], planes.shape[2] + SLACK), np.float32)
    roomy[..., :-SLACK] = planes
    return roomy


def _tile_size(one: Pass, target: Box, runner: Runner) -> int:
    even = 1.05 * np.sqrt(target.area / (_TILES_PER_WORKER * runner.workers))
    chosen = _COSTLY_TILE if one.cost > _COSTLY else np.clip(even, _SMALLEST_TILE, _LARGEST_TILE)
    return runner.tile_size or int(chosen)


def _searched(rows: Array, columns: Array, grouping: Grouping) -> Box:
    """Where the groups of the key patches at `rows` x `columns` can lie."""
    top, bottom, left, right = map(int, (rows[0], rows[-1], columns[0], columns[-1]))
    return Box(top, bottom + grouping.patch, left, right + grouping.patch).grown(grouping.radius)


def _run_pass(
    one: Pass,
    region: Region,
    removed: Array | None,
    known: Box,
    target: Box,
    state: _KeyState,
    runner: Runner,
    advance: Callable[[float], None],
) -> tuple[Array, _KeyState]:
    """What is gone from `target` after this pass, given what was `removed` from `known` before."""
    grouping, image = one.grouping, Box.whole(region.shape)
    rows = key_corners(region.shape[0], target.top, target.bottom, one)
    columns = key_corners(region.shape[1], target.left, target.right, one)
    most = -(-_tile_size(one, target, runner) // grouping.step)
    cuts = [(y, x) for y in even_cuts(len(rows), most) for x in even_cuts(len(columns), most)]
    boxes = [_searched(rows[y], columns[x], grouping).cut_to(image) for y, x in cuts]
    aggregates = Aggregates(len(region.noisy), target, boxes, one.taper)
    handed_on, lock = _KeyState(rows, columns, {}), threading.Lock()

    def run_tile(index: int) -> None:
        cut, box = cuts[index], boxes[index]
        ys, xs = rows[cut[0]], columns[cut[1]]
        estimate = noisy = _with_slack(region.noisy[box.inside(region.box)])
        if removed is not None:
            estimate = noisy - _with_slack(removed[box.inside(known)])
        missing = None if region.missing is None else region.missing[box.inside(region.box)[1:]]
        keys = np.empty((len(ys), len(xs), 2), np.int64)
        keys[..., 0], keys[..., 1] = ys[:, None] - box.top, xs - box.left
        tile = Tile(
            noisy, estimate, missing, keys.reshape(-1, 2), state.of(ys, xs), runner.checkpoint
        )
        one(tile)
        aggregates.add(tile, box)
        with lock:
            for name, array in tile.state.items():
                if name not in handed_on.arrays:
                    shape = (len(rows), len(columns), *array.shape[1:])
                    handed_on.arrays[name] = np.empty(shape, array.dtype)
                handed_on.arrays[name][cut] = array.reshape(len(ys), len(xs), *array.shape[1:])

    runner.each(run_tile, range(len(cuts)), lambda index: advance(1 / len(cuts)))
    result = aggregates.average
    if removed is not None and one.feedback != 1:
        result += np.float32(1 - one.feedback) * removed[target.inside(known)]
    return result, handed_on


def removed_noise(
    passes: Sequence[Pass],
    region: Region,
    target: Box,
    runner: Runner,
    advance: Callable[[float], None],
) -> Array:
    """What `passes` remove from `target`. The region must hold their `border` around it.

    `advance` is given shares of the work as they finish, which add up to 1.
    """
    removed, known = None, region.box
    state = _KeyState(np.empty(0), np.empty(0), {})
    for index, one in enumerate(passes):
        needed = target.grown(border(passes[index + 1 :])).cut_to(Box.whole(region.shape))
        removed, state = _run_pass(
            one,
            region,
            removed,
            known,
            needed,
            state,
            runner,
            lambda share: advance(share / len(passes)),
        )
        known = needed
    assert removed is not None
    return removed

"""Adds up the tiles' weighted sums and weights, and divides each strip once it is complete.

Only the strips under the running tiles hold sums, which saves most of a large block's memory.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.boxes import Array, Box, even_cuts
from .._core.patches import add_box, divide
from .._core.tile import Pass, Tile

_STRIP_ROWS = 64


@dataclass
class _Strip:
    box: Box
    covered: Box  # Weights are stored at the patches' corners, above and to the left.
    awaited: int = 0  # The number of tiles that are still to be added.
    totals: Array | None = None  # The sums and the weights in `covered`, as (2, C, d, h, w).
    lock: threading.Lock = field(default_factory=threading.Lock)


class Aggregates:
    """The weighted average of a pass's patch estimates.

    `average` (C, d, h, w) covers `target` once all the `tiles` have been added, from any thread.
    It is 0 where no tile reaches.
    """

    def __init__(self, components: int, target: Box, tiles: Sequence[Box], one_pass: Pass) -> None:
        self.average = np.zeros((components, *target.shape), np.float32)
        self._target, self._pass, self._strips = target, one_pass, []
        patch, (depth, height, width) = len(one_pass.taper), target.shape
        for rows in even_cuts(height, _STRIP_ROWS, target.y.start):
            z, y, x = box = target.replace(y=range(rows.start, rows.stop))
            covered = Box(z, range(y.start - patch, y.stop), range(x.start - patch, x.stop))
            self._strips.append(_Strip(box, covered))
        for strip in (strip for tile in tiles for strip in self._under(tile)):
            strip.awaited += 1
        self._shape = (2, components, depth, patch - (-height // len(self._strips)), patch + width)
        self._spare: list[Array] = []

    def _under(self, box: Box) -> list[_Strip]:
        return [
            strip
            for strip in self._strips
            if strip.covered.y.start < box.y.stop and box.y.start < strip.box.y.stop
        ]

    def add(self, tile: Tile, box: Box) -> None:
        for strip in self._under(box):
            with strip.lock:  # The sums are integers, so the order of the tiles does not matter.
                self._add_to(strip, tile, box)

    def _cleared(self) -> Array:
        try:
            totals = self._spare.pop()
        except IndexError:
            totals = np.empty(self._shape, self._pass.total_type)
        totals.fill(0)
        return totals

    def _add_to(self, strip: _Strip, tile: Tile, box: Box) -> None:
        if strip.totals is None:
            strip.totals = self._cleared()
        front, top, left = box.corner_in(strip.covered)
        for total, part in zip(strip.totals, (tile.sums, tile.weights), strict=True):
            add_box(total, part, front, top, left, tile.width)
        strip.awaited -= 1
        if not strip.awaited:
            sums, weights, out = (
                array.reshape(-1, *array.shape[2:]) for array in (*strip.totals, self.average)
            )
            taper, top = self._pass.taper, strip.box.y.start - self._target.y.start
            work = np.empty((len(taper) + 2, sums.shape[2]), np.float32)
            divide(sums, weights, taper, top, len(strip.box.y), work, out)
            self._spare.append(strip.totals)

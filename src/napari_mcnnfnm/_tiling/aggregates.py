"""Adds up the tiles' weighted sums and weights, and divides each strip once its tiles are in.

Only the strips under the running tiles hold sums, which spares most of a large block's memory.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.boxes import Box, even_cuts
from .._base.types import Array
from .._core.patches import add_box, divide
from .._core.tile import Pass, Tile

_STRIP_ROWS = 64


@dataclass
class _Strip:
    box: Box
    covered: Box  # weights are noted at patches' corners, which lie above and to the left
    awaited: int = 0  # tiles
    totals: Array | None = None  # (2, C, d, h, w): the sums and the weights in `covered`
    lock: threading.Lock = field(default_factory=threading.Lock)


class Aggregates:
    """`average` (C, d, h, w) covers `target` once all the `tiles` are added, from any thread."""

    def __init__(self, components: int, target: Box, tiles: Sequence[Box], one: Pass) -> None:
        self.average = np.empty((components, *target.shape), np.float32)
        self._target, self._pass, self._strips = target, one, []
        patch, (depth, height, width) = len(one.taper), target.shape
        for rows in even_cuts(height, _STRIP_ROWS, target.top):
            box = Box(rows.start, rows.stop, *target[2:])
            self._strips.append(
                _Strip(box, Box(box.top - patch, box.bottom, box.left - patch, *box[3:]))
            )
        for strip in (strip for tile in tiles for strip in self._under(tile)):
            strip.awaited += 1
        self._shape = (2, components, depth, patch - (-height // len(self._strips)), patch + width)
        self._spare: list[Array] = []

    def _under(self, box: Box) -> list[_Strip]:
        return [
            each
            for each in self._strips
            if each.covered.top < box.bottom and box.top < each.box.bottom
        ]

    def add(self, tile: Tile, box: Box) -> None:
        for strip in self._under(box):
            with strip.lock:  # integers, so the order of the tiles does not matter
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
                each.reshape(-1, *each.shape[2:]) for each in (*strip.totals, self.average)
            )
            work = np.empty((len(self._pass.taper) + 2, sums.shape[2]), np.float32)
            divide(
                sums,
                weights,
                self._pass.taper,
                strip.box.top - self._target.top,
                strip.box.shape[1],
                work,
                out,
            )
            self._spare.append(strip.totals)

"""Adds up the tiles' weighted sums and weights, and divides each strip once its tiles are in.

Only the strips under the running tiles hold sums, which spares most of a large block's memory.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.boxes import Box, regular_cuts
from .._base.types import Array
from .._core.patches import add_planes, divide
from .._core.tile import Tile

_STRIP_ROWS = 64


@dataclass
class _Strip:
    box: Box
    covered: Box  # weights are noted at patches' corners, which lie above and to the left
    awaited: int  # tiles
    totals: Array | None = None  # (2, C, h, w): the sums and the weights in `covered`
    lock: threading.Lock = field(default_factory=threading.Lock)


class Aggregates:
    """`average` (C, h, w) covers `target` once each of the `tiles` is added, from any thread."""

    def __init__(self, depth: int, target: Box, tiles: Sequence[Box], taper: Array) -> None:
        self.average = np.empty((depth, *target.shape), np.float32)
        self._target, self._taper, self._strips = target, taper, []
        patch, (height, width) = len(taper), target.shape
        for rows in regular_cuts(height, _STRIP_ROWS):
            box = target._replace(top=target.top + rows.start, bottom=target.top + rows.stop)
            covered = box._replace(top=box.top - patch, left=box.left - patch)
            self._strips.append(_Strip(box, covered, sum(map(covered.overlaps, tiles))))
        # The last one freed is the next one used, so most of this memory is never touched.
        shape = (2, depth, patch + min(height, _STRIP_ROWS), patch + width)
        self._spare = list(np.empty((len(self._strips), *shape), np.int64))

    def add(self, tile: Tile, box: Box) -> None:
        for strip in self._strips:
            if strip.covered.overlaps(box):
                with strip.lock:  # integers, so the order of the tiles does not matter
                    self._add_to(strip, tile, box)

    def _add_to(self, strip: _Strip, tile: Tile, box: Box) -> None:
        if strip.totals is None:
            strip.totals = self._spare.pop()
            strip.totals.fill(0)
        sums, weights = strip.totals
        corner = box.top - strip.covered.top, box.left - strip.covered.left
        add_planes(sums, tile.sums, *corner)
        add_planes(weights, tile.weights, *corner)
        strip.awaited -= 1
        if not strip.awaited:
            for c, average in enumerate(self.average[strip.box.inside(self._target)]):
                divide(sums[c], weights[c], self._taper, average)
            self._spare.append(strip.totals)

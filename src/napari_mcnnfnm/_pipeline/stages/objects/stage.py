"""The stage that keeps one promise: what the raw data show at 7 standard errors keeps its size.

What the passes removed in an object's own shape is given back, in all channels. So is any blob that
stands out of the removed part.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._base.boxes import Array, Box
from ...._core.objects import add_projections
from ...._core.pixels import mixed
from ...stage import Chain, Findings, Piece, Result, Stage
from . import search
from .search import IN_A_PLANE, IN_DEPTH, Size

_BORDER = 22  # A tile reads this many pixels beyond its own.


@dataclass(frozen=True, eq=False)
class KeepObjects(Stage):
    limits: search.Thresholds
    sizes: tuple[Size, ...]

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        keeps_spots = findings.options.keep_spots
        if findings.stack is None:
            return cls(search.KEEP_SPOTS if keeps_spots else search.USUAL, IN_A_PLANE)
        return cls(search.KEEP_SPOTS_IN_DEPTH if keeps_spots else search.USUAL_IN_DEPTH, IN_DEPTH)

    def _centres(self, target: Box) -> Box:
        """Return where the objects can lie that reach `target`."""
        return target.grown(*np.max([size.reach for size in self.sizes], axis=0).tolist())

    def backward_reads(self, target: Box) -> Box:
        return self._centres(self._centres(target)).grown(2, 2 * (self.sizes == IN_DEPTH))

    def reads(self, target: Box) -> Box:
        return self._centres(target).grown(*search.reach_of(self.sizes))

    def _given_back(
        self, piece: Piece, removed: Array, box: Box, found: list[search.Found], centres: Box
    ) -> Array:
        """Return the objects' part of what was `removed` from `box`."""
        whitening = piece.channel_set.whitening
        parts, (sums, weights) = mixed(whitening, removed), np.zeros((2, *removed.shape), "f4")
        for size, places, is_involved in found:
            for k, chosen in enumerate(is_involved.T & search.is_within(places, centres)):
                near = places[chosen] - box.corner
                add_projections(parts[k], near, size.basis, size.footprint, sums[k], weights[k])
        sums /= np.maximum(weights, np.float32(1e-30), out=weights)
        return mixed(np.linalg.inv(whitening), sums)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide = self.backward_reads(target).cut_to(piece.image)
        # Where values differ from their background, something is known to have happened.
        limits = search.KEEP_SPOTS if piece.backgrounds else self.limits
        raw = search.in_the_raw(piece.cut_to(self.reads(target)), self.sizes, limits)
        in_the_raw = [each for each in raw if len(each.places)]
        before, removed = later.run(piece, wide)

        def in_a_tile(tile: Box) -> Array | None:
            box = self.backward_reads(tile).cut_to(piece.image)
            part = np.ascontiguousarray(box.part_of(removed, wide))
            if found := [*in_the_raw, *search.in_the_removed(piece, part, box, self.sizes)]:
                given = self._given_back(piece, part, box, found, self._centres(tile))
                return tile.part_of(given, box)
            return None

        tiles = search.tiles_of(piece, target, _BORDER)
        for tile, given in zip(tiles, piece.runner.each(in_a_tile, tiles), strict=True):
            if given is not None:
                removed[tile.inside(wide)] -= given
        return Result(before, removed).cut(target.inside(wide))

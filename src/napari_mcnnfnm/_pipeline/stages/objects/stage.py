"""The stage that keeps one promise: what the raw data show at 7 standard errors keeps its size.

What the passes removed in an object's own shape is given back, in all channels. So is any blob that
stands out of the removed part.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._core.objects import add_projections
from ...._core.pixels import mixed
from ...piece import Piece, Result
from ...stage import Chain, Findings, Stage
from . import search
from .sizes import IN_A_PLANE, IN_DEPTH, Size


@dataclass(frozen=True)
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

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide, centres = self.backward_reads(target).cut_to(piece.image), self._centres(target)
        # Where values differ from their background, something is known to have happened.
        limits = search.KEEP_SPOTS if piece.backgrounds else self.limits
        found = list(search.in_the_raw(piece.cut_to(self.reads(target)), self.sizes, limits))
        before, removed = later.run(piece, wide)
        found += search.in_the_removed(piece, removed, wide, self.sizes)
        if not (found := [each for each in found if len(each.places)]):
            return Result(before, removed).cut(target.inside(wide))
        whitening = piece.channel_set.whitening
        parts, (sums, weights) = mixed(whitening, removed), np.zeros((2, *removed.shape), "f4")
        for size, places, is_involved in found:
            within = places - centres.corner
            is_inside = ((within >= 0) & (within < centres.shape)).all(axis=1)
            for k, chosen in enumerate(is_involved & is_inside):
                near = places[chosen] - wide.corner
                add_projections(parts[k], near, size.basis, size.footprint, sums[k], weights[k])
        sums /= np.maximum(weights, np.float32(1e-30), out=weights)
        removed -= mixed(np.linalg.inv(whitening), sums)
        return Result(before, removed).cut(target.inside(wide))

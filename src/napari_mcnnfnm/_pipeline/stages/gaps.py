"""Made-up values for the gaps in an image, so that they draw no edges."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from .stage import Case, Removal, SetPiece, Stage

_TAPS = 1 / (1 + np.arange(-8.0, 9) ** 2) ** 2
_PLANES = 2


def _from_other_planes(planes: Array, gaps: Array) -> Array:
    """Fill from the nearest planes that know the pixel, and return the gaps that are left."""
    left = gaps.copy()
    for z in np.flatnonzero(gaps.any(axis=(1, 2))):
        for distance in range(1, _PLANES + 1):
            near = [k for k in (z - distance, z + distance) if 0 <= k < len(planes)]
            counts = np.sum(~gaps[near], axis=0, dtype=np.float32)
            found = left[z] & (counts > 0)
            np.divide(
                np.sum(planes[near], axis=0, where=~gaps[near]), counts, planes[z], where=found
            )
            left[z] &= ~found
    return left


def fill_gaps(planes: Array, gaps: Array, *, along: bool) -> None:
    """In stabilised `planes` (d, h, w), whose typical value is 0."""
    left = _from_other_planes(planes, gaps) if along else gaps
    for plane, gap in zip(planes, left, strict=True):
        if gap.any():
            plane[gap] = 0
            weights = smooth(~gap, _TAPS)
            np.divide(smooth(plane, _TAPS), weights, plane, where=gap & (weights > 0))


@dataclass(frozen=True)
class FillGaps(Stage[SetPiece, Removal]):
    along: bool

    @classmethod
    def fit(cls, case: Case) -> Self:
        return cls(case.along is not None)

    def takes(self, handed_on: Box) -> Box:
        return handed_on.grown(len(_TAPS) // 2, _PLANES * self.along)

    def way_in(self, piece: SetPiece) -> SetPiece:
        pairs = [pair for pair in zip(piece.values, piece.gaps, strict=True) if pair[1] is not None]
        piece.runner.each(
            lambda pair: fill_gaps(pair[0], np.asarray(pair[1]), along=self.along), pairs
        )
        return piece

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        def removed(box: Box) -> Array:
            taken = inner.removed(box)
            for each, gap in zip(taken, piece.gaps, strict=True):
                if gap is not None:  # what left made-up values is no noise
                    each[gap[box.inside(piece.box)]] = 0
            return taken

        return inner._replace(removed=removed)

"""The last stage, which groups similar patches and shrinks them.

Gaps are filled with smooth values first, so that they draw no edges. The fill is a normalised
convolution (Knutsson and Westin, CVPR 1993).
"""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import mix_in_place, smooth
from ..._tiling.scales import Scale, needed, removed_at_all_scales
from ..._tiling.stitching import Region
from ..piece import Piece, Result
from ..stage import Chain, Findings, Stage

_TAPS = 1 / (1 + np.arange(-8.0, 9) ** 2) ** 2
_PLANES = 2


def _from_other_planes(planes: Array, gaps: Array) -> Array:
    """Fill from the nearest planes that know the pixel, and return the gaps that are left."""
    left = gaps.copy()
    for z in np.flatnonzero(gaps.any(axis=(1, 2))):
        for distance in range(1, _PLANES + 1):
            near = [k for k in (z - distance, z + distance) if 0 <= k < len(planes)]
            counts = np.sum(~gaps[near], axis=0, dtype=np.float32)
            can_fill = left[z] & (counts > 0)
            np.divide(
                np.sum(planes[near], axis=0, where=~gaps[near]), counts, planes[z], where=can_fill
            )
            left[z] &= ~can_fill
    return left


def fill_gaps(planes: Array, gaps: Array, *, across_planes: bool) -> None:
    """Fill the gaps of stabilised `planes` (d, h, w) in place. Their typical value must be 0."""
    left = _from_other_planes(planes, gaps) if across_planes else gaps
    for plane, gap in zip(planes, left, strict=True):
        if gap.any():
            plane[gap] = 0
            weights = smooth(~gap, _TAPS)
            np.divide(smooth(plane, _TAPS), weights, plane, where=gap & (weights > 0))


def read_to_fill(box: Box, *, across_planes: bool) -> Box:
    return box.grown(len(_TAPS) // 2, _PLANES * across_planes)


@dataclass(frozen=True)
class Passes(Stage):
    """Overwrites the piece's stabilised values. The passes see them as principal components."""

    possible_scales: tuple[tuple[Scale, ...], ...]  # Those of any set in any plane.
    blends_planes: bool

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        has_own = findings.per_plane and findings.planes_are_apart
        scales = findings.plane_scales if has_own else [each.scales for each in findings.sets]
        distinct = {id(each): each for each in scales}
        return cls(tuple(distinct.values()), findings.stack is not None)

    def forward_reads(self, box: Box, image: Box) -> Box:
        read = reduce(Box.joined, (needed(scales, box) for scales in self.possible_scales), box)
        return read_to_fill(read, across_planes=self.blends_planes)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        values, channel_set = np.ascontiguousarray(piece.values), piece.channel_set
        gaps = [(k, gap) for k, gap in enumerate(piece.gaps) if gap is not None]

        def fill(item: tuple[int, Array]) -> None:
            fill_gaps(values[item[0]], item[1], across_planes=self.blends_planes)

        def mix(matrix: Array, planes: Array, box: Box) -> None:
            rows = [strip.inside(box)[1:3] for strip in piece.strips(box)]
            piece.runner.each(lambda each: mix_in_place(matrix, planes, *each), rows)

        piece.runner.each(fill, gaps)
        mix(channel_set.mixing, values, piece.box)
        shares = [gap / np.float32(len(values)) for _, gap in gaps]
        region = Region(values, np.asarray(sum(shares)) if shares else None, piece.box, piece.image)
        removed = np.ascontiguousarray(
            removed_at_all_scales(channel_set.scales, region, target, piece.runner, piece.advance)
        )
        mix(channel_set.unmixing, removed, target)
        mix(channel_set.unmixing, values, piece.box)
        for k, gap in gaps:  # What was removed from filled values is not noise.
            removed[k][gap[target.inside(piece.box)]] = 0
        return Result(values[target.inside(piece.box)], removed)

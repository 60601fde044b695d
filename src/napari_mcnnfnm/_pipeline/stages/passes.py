"""The last stage, which groups similar patches and shrinks them."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from ..._base.boxes import Array, Box
from ..._core.pixels import mix_in_place, mixed
from ..._tiling.scales import Scale, needed, removed_at_all_scales
from ..._tiling.stitching import Region
from ..channels import ChannelSet
from ..stage import Chain, Findings, Piece, Result, Stage

# The first round keeps this share in the result. It was chosen on mixtures of FMD's channels.
_FIRST_ROUND = np.float32(0.3)


def _removed(channel_set: ChannelSet, region: Region, target: Box, piece: Piece) -> Array:
    """Run the passes on all components together, or twice on each if they share only their noise.

    What the first round removes from the other channels predicts a part of each one's noise. The
    second round is spared that part.
    """
    scales = channel_set.scales
    if channel_set.shared_noise is None:
        return removed_at_all_scales(scales, region, target, piece.runner)
    weights, sigmas_left = channel_set.shared_noise
    runner = piece.runner.share(0.5 / len(weights))
    wide = needed(scales, target).cut_to(region.image)

    def each_alone(region: Region, box: Box) -> Array:
        parts = (replace(region, noisy=planes[None]) for planes in region.noisy)
        return np.vstack([removed_at_all_scales(scales, each, box, runner) for each in parts])

    first = each_alone(region, wide)
    predicted, left = mixed(weights, first), sigmas_left[:, None, None, None]
    missing = None if region.missing is None else wide.part_of(region.missing, region.box)
    noisy = (wide.part_of(region.noisy, region.box) - predicted) / left
    rest = Region(noisy, missing, wide, region.image)
    second = target.part_of(predicted, wide) + each_alone(rest, target) * left
    return np.asarray(second + _FIRST_ROUND * (target.part_of(first, wide) - second))


@dataclass(frozen=True, eq=False)
class Passes(Stage):
    """Overwrites the piece's stabilised values. The passes see them as principal components."""

    possible_scales: tuple[tuple[Scale, ...], ...]  # Those of any set in any plane.
    rounds: int
    works_in_place = True

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        has_own = findings.per_plane and findings.planes_are_apart
        scales = findings.plane_scales if has_own else [each.scales for each in findings.sets]
        shares_noise = any(each.shared_noise is not None for each in findings.sets)
        shares_noise |= has_own and len(findings.channels) > 1
        distinct = {id(each): each for each in scales}
        return cls(tuple(distinct.values()), 1 + shares_noise)

    def forward_reads(self, box: Box, image: Box) -> Box:
        for _ in range(self.rounds):
            box = reduce(Box.joined, [needed(scales, box) for scales in self.possible_scales], box)
        return box

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        values, channel_set = np.ascontiguousarray(piece.values), piece.channel_set
        gaps = [(k, gap) for k, gap in enumerate(piece.gaps) if gap is not None]

        def mix(matrix: Array, planes: Array, box: Box) -> None:
            rows = [strip.inside(box)[1:3] for strip in piece.strips(box)]
            piece.runner.each(lambda each: mix_in_place(matrix, planes, *each), rows)

        mix(channel_set.mixing, values, piece.box)
        shares = [gap / np.float32(len(values)) for _, gap in gaps]
        region = Region(values, np.asarray(sum(shares)) if shares else None, piece.box, piece.image)
        removed = np.ascontiguousarray(_removed(channel_set, region, target, piece))
        mix(channel_set.unmixing, removed, target)
        mix(channel_set.unmixing, values, piece.box)
        for k, gap in gaps:  # What was removed from filled values is not noise.
            removed[k][gap[target.inside(piece.box)]] = 0
        return Result(values[target.inside(piece.box)], removed)

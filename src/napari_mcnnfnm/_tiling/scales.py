"""Denoises a region from coarse to fine, and takes from each scale what the data support.

Halving a plane halves its noise, and lets an 8x8 patch see twice as far. So the coarser scale knows
the lowest frequencies better, and where the image is dim it knows all that can be known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._base.boxes import Box
from .._base.types import Array
from .._core.pixels import smooth
from .._core.tile import Pass
from . import coarsest
from .filters import gaussian
from .grid import keyed_by, read_by
from .halving import Halving, Placed
from .runner import Runner
from .stitching import Region, Skipping, removed_noise

_TREND = gaussian(3.0)  # The smooth light is this blur of a copy.
_COARSE_TIME = 0.3  # The coarser scales count for this share of the progress.


@dataclass(frozen=True)
class Scale:
    """One size of the image. In a list, each scale after the first has a `halving`."""

    passes: tuple[Pass, ...]  # The last scale may have none, and is then filtered without matching.
    halving: Halving | None = None
    # Whether the passes run only where they have a weight. That adds their border to the coarser
    # scales', so it pays only at the full size of a dim image.
    skips: bool = False
    # Whether the smooth light is set aside. On a slope, patches would match along the contours
    # alone, and their chance patterns would come back as rings.
    flattens: bool = False

    def reads(self, target: Box) -> Box:
        return read_by(self.passes, target) if self.passes else target.grown(coarsest.REACH)

    def removed(
        self, region: Region, target: Box, runner: Runner, skipping: Skipping | None = None
    ) -> Array:
        if not self.passes:
            around = self.reads(target).cut_to(region.image)
            removed = coarsest.removed_without_matching(around.part_of(region.noisy, region.box))
            runner.advance(1)
            return target.part_of(removed, around)
        padded = region.at_least(max(one_pass.grouping.smallest_side for one_pass in self.passes))
        skipping = skipping if self.skips and padded is region else None
        return removed_noise(self.passes, padded, target, runner, skipping)


class _Boxes(NamedTuple):
    """What must be computed to merge two scales in a target."""

    fine: Box  # The finer scale's estimate.
    weighed: Box  # Its weights, on the coarse grid.
    coarse: Box  # The coarser scale's estimate.

    @classmethod
    def of(cls, scale: Scale, halving: Halving, target: Box) -> "_Boxes":
        fine = halving.merged_from(target.halved(halving.axes)).doubled(halving.axes)
        weighed = (keyed_by(scale.passes, fine) if scale.skips else fine).halved(halving.axes)
        return cls(fine, weighed, halving.weighed_from(weighed))


def needed(scales: Sequence[Scale], target: Box) -> Box:
    """Return the box that `scales` read to compute `target`, ignoring the image's edges."""
    if len(scales) == 1 or not (halving := scales[1].halving):
        box = scales[0].reads(target)
    else:
        boxes = _Boxes.of(scales[0], halving, target)
        box = halving.made_from(needed(scales[1:], boxes.coarse))
        box = box.joined(scales[0].reads(boxes.fine))
    return box.grown(len(_TREND) // 2 * scales[0].flattens)


def _coarse_result(
    scales: Sequence[Scale], halving: Halving, region: Region, box: Box, runner: Runner
) -> tuple[Placed, Placed]:
    """Return the coarser `scales`' estimate and what they remove, in the region's units."""
    source = needed(scales, box).cut_to(region.image.halved(halving.axes))
    half, units = halving.halved(region, source, runner)
    removed = removed_at_all_scales(scales, half, box, runner)
    estimate = (half.noisy[box.inside(source)] - removed) * units.within(box)
    return Placed(estimate, box), Placed(removed * units.within(box), box)


def removed_at_all_scales(
    scales: Sequence[Scale], region: Region, target: Box, runner: Runner
) -> Array:
    """Return the noise that `scales` remove from `target`.

    The region must hold what is `needed`.
    """
    if scales[0].flattens:
        region = replace(region, noisy=region.noisy - smooth(region.noisy, _TREND))
    if len(scales) == 1 or not (halving := scales[1].halving):
        return scales[0].removed(region, target, runner)
    images = region.image, *[region.image.halved(halving.axes)] * 2
    boxes = _Boxes(*map(Box.cut_to, _Boxes.of(scales[0], halving, target), images))
    first, runner = runner.share(_COARSE_TIME), runner.share(1 - _COARSE_TIME)
    estimate, coarse = _coarse_result(scales[1:], halving, region, boxes.coarse, first)
    weights, skipping = halving.weighed(region, estimate, boxes.weighed, runner)
    enlarged = Placed(skipping.removed, skipping.box)
    if not skipping.wanted[boxes.fine.inside(skipping.box)].any():
        runner.advance(1)
        return enlarged.within(target)
    fine = Placed(scales[0].removed(region, boxes.fine, runner, skipping), boxes.fine)
    return halving.merged(fine, coarse, enlarged, weights, target, runner)

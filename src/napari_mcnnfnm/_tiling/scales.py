"""Denoises a region from coarse to fine, and takes from each scale what the data support.

Passes would need a border of several hundred pixels to do as well there. The constants were tuned
on every other native plane, at 0.4 to 2.5 photons.

Halving a plane halves its noise, and lets an 8x8 patch see twice as far. So the coarser scale knows
the lowest frequencies better, and where the image is dim it knows all that can be known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array, Box
from .._core.pixels import smooth
from .._core.tile import Pass
from .filters import gaussian
from .halving import Halving, Placed
from .runner import Runner
from .stitching import Region, Skipping, keyed_by, read_by, removed_noise

_BLURS = *map(gaussian, (4.5, 2.0, 1.2, 0.7)), np.ones(1)  # A band lies between two of these.
_WINDOW = gaussian(4.0)
# A band's signal is its energy beyond the first of these, in the noise's units, times the second.
_NOISE_LEVEL, _EXCESS_GAIN = 1.45, 1.5
_FROM_COARSER = 0.14  # It also has this share of the signal in the band below.
REACH = len(_BLURS[0]) // 2 + len(_WINDOW) // 2
_TREND = gaussian(3.0)  # The smooth light is this blur of a copy.
_COARSE_TIME = 0.3  # The coarser scales count for this share of the progress.


def _noise_between(wide: Array, narrow: Array) -> float:
    narrow = np.pad(narrow, (len(wide) - len(narrow)) // 2)
    return float(np.sum(np.square(np.outer(narrow, narrow) - np.outer(wide, wide))))


_NOISES = [_noise_between(*pair) for pair in pairwise(_BLURS)]


def removed_without_matching(planes: Array) -> Array:
    """Return the noise in `planes` (..., h, w), which is white and has a variance of 1."""
    removed, signal = np.zeros((2, *planes.shape), np.float32)
    blurred = (smooth(planes, taps) for taps in _BLURS)
    for (wide, narrow), noise in zip(pairwise(blurred), _NOISES, strict=True):
        band = narrow - wide
        excess = np.maximum(smooth(band * band, _WINDOW) / noise - _NOISE_LEVEL, 0)
        signal = _EXCESS_GAIN * excess + _FROM_COARSER * signal
        removed += band / (1 + signal)
    return np.asarray(removed)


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
        return read_by(self.passes, target) if self.passes else target.grown(REACH)

    def removed(
        self, region: Region, target: Box, runner: Runner, skipping: Skipping | None = None
    ) -> Array:
        if not self.passes:
            around = self.reads(target).cut_to(region.image)
            removed = removed_without_matching(around.part_of(region.noisy, region.box))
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

"""Runs passes on a region and on halved copies of it, and merges what they remove.

An 8x8 patch cannot tell a wider blotch from the picture. On a halved copy it can.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._core.tile import Pass
from .filters import double, halve, smooth
from .grid import border
from .runner import Runner
from .stitching import Region, removed_noise


@dataclass(frozen=True)
class Scale:
    """One size of the image. The first in a list is the full size, and each next one is half."""

    passes: tuple[Pass, ...]
    units: Array | None = None  # (C,): this scale's noise, in units of the last one's
    taps: Array | None = None  # picks the low frequencies that the last scale takes from this one

    @property
    def merge_reach(self) -> int:
        """In the last scale's pixels."""
        return 0 if self.taps is None else len(self.taps) + 1


def needed(scales: Sequence[Scale], target: Box) -> Box:
    """What `scales` read to compute `target`, were the image endless."""
    if len(scales) == 1:
        return target.grown(border(scales[0].passes))
    merged = target.grown(scales[1].merge_reach).halved()
    coarse = needed(scales[1:], merged).doubled()
    return coarse.joined(merged.doubled().grown(border(scales[0].passes)))


def _at_least(region: Region, side: int) -> Region:
    """Mirror an image that is too small to hold one group."""
    height, width = region.shape
    rows, columns = max(side - height, 0), max(side - width, 0)
    if not rows and not columns:
        return region
    padding = (0, rows), (0, columns)
    box = region.box._replace(bottom=region.box.bottom + rows, right=region.box.right + columns)
    missing = None if region.missing is None else np.pad(region.missing, padding, "symmetric")
    noisy = np.pad(region.noisy, ((0, 0), *padding), "symmetric")
    return Region(noisy, missing, box, (height + rows, width + columns))


def removed_at_all(
    scales: Sequence[Scale],
    region: Region,
    target: Box,
    runner: Runner,
    advance: Callable[[float], None],
) -> Array:
    """What `scales` remove from `target`. The region must hold all that they need."""
    passes, image = scales[0].passes, Box.whole(region.shape)
    roomy = _at_least(region, max(one.grouping.smallest_side for one in passes))
    if len(scales) == 1:
        return removed_noise(passes, roomy, target, runner, advance)
    units, taps = scales[1].units, scales[1].taps
    assert units is not None
    assert taps is not None
    units = units.astype(np.float32)[:, None, None]
    small = target.grown(scales[1].merge_reach).cut_to(image).halved()
    merged = small.doubled().cut_to(image)
    fine = removed_noise(passes, roomy, merged, runner, lambda share: advance(0.8 * share))

    source = needed(scales[1:], small).doubled().cut_to(image)
    index = source.inside(region.box)
    missing = None if region.missing is None else halve(region.missing[index[1:]])
    half = Region(
        halve(region.noisy[index]) / units, missing, source.halved(), image.halved().shape
    )
    coarse = removed_at_all(scales[1:], half, small, runner, lambda share: advance(0.2 * share))

    def merge(c: int) -> None:
        change = double(smooth(coarse[c : c + 1] * units[c] - halve(fine[c : c + 1]), taps))
        fine[c : c + 1] += change[merged.inside(small.doubled())]

    runner.each(merge, range(len(fine)))
    return fine[target.inside(merged)]

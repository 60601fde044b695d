"""Runs passes on a region and on halved copies of it, and merges what they remove.

An 8x8 patch cannot tell a wider blotch of noise from the picture, but on a halved copy it can. The
merge follows Facciolo, Pierazzo and Morel, "Conservative Scale Recomposition for Multiscale
Denoising", SIAM J. Imaging Sciences 10 (2017).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._base.boxes import Box, even_cuts
from .._base.types import Array
from .._core.pixels import smooth
from .._core.tile import Pass
from .filters import double, halve
from .grid import read_by
from .runner import Runner
from .stitching import Region, removed_noise

_MERGED_PIXELS = 2**17  # Small planes are merged this many pixels at a time.


@dataclass(frozen=True)
class Scale:
    """The passes for one size of the image. In a list, each scale is half the size of the last."""

    passes: tuple[Pass, ...]
    units: Array | None = None  # (C,): This scale's noise, in units of the previous one's.
    # The low-pass filter for what the previous scale takes from this one.
    taps: Array | None = None

    @property
    def merge_reach(self) -> int:
        """The border that the merge needs, in the previous scale's pixels."""
        return 0 if self.taps is None else len(self.taps) + 1


def needed(scales: Sequence[Scale], target: Box) -> Box:
    """Return the box that `scales` read to compute `target`, ignoring the image's edges."""
    if len(scales) == 1:
        return read_by(scales[0].passes, target)
    merged = target.grown(scales[1].merge_reach).halved()
    coarse = needed(scales[1:], merged).doubled()
    return coarse.joined(read_by(scales[0].passes, merged.doubled()))


def _at_least(region: Region, side: int) -> Region:
    """Mirror an image that is too small to hold one group."""
    _, height, width = region.image.shape
    rows, columns = max(side - height, 0), max(side - width, 0)
    if not rows and not columns:
        return region
    padding = (0, 0), (0, rows), (0, columns)
    box, image = (
        Box(z, range(y.start, y.stop + rows), range(x.start, x.stop + columns))
        for z, y, x in (region.box, region.image)
    )
    missing = None if region.missing is None else np.pad(region.missing, padding, "symmetric")
    noisy = np.ascontiguousarray(np.pad(region.noisy, ((0, 0), *padding), "symmetric"))
    return Region(noisy, missing, box, image)


def removed_at_all_scales(
    scales: Sequence[Scale],
    region: Region,
    target: Box,
    runner: Runner,
    advance: Callable[[float], None],
) -> Array:
    """Return the noise that `scales` remove from `target`.

    The region must hold what is `needed`.
    """
    passes, image = scales[0].passes, region.image
    padded = _at_least(region, max(one_pass.grouping.smallest_side for one_pass in passes))
    if len(scales) == 1:
        return removed_noise(passes, padded, target, runner, advance)
    units, taps = scales[1].units, scales[1].taps
    assert units is not None
    assert taps is not None
    units = units.astype(np.float32)[:, None, None, None]
    small = target.grown(scales[1].merge_reach).cut_to(image).halved()
    merged = small.doubled().cut_to(image)
    fine = removed_noise(passes, padded, merged, runner, lambda share: advance(0.8 * share))

    source = needed(scales[1:], small).doubled().cut_to(image)
    index = source.inside(region.box)
    missing = None if region.missing is None else halve(region.missing[index])
    noisy = np.ascontiguousarray(halve(region.noisy[index]) / units)
    half = Region(noisy, missing, source.halved(), image.halved())
    coarse = removed_at_all_scales(
        scales[1:], half, small, runner, lambda share: advance(0.2 * share)
    )

    def merge(part: tuple[int, slice]) -> None:
        change = double(smooth(coarse[part] * units[part[0]] - halve(fine[part]), taps))
        fine[part] += change[..., : merged.shape[1], : merged.shape[2]]

    planes = even_cuts(merged.shape[0], max(_MERGED_PIXELS // fine[0, 0].size, 1))
    runner.each(merge, product(range(len(fine)), planes))
    return np.asarray(fine[target.inside(merged)])

"""Replaces the hot and dead pixels of a block or of the sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..._base.boxes import Box, groups_around
from ..._base.types import Array
from ..._noise import hot_pixels
from ..._noise.sample import Sample
from ..channels import Channel, Treatment
from .stage import Case, Finished, Inner, Piece, Stage

_MANY, _FEWEST, _CLEARLY = 1e-4, 6, 9.0  # a share and a count of pixels, out by so many deviations
_SURVEYED = 2**18  # pixels in which to count them


def _repair(planes: Array, channel: Callable[[int], Channel | None]) -> Array:
    """Change one group of one channel's `planes` (d, h, w), and return where."""
    stable = np.full(planes.shape, np.nan, np.float32)
    for z in range(len(planes)):
        if own := channel(z):
            stable[z] = own.with_nan(planes[z])
    hot = np.zeros(planes.shape, bool)
    hot[hot_pixels.in_planes(stable)] = True
    hot[:, *hot_pixels.in_every_plane(stable)] = True
    hot &= ~np.isnan(stable)
    values, places = np.ma.getdata(planes), np.unravel_index(np.flatnonzero(hot), hot.shape)
    values[places] = hot_pixels.replacements(values, stable, places)
    return hot


def repaired_sample(sample: Sample, channels: dict[int, Channel], step: int) -> Sample | None:
    """None if it has too few hot pixels to matter. A mosaic has a `step` of 2."""
    windows, count = [window.copy() for window in sample.windows], 0
    for window, c, y, x in product(windows, channels, range(step), range(step)):
        count += _repair(window[c, None, y::step, x::step], [channels[c]].__getitem__).sum()
    many = count > _MANY * sum(window.size for window in windows)
    return sample.with_windows(windows) if many else None


def shows_many(sample: Sample, treatment: Treatment, stays_sparse: Callable[[int], bool]) -> bool:
    """Single photons look the same. But hot pixels can make a model seem to count them."""
    for c, channel in treatment.channels.items():
        count, pixels, most = 0, 0, _SURVEYED // len(treatment.channels)
        for window in () if channel.fill and 0 in channel.fill.data else sample.measured:
            if pixels < most:
                part = window[:, : most // window.shape[2] + 1]
                count += hot_pixels.unmistakable(part, c, _CLEARLY * channel.coarse_noise)
                pixels += part[c].size
        if count >= max(_MANY * pixels, _FEWEST) and not (channel.is_sparse and stays_sparse(c)):
            return True
    return False


@dataclass(frozen=True)
class HotPixels(Stage[Piece, Finished]):
    depth: int  # of the image
    fill_reach: int

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls(case.image.back, case.fill_reach) if case.options.remove_hot_pixels else None

    def takes(self, handed_on: Box) -> Box:
        planes = max(handed_on.front, 0), min(handed_on.back, self.depth)
        groups = groups_around(handed_on.with_planes(*planes), self.depth, hot_pixels.GROUP)
        box = handed_on.grown(hot_pixels.REACH + self.fill_reach)
        return box.with_planes(groups[0].start, groups[-1].stop)

    def _repaired(self, piece: Piece) -> tuple[Piece, Array]:
        values, hot, front = (
            piece.values.copy(),
            np.zeros(piece.values.shape, bool),
            piece.box.front,
        )

        def repair(item: tuple[int, range]) -> None:
            c, group = item
            index = c, slice(group.start - front, group.stop - front)
            hot[index] = _repair(
                values[index], lambda z: piece.own.get(group[z], piece.treatment).channels.get(c)
            )

        piece.runner.each(
            repair,
            product(range(len(values)), groups_around(piece.box, self.depth, hot_pixels.GROUP)),
        )
        return replace(piece, values=values), hot

    def way_in(self, piece: Piece) -> Piece:
        return self._repaired(piece)[0]

    def run(self, piece: Piece, target: Box, inner: Inner[Piece, Finished]) -> Finished:
        repaired, hot = self._repaired(piece)
        return Finished(inner(repaired, target).values, hot[target.inside(piece.box)])

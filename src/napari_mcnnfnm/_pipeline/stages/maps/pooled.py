"""Evens out a measured map in a time-lapse or a spectral image, before a background is fitted.

All frames or bands share one map. With maps of their own, they would no longer look alike.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._base.boxes import Box, grid_of_boxes, span
from ...._base.types import Array
from ...._noise import places
from ...._noise.places import NoiseMap
from ...._noise.sample import Sample
from ...channels import Channel
from ...options import Options
from ...piece import Context, Piece
from ...stage import Findings
from ..sets import channels_of
from ..spectra.families import FEWEST_CHANNELS
from . import evening
from .evening import Evened, Evening

_POOLED = 12  # A map is measured in at most this many bands, or pairs of frames.
_SIDE = 512  # A time-lapse's map is measured in squares of this side.


def _spread_over(items: list[int]) -> list[int]:
    return items[:: -(-len(items) // _POOLED)]


def _deviations(rule: NoiseMap, planes: Iterable[tuple[Channel, Array]]) -> Array:
    """Measure one map in several stabilised planes."""
    total = count = np.zeros((), np.float32)
    for channel, plane in planes:
        squares = rule.squares(plane, channel.power)
        total, count = total + np.nan_to_num(squares), count + np.isfinite(squares)
    return np.asarray(np.sqrt(rule.averaged(total / np.where(count, count, np.float32("nan")))))


@dataclass(frozen=True)
class PooledMap(Evening):
    rule: NoiseMap
    image: Box
    is_time_lapse: bool

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        channels = enumerate(findings.noise.channels)
        rules = {c: each.by_place for c, each in channels if each.by_place and each.sigma}
        has_company = findings.is_time_lapse or len(rules) >= FEWEST_CHANNELS
        if not (rules and has_company) or findings.per_plane or findings.is_mosaic:
            return None
        described = channels_of(sample, findings.noise)
        return cls(
            {c: described[c] for c in rules},
            findings.dtype,
            options.strength < 1,
            NoiseMap(*np.median(list(rules.values()), axis=0).tolist()),
            findings.layout.box,
            findings.is_time_lapse,
        )

    def update(self, findings: Findings) -> Findings:
        return replace(findings, dtype=np.dtype(np.float64), has_even_noise=True)

    def transform_sample(self, sample: Sample) -> Sample:
        stabilisers = [channel.stabiliser for channel in self.channels.values()]
        name = f"even noise by {self.rule, self.is_time_lapse, stabilisers}"
        return sample.transformed(name, lambda pixels: self._in_each_plane(pixels.values).values)

    def forward_reads(self, box: Box) -> Box:
        return box.grown(self.fill_reach + places.REACH * (not self.is_time_lapse))

    def _in_each_plane(self, raw: Array) -> Evened:
        values, factors = evening.with_nan(raw, self.channels), {}
        everyone = list(self.channels)
        for group in [[c] for c in everyone] if self.is_time_lapse else [everyone]:
            bands = ((self.channels[c], raw[c]) for c in _spread_over(group))
            deviations = _deviations(self.rule, ((one, one.with_nan(band)) for one, band in bands))
            for c in group:
                typical, factors[c] = self.channels[c].typical, deviations
                values[c] = typical + (values[c] - typical) / deviations
        return Evened(values, factors)

    def for_image(self, image: Box) -> Self:
        return replace(self, image=image)

    def stat_regions(self, box: Box, image: Box) -> list[Box]:
        if not self.is_time_lapse:
            return []
        starts = (range(axis.start // _SIDE * _SIDE, axis.stop, _SIDE) for axis in box[-2:])
        cuts = [[slice(start, start + _SIDE) for start in axis] for axis in starts]
        planes = [[slice(z, z + 1) for z in box.z]] if box.has_time else []
        return [tile.cut_to(image) for tile in grid_of_boxes([slice(0, 1)], *planes, *cuts)]

    def stat_windows(self, region: Box) -> list[Box]:
        wide = region.grown(max(places.REACH, evening.REACH) + self.fill_reach)
        times = _spread_over(list(self.image[0][:-1]))
        return [Box(span(t, 2), *wide[1:]).cut_to(self.image) for t in times]

    def compute_stats(self, region: Box, read: Callable[[Box], Array], context: Context) -> Array:
        """Return each channel's level and its relative sigma, as (2, C, h, w).

        The noise is measured in the differences of frames, in which a still texture cancels.
        """
        windows = self.stat_windows(region)
        pairs = [read(box).reshape(-1, 2, *box.shape[-2:]) for box in windows]
        result = np.ones((2, len(pairs[0]), *windows[0].shape[-2:]))
        for c, channel in self.channels.items():
            stable = [channel.with_nan(pair[c]) for pair in pairs]
            changes = [(first - second) * np.float32(0.5**0.5) for first, second in stable]
            for change in changes:  # A repeated frame says nothing of the noise.
                change[:] = change if np.nan_to_num(change).any() else np.nan
            result[1, c] = _deviations(self.rule, ((channel, change) for change in changes))
            known, frames = np.isfinite(stable)[:, 0], np.array([pair[c, 0] for pair in pairs])
            mean = np.sum(frames, axis=0, where=known, dtype=float) / known.sum(axis=0).clip(1)
            result[0, c] = evening.raw_trend_of(channel, mean, np.asarray(known.any(axis=0)))
        return result[..., *region.inside(windows[0])[-2:]].copy()

    def evened(self, piece: Piece) -> Evened:
        if not self.is_time_lapse:
            return self._in_each_plane(piece.values)
        still = Box(span(0), *piece.box[1:])
        levels, deviations = maps = np.empty((2, len(piece.values), *still.shape))
        for region in self.stat_regions(piece.box, piece.image):
            both, stats = region.cut_to(still), piece.stats[self.cache_key(region)]
            part = maps[both.inside(still)]
            part[:] = stats[..., *both.inside(region)[-2:]].reshape(part.shape)
        values = evening.with_nan(piece.values, self.channels)
        for c in self.channels:
            values[c] = levels[c] + (values[c] - levels[c]) / deviations[c]
        return Evened(values, {c: deviations[c] for c in self.channels})

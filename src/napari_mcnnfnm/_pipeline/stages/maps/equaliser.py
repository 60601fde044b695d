"""Divides an image's detail by a given or measured map of its noise, and scales back the result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy import ndimage

from ...._base.axes import Layout
from ...._base.boxes import Array
from ...._core.pixels import smooth
from ...._noise.maps import SigmaMap, check_values
from ...._noise.parts import Noise
from ...._noise.places import NoiseMap
from ...._sampling.sample import Sample
from ...._tiling.filters import gaussian
from ...._tiling.planes import PixelMap, Pixels, without_repeats
from ...channels import ChannelModel, Models, Units
from ..spectra import FEWEST_CHANNELS

SIGMA = "sigma"  # This is the map's name in a piece.
_SIDE = 5  # A median of this side leaves the map's edges, and takes out its single pixels.
_MARKED = 1e3  # A sigma of this many times the typical one only marks a pixel as bad.
QUIETEST = 1e-3  # Values are divided by no less than this share of the typical sigma.
Item = TypeVar("Item")
_POOLED = 12  # A map is measured in at most this many bands, or pairs of frames.
TREND = gaussian(8.0)
_LEFT = 0.1  # The passes leave an error of about this share of the variance.
# A pixel may be moved past its trend by this many sigmas, times the root of at most `_LOUD`.
_OVERSHOOT, _LOUD = 4.0, 9.0


def beside(layout: Layout, sigma: SigmaMap) -> PixelMap:
    if (fitted := PixelMap.fitted(sigma.data, layout)) is None:
        raise ValueError(
            f"The map of sigma has the shape {tuple(sigma.data.shape)}. Give one number, one per "
            f"channel, or a map with the shape of one plane, {layout.size}, "
            f"or of the image, {layout.shape}."
        )
    return fitted


class GivenLevel(NamedTuple):
    """How loud one channel's noise is, by its map."""

    typical: float
    loudest: float  # The most that the sample shows, relative to the typical sigma.

    @classmethod
    def of(cls, sample: Sample, c: int) -> Self:
        windows = [each.maps[SIGMA][c] for each in sample.raw]
        for window in windows:
            check_values(SIGMA, window)
        sigmas = np.concatenate([each[..., ::3, ::3].ravel() for each in windows], dtype=float)
        if not len(sigmas := sigmas[np.isfinite(sigmas) & (sigmas > 0)]):
            return cls(0.0, 1.0)
        # Most pixels may be marked, as outside a specimen, so marks are told by the quieter ones.
        sigmas = sigmas[sigmas < _MARKED * np.quantile(sigmas, 0.5 if len(sigmas) < 50 else 0.25)]
        typical = float(np.median(sigmas))
        return cls(typical, float(np.quantile(sigmas, 0.99)) / typical)

    def relative(self, sigmas: Array) -> tuple[Array, Array]:
        """Return each pixel's sigma, with NaN if it is bad, and its region's, over the typical."""
        sigmas = without_repeats(sigmas).astype(np.float64)
        check_values(SIGMA, sigmas)
        own = np.where(sigmas < _MARKED * self.typical, sigmas / self.typical, np.nan)
        usable = np.nan_to_num(own, nan=1)
        medians = ndimage.median_filter(usable, _SIDE, mode="mirror", axes=(-2, -1))
        return own, np.maximum(np.where(medians > 0, medians, usable), QUIETEST)


def spread_over(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: -(-len(items) // _POOLED)]


class MappedChannels(NamedTuple):
    """Channels that share one map. With maps of their own, bands would no longer look alike."""

    channels: tuple[int, ...]
    rule: NoiseMap

    def deviations(self, planes: Iterable[tuple[ChannelModel, Array]]) -> Array:
        """Return the sigma relative to the model's, pooled over some stabilised planes."""
        total = count = np.zeros((), np.float32)
        for channel, plane in planes:
            squares = self.rule.squares(plane, channel.power)
            total, count = total + np.nan_to_num(squares), count + np.isfinite(squares)
        means = total / np.where(count, count, np.float32("nan"))
        return np.asarray(np.sqrt(self.rule.averaged(means)))


def mapped_channels(noise: Noise, among: Iterable[int], *, apart: bool) -> list[MappedChannels]:
    rules = {c: rule for c in among if (rule := noise.channels[c].by_place)}
    # Other maps would also undo what channels share of their noise.
    if apart or not (len(rules) >= FEWEST_CHANNELS or (rules and noise.shared)):
        return [MappedChannels((c,), rule) for c, rule in rules.items()]
    return [MappedChannels(tuple(rules), NoiseMap(*np.median([*rules.values()], axis=0).tolist()))]


def noise_between(channel: ChannelModel, pair: Array) -> Array:
    """Return the stabilised difference of two frames, in which a still texture cancels."""
    first, second = channel.with_nan(pair)
    change = (first - second) * np.float32(0.5**0.5)
    # A repeated frame says nothing of the noise.
    return np.asarray(change if np.nan_to_num(change).any() else change + np.float32("nan"))


class ChannelMap(NamedTuple):
    """One channel's map. Its sigmas are relative to the model's."""

    # This is the blurred image. Divided by the map, it would show the map as if it were light.
    trend: Array
    regional: Array  # The detail is divided by this sigma.
    own: Array  # A single pixel's sigma may differ from that. It is NaN where the pixel is bad.

    @property
    def ratios(self) -> Array:
        """Each pixel's variance after the division."""
        return np.asarray(np.square(np.minimum(self.own / self.regional, 1e6)))

    def faded(self, channel: ChannelModel, loudest: float) -> tuple[Array, Array]:
        """Return the trend with less noise than the model has, and the divisor of its detail."""
        variance = channel.stabiliser.variance
        trend = channel.typical + (self.trend - channel.typical) / np.maximum(
            self.regional, loudest
        )
        return trend, self.regional * np.sqrt(variance(self.trend) / variance(trend))

    def scaled_back(
        self, channel: ChannelModel, loudest: float, raw: Array, change: Array
    ) -> Array:
        # A pixel that is much quieter than its neighbours knows its value better than they do.
        shares = np.minimum((1 + _LEFT) * self.ratios / (self.ratios + _LEFT), 1)
        # In a very loud place, a small error of the passes would be multiplied into a large one.
        variance = channel.stabiliser.variance(self.trend) * np.clip(self.regional, 1, _LOUD)
        most = np.abs(np.ma.getdata(raw) - self.trend) + _OVERSHOOT * np.sqrt(variance)
        return np.asarray(np.clip(change * self.faded(channel, loudest)[1] * shares, -most, most))


def _trend(channel: ChannelModel, planes: Array, weights: Array) -> Array:
    units = Units.of(channel)
    sums = smooth(np.where(weights > 0, units.scaled(planes) * weights, 0), TREND)
    return units.unscaled(sums / (smooth(weights, TREND) + 1e-6))


@dataclass(frozen=True)
class Equaliser:
    channels: Models  # Those that have a map, as their values come in.
    given: dict[int, GivenLevel]
    groups: list[MappedChannels]
    loudest: dict[int, float]  # The trend is divided by this, so its noise is below the model's.

    @classmethod
    def of(cls, channels: Models, noise: Noise, given: dict[int, GivenLevel], apart: bool) -> Self:
        groups = mapped_channels(noise, channels, apart=apart)
        loudest = {c: e.loudest for c, e in given.items()}
        loudest |= {c: group.rule.most**0.5 for group in groups for c in group.channels}
        return cls({c: channels[c] for c in loudest}, given, groups, loudest)

    def _known(self, values: Array, c: int) -> Array:
        gaps = self.channels[c].gaps(values[c])
        return np.ones(values.shape[1:], bool) if gaps is None else ~gaps

    def maps(self, pixels: Pixels) -> dict[int, ChannelMap]:
        """Return the maps that were given, or that each plane shows by itself."""
        values, maps = pixels.values, {}
        for c, level in self.given.items():
            own, regional = level.relative(pixels.maps[SIGMA][c])
            # A pixel with a sigma of 0 is left out, unless its neighbours have noise.
            own = np.where((own > 0) | (regional > QUIETEST), own, np.nan)
            weights = np.nan_to_num(np.maximum(own / 3, 1) ** -2) * self._known(values, c)
            maps[c] = ChannelMap(_trend(self.channels[c], values[c], weights), regional, own)
        for group in self.groups:
            bands = [(self.channels[c], values[c]) for c in spread_over(group.channels)]
            sigmas = group.deviations((one, one.with_nan(band)) for one, band in bands)
            for c in group.channels:
                trend = _trend(self.channels[c], values[c], self._known(values, c))
                maps[c] = ChannelMap(trend, sigmas, sigmas)
        return maps

    def shared_by_frames(self, pairs: Array) -> Array:
        """Return the trends and sigmas (2, C, h, w) that `pairs` of frames (C, n, 2, h, w) show."""
        result = np.ones((2, len(pairs), *pairs.shape[-2:]))
        for group in self.groups:
            bands = [(self.channels[c], pairs[c]) for c in spread_over(group.channels)]
            result[1, group.channels] = group.deviations(
                (one, noise_between(one, pair)) for one, band in bands for pair in band
            )
        for c, channel in self.channels.items():
            known, frames = self._known(pairs[:, :, 0], c), np.ma.getdata(pairs)[c, :, 0]
            mean = np.sum(frames, axis=0, where=known, dtype=float) / known.sum(axis=0).clip(1)
            result[0, c] = _trend(channel, mean, np.asarray(known.any(axis=0)))
        return result

    def equalised(self, values: Array, maps: dict[int, ChannelMap]) -> Array:
        """Return float64 values with even noise, and with NaN where a pixel must stay as it is."""
        even = np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
        for c, its_map in maps.items():
            with np.errstate(invalid="ignore", over="ignore"):
                trend, divisor = its_map.faded(self.channels[c], self.loudest[c])
                even[c] = trend + (even[c] - its_map.trend) / divisor
            even[c][~self._known(values, c) | np.isnan(its_map.own)] = np.nan
        return even

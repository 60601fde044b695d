"""Divides an image's detail by a map of its noise, and scales back what is then removed."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...._base.types import Array
from ...._core.pixels import smooth
from ...._noise.parts import Noise
from ...._tiling.filters import gaussian
from ...._tiling.maps import Pixels
from ...channels import ChannelModel, Models
from ...units import Units
from . import measured
from .given import QUIETEST, SIGMA, GivenLevel
from .measured import MappedChannels

TREND = gaussian(8.0)
_LEFT = 0.1  # The passes leave an error of about this share of the variance.
# A pixel may be moved past its trend by this many sigmas, times the root of at most `_LOUD`.
_OVERSHOOT, _LOUD = 4.0, 9.0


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
        groups = measured.mapped_channels(noise, channels, apart=apart)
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
            bands = [(self.channels[c], values[c]) for c in measured.spread_over(group.channels)]
            sigmas = group.deviations((one, one.with_nan(band)) for one, band in bands)
            for c in group.channels:
                trend = _trend(self.channels[c], values[c], self._known(values, c))
                maps[c] = ChannelMap(trend, sigmas, sigmas)
        return maps

    def shared_by_frames(self, pairs: Array) -> Array:
        """Return the trends and sigmas (2, C, h, w) that `pairs` of frames (C, n, 2, h, w) show."""
        result = np.ones((2, len(pairs), *pairs.shape[-2:]))
        for group in self.groups:
            bands = [(self.channels[c], pairs[c]) for c in measured.spread_over(group.channels)]
            result[1, group.channels] = group.deviations(
                (one, measured.noise_between(one, pair)) for one, band in bands for pair in band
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

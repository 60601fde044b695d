"""The parts of a noise model: its variance, its spectrum and what channels share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .._base.advice import with_and
from .._base.boxes import Array
from .._core.memory import contiguous
from .._core.pixels import stabilise
from .maps import CameraMaps
from .places import NoiseMap
from .power import WHITE, Power

FARTHEST = 1e15  # Stabilised values are clipped to this, so that sums of squares fit float32.
_SPARSE = 2.0  # A channel with fewer photons than this at its typical level is sparse.
MOST_SCALES = 4


@dataclass(frozen=True)
class Stabiliser:
    """The transform for noise of sigma `base` at the level `knee`.

    On one side of the knee, the variance grows by `slope`. On the other the transform goes on as a
    line, so that every value has an inverse.
    """

    base: float
    slope: float = 0.0
    knee: float = 0.0

    @classmethod
    def of(cls, slope: float, intercept: float, floor: float) -> "Stabiliser":
        """Make the transform for a variance of max(slope * level + intercept, floor).

        It includes Anscombe's offset of 3/8 of a photon (Biometrika 35, 1948).
        """
        return cls(math.sqrt(floor + 3 / 8 * slope**2), slope, (floor - intercept) / slope)

    @property
    def is_skewed(self) -> bool:
        """Whether the darkest level has a photon or two, whose noise no transform evens out."""
        return self.base < 1.5 * self.slope

    def is_sparse_at(self, level: float) -> bool:
        return self.is_skewed and bool(level - self.knee < _SPARSE * self.slope)

    @property
    def least_variance(self) -> float:
        return max(self.base**2 - 3 / 8 * self.slope**2, 0)

    def averaged(self, count: float) -> "Stabiliser":
        """Return the transform for the mean of `count` independent values."""
        floor, slope = self.least_variance, self.slope / count
        return Stabiliser(math.sqrt(floor / count + 3 / 8 * slope**2), slope, self.knee)

    def variance(self, levels: Array) -> Array:
        """Return the variance at these levels. It includes Anscombe's 3/8, and so is never 0."""
        return np.asarray(self.base**2 + np.maximum(self.slope * (levels - self.knee), 0))

    def forward(self, values: Array) -> Array:
        if not self.slope:
            return np.divide(values, self.base, dtype=np.float64)
        above = np.subtract(values, self.knee, dtype=np.float64) / self.base
        growth = np.maximum(above * (self.slope / self.base), 0)
        return np.asarray(2 * above / (1 + np.sqrt(1 + growth)))

    def around(self, level: float, values: Array) -> Array:
        """Return `forward` as float32, less that of a typical `level`. NaN stays NaN."""
        stable = self.for_block(values, float(self.forward(np.array(level))))
        stable[np.isnan(values)] = np.nan
        return stable

    def for_block(
        self, values: Array, offset: float, limit: float = FARTHEST, out: Array | None = None
    ) -> Array:
        """Return `forward` minus `offset`, clipped to `limit`, as contiguous float32."""
        out = np.empty(values.shape, np.float32) if out is None else out
        flat = contiguous(np.ma.getdata(values), np.float64).reshape(-1)
        numbers = self.knee, self.base, self.slope / self.base, offset, limit
        stabilise(flat, *map(float, numbers), out.reshape(-1))  # type: ignore[call-arg,arg-type]
        return out


@dataclass(frozen=True)
class ChannelNoise:
    """One channel's variance: max(slope * level + intercept, floor), or sigma^2 with no slope."""

    sigma: float
    slope: float = 0.0
    intercept: float = 0.0
    floor: float = 0.0
    measured: tuple[tuple[float, float], ...] = ()  # These pairs of level and sigma are plotted.
    by_place: NoiseMap | None = None  # If set, that variance is multiplied by a measured map.

    @property
    def stabiliser(self) -> Stabiliser:
        if self.slope:
            return Stabiliser.of(self.slope, self.intercept, self.floor)
        return Stabiliser(self.sigma)

    def times(self, factor: float) -> "ChannelNoise":
        """Return the noise with `factor` times the variance."""
        line = (factor * each for each in (self.slope, self.intercept, self.floor))
        measured = tuple((level, sigma * factor**0.5) for level, sigma in self.measured)
        return ChannelNoise(self.sigma * factor**0.5, *line, measured, self.by_place)  # type: ignore[call-arg,arg-type]

    def deviation(self, levels: Array) -> Array:
        if self.slope:
            return np.asarray(np.sqrt(np.maximum(self.slope * levels + self.intercept, self.floor)))
        return np.full(np.shape(levels), self.sigma)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectrum of noise that neighbouring pixels share, in some channels' stabilised values."""

    channels: tuple[int, ...]
    # (scales, 64, k, k): The covariances between those channels for each DCT frequency of an 8x8
    # patch, at the full size and in each further halved copy.
    covariances: Array


@dataclass(frozen=True, eq=False)
class Shared:
    """Channels whose noise is correlated, alike at all frequencies."""

    channels: tuple[int, ...]
    correlation: Array  # (k, k): It is that of their stabilised values.


def correlation_of(covariance: Array) -> Array:
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
    correlation = np.clip(covariance / np.outer(deviations, deviations), -1, 1)
    np.fill_diagonal(correlation, 1)
    return np.asarray((correlation + correlation.T) / 2)


def _copy_common(
    source: Array, listed: Sequence[int], target: Array, wanted: Sequence[int]
) -> None:
    """Copy those entries of a matrix over the `listed` channels that are `wanted` too."""
    _, there, here = np.intersect1d(listed, wanted, return_indices=True)
    target[..., here[:, None], here] = source[..., there[:, None], there]


@dataclass(frozen=True)
class Noise:
    channels: tuple[ChannelNoise, ...]
    spectra: tuple[Spectrum, ...] = ()  # Channels in none of them have white noise.
    any_channels: bool = False  # Whether the one channel stands for as many as an image has.
    maps: CameraMaps | None = None  # With them, the channels describe the mean chip.
    files: tuple[Path, ...] = ()  # It was read from these.
    shared: tuple[Shared, ...] | None = None  # If it is None, the image has to show it.

    @property
    def noisy_channels(self) -> list[int]:
        return [c for c, channel in enumerate(self.channels) if channel.sigma]

    def for_channels(self, count: int) -> "Noise":
        """Repeat a single model for all channels or a mosaic's colours, or undo the latter."""
        if 1 in (count, len(self.channels)):
            return replace(self, channels=self.channels[:1] * count, any_channels=False)
        return self

    def covariances(self, channels: tuple[int, ...]) -> Array | None:
        """Return the covariances (scales, 64, k, k) of some channels, or None for white noise."""
        spectra = [spectrum for spectrum in self.spectra if set(spectrum.channels) & set(channels)]
        if not spectra:
            return None
        scales = min(len(spectrum.covariances) for spectrum in spectra)
        white = 0.25 ** np.arange(scales)[:, None, None, None] * np.eye(len(channels))
        result = np.repeat(white, 64, axis=1)
        for spectrum in spectra:
            _copy_common(spectrum.covariances[:scales], spectrum.channels, result, channels)
        deviations = np.sqrt(np.einsum("sfkk->sfk", result))
        links = self._links(channels) - np.eye(len(channels))
        return np.asarray(result + links * deviations[..., None] * deviations[..., None, :])

    def power(self, c: int) -> Power:
        covariances = self.covariances((c,))
        return WHITE if covariances is None else Power(covariances[..., 0, 0])

    def _links(self, channels: Sequence[int]) -> Array:
        result = np.eye(len(channels))
        for group in self.shared or ():
            _copy_common(group.correlation, group.channels, result, channels)
        return result

    def correlation(self, channels: Sequence[int]) -> Array:
        """Return the correlations (k, k) of some channels' noise in one pixel."""
        result = self._links(channels)
        for spectrum in (each for each in self.spectra if each.channels[1:]):
            of_pixels = correlation_of(spectrum.covariances[0].mean(axis=0))
            _copy_common(of_pixels, spectrum.channels, result, channels)
        return result


def _channel_in_words(noise: Noise, c: int) -> str:
    channel = noise.channels[c]
    if not channel.sigma:
        return "no noise"
    words = [f"sigma {channel.sigma:.4g}"]
    if channel.slope:
        sign = "-" if channel.intercept < 0 else "+"
        words.append(f"variance = {channel.slope:.4g} x level {sign} {abs(channel.intercept):.4g}")
    if channel.by_place:
        words.append("varies from place to place")
    covariances = noise.covariances((c,))
    if covariances is None:
        return "; ".join([*words, "white"])
    variances = covariances[:, 1:, 0, 0].mean(axis=1)
    ratios = np.sqrt(variances / variances[0] * 4 ** np.arange(len(variances)))[1:]
    coarse = ", ".join(f"{ratio:.1f}x at 1/{2 << k} size" for k, ratio in enumerate(ratios))
    return "; ".join(
        [*words, "correlated: shared by neighbours" + (f" ({coarse})" if coarse else "")]
    )


def channel_in_name(names: Sequence[str], c: int) -> str:
    return repr(names[c]) if c < len(names) and names[c] else f"channel {c}"


def _with_what_is_shared(lines: list[str], noise: Noise, names: Sequence[str]) -> list[str]:
    for group in (each.channels for each in (*noise.spectra, *(noise.shared or ()))):  # type: ignore[attr-defined]
        if len(group) > 1:
            who = with_and([channel_in_name(names, c) for c in group])
            who = who if len(group) < 5 else f"{len(group)} channels"
            most = max(noise.correlation(group)[np.triu_indices(len(group), 1)], key=abs)
            lines.append(f"{who} share their noise: it correlates by up to {most:.2f}")
    return lines + ([noise.maps.in_words()] if noise.maps else [])


def describe(noise: Noise, names: Sequence[str] = ()) -> str:
    lines = [
        f"{'every channel' if noise.any_channels else channel_in_name(names, c)}: "
        + _channel_in_words(noise, c)
        for c in range(len(noise.channels))
    ]
    return "\n".join(_with_what_is_shared(lines, noise, names))


def _without_a_formula(noise: Noise, c: int, unit: str) -> str:
    channel = noise.channels[c]
    if not channel.sigma:
        return "No noise"
    kind = "Photon noise" if channel.slope > 0 else "Noise"
    grain = "" if noise.covariances((c,)) is None else ", shared by neighbouring pixels"
    amount = np.format_float_positional(channel.sigma, 2, fractional=False, trim="-")
    places = ", varying from place to place" if channel.by_place else ""
    return f"{kind}, about {amount}{unit}{grain}{places}"


def in_everyday_words(noise: Noise, names: Sequence[str], unit: str = "") -> list[str]:
    """Return one line per channel, with no formula."""
    lines = [_without_a_formula(noise, c, unit) for c in range(len(noise.channels))]
    if len(lines) > 1:
        lines = [f"{channel_in_name(names, c)}: {line}" for c, line in enumerate(lines)]
    return _with_what_is_shared(lines, noise, names)

"""Measures a channel's grain, which may be noise or specimen, before anything is concluded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._base.boxes import Array
from .._base.ranks import quantile
from .._core.pixels import product
from .._core.spectra import weighted_energies
from . import levels
from .levels import Bins, Line
from .parts import ChannelNoise
from .survey import FEWEST_PATCHES, ORDER, Survey

SCALES = 3
_SPECKLED = 0.2  # Speckle's coarser grain has at least this contrast.
# A floor is level within the first factor, and a pattern has raised the line if it is below this.
_LEVEL, _RAISED = 1.5, 0.75
_PATCHES = 2000  # About this many are described at each scale.


@dataclass(frozen=True)
class Levelled:
    """A channel for which the grain's dependence on the level has been measured."""

    survey: Survey
    line: Line
    bins: Bins

    @classmethod
    def of(
        cls, survey: Survey, shape: Array | None = None, band: Array | None = None
    ) -> "Levelled | None":
        """Measure a channel with `levels.measure`, or return None if it has nothing to measure."""
        patches = survey.patches(0)
        if patches.usable.sum() < FEWEST_PATCHES:
            return None
        bins = levels.measure(patches, shape, band)
        return cls(survey, *levels.fit(bins, survey.rounding)) if len(bins.levels) else None

    @cached_property
    def _levels(self) -> Array:
        patches = self.survey.patches(0)
        return np.asarray(patches.levels[patches.usable])

    @cached_property
    def variance(self) -> float:
        """The line's mean over the sample."""
        return float(self.line(self._levels).mean())

    def variances(self, at: Array) -> Array:
        """Return the variances at these levels: the fitted line, bent towards what was measured."""
        bins = self.bins
        gaps = np.interp(at, bins.levels, np.log(bins.variances / self.line(bins.levels)))
        return np.asarray(self.line(at) * np.exp(np.clip(gaps, -3, 0.7)))

    def bend(self, other: "Levelled") -> float:
        """Return the typical ratio of these `variances` to the line of the `other`."""
        return float(np.exp(np.log(self.variances(self._levels) / other.line(self._levels)).mean()))

    @cached_property
    def _periodogram(self) -> Array:
        """A fine spectrum, whose median is 1 for the line's noise. Small patches blur theirs."""
        plane = self.survey.planes[len(self.survey.planes) // 2][:128, :128]
        taper = np.outer(*(np.hanning(n + 2)[1:-1] ** 2 for n in plane.shape)) * np.isfinite(plane)
        if min(plane.shape) < 32 or not taper.any():
            return np.ones((8, 8))
        power = np.abs(np.fft.rfft2(np.nan_to_num(plane - np.nanmean(plane)) * taper)) ** 2
        return np.asarray(power / np.log(2) / np.sum(taper**2 * self.line(np.nan_to_num(plane))))

    def _floor(self, low: float, high: float, part: slice) -> float:
        rows = np.abs(np.fft.fftfreq(len(self._periodogram)))
        return float(np.median(self._periodogram[(low <= rows) & (rows <= high), part]))

    def under_a_pattern(self) -> float | None:
        """Return the white noise between a pattern's peaks, as a share of the line's variance."""
        half = self._periodogram.shape[1] // 2
        parts = slice(half), slice(half, None)
        floors = [self._floor(low, low + 0.25, part) for low in (0, 0.25) for part in parts]
        is_level = max(floors) < _LEVEL * min(floors) and np.mean(floors) < _RAISED
        return float(np.mean(floors)) if is_level else None

    def under_a_texture(self) -> float:
        """Return the most that white noise can have, as the very finest frequencies show it."""
        return self._floor(0.44, 0.5, slice(-self._periodogram.shape[1] // 8, None))

    def in_image_units(self) -> ChannelNoise:
        line, bins, unit, offset = self.line, self.bins, self.survey.unit, self.survey.offset
        sigma = float(unit * np.sqrt(self.variance))
        points = offset + unit * bins.levels, unit * np.sqrt(bins.variances)
        measured = tuple(zip(*(each.tolist() for each in points), strict=True))
        if not line.slope or not 1e-100 < unit < 1e100:  # Beyond, a variance overflows.
            return ChannelNoise(sigma, measured=measured)
        slope = float(line.slope * unit)
        intercept = float(line.intercept * unit**2 - slope * offset)
        return ChannelNoise(sigma, slope, intercept, float(line.floor * unit**2), measured)

    @property
    def is_proportional(self) -> bool:
        """Whether the grain is strong, and grows with the level as speckle does."""
        levels = self.bins.levels + self.survey.offset / self.survey.unit
        if len(levels) < 4 or not 0 < 3 * levels.min() < levels.max():
            return False
        logs, bins = np.log(self.bins.variances / levels**2), self.bins
        misfit = np.sqrt(np.mean(np.log(bins.variances / self.line(bins.levels)) ** 2))
        is_strong = np.exp(np.median(logs)) * np.median(bins.textures) > _SPECKLED**2
        return bool(logs.std() < min(misfit, 0.4) and is_strong and not self.under_a_pattern())


class Grain(NamedTuple):
    """One channel's patches at each scale, or those of a mixture of channels."""

    # (64, n): Each is divided by the noise at its level, or the flattest would be the darkest.
    spectra: list[Array]
    usable: list[Array]
    traits: Array  # These describe the channel as a whole.

    @classmethod
    def at_scale(cls, channel: Levelled, halvings: int = 0) -> Self:
        patches = channel.survey.patches(halvings)
        chosen = np.arange(0, len(patches.usable), len(patches.usable) // _PATCHES // 2 * 2 + 1)
        factors = channel.variances(patches.levels[chosen]) ** -0.5 * 2**halvings
        spectra = patches.spectra.take(chosen, axis=1) * factors.astype(np.float32)
        spectra[0] = patches.levels[chosen]
        return cls([spectra], [patches.unclipped[chosen]], np.zeros(0))

    @classmethod
    def of(cls, channel: Levelled, jpeg_step: float) -> Self:
        survey, scales = channel.survey, [cls.at_scale(channel, k) for k in range(SCALES)]
        all_spectra, all_usable = [e.spectra[0] for e in scales], [e.usable[0] for e in scales]
        sigma, bins, full = channel.variance**0.5, channel.bins, survey.patches(0)
        low, high = survey.values[[len(survey.values) // 50, -1 - len(survey.values) // 50]]
        gaps = np.log(bins.variances / channel.line(bins.levels))
        sizes = np.array(
            [survey.values.std(), high - low, survey.rounding, jpeg_step / survey.unit]
        )
        others = (
            np.log(np.divide(*channel.line(np.array([high, low])))),
            np.log(bins.variances[-1] / bins.variances[0]),
            gaps.min(),
            gaps.max(),
            # A mask suggests a scan, whose grain is often tissue. In a difference, that cancels.
            1 if survey.is_a_difference else full.usable.mean(),
            full.clipped.mean() ** 0.5,
            np.log(full.stride),
        )
        return cls(all_spectra, all_usable, np.array([*np.log(sizes / sigma + 0.02), *others]))

    @property
    def is_enough(self) -> bool:
        return bool(self.usable[0].sum() >= 4 * FEWEST_PATCHES)


def flat_covariance(grains: Sequence[Grain]) -> Array:
    """Return the covariance (k, k) of the channels' fine detail, where they are flattest."""
    shares = np.mean([grain.usable[0] for grain in grains], axis=0)
    coarse = ((ORDER > 0) & (ORDER < 3))[None]
    texture = sum(np.log1p(weighted_energies(grain.spectra[0], coarse)[0]) for grain in grains)
    texture = np.where(shares >= shares.max() / 2 + 0.01, texture, np.inf)
    flat = np.flatnonzero(texture < quantile(texture[np.isfinite(texture)], 0.3))
    fine = np.array([grain.spectra[0][:, flat][ORDER >= 3].ravel() for grain in grains])
    fine = (
        np.clip(fine, *np.multiply.outer([-20, 20], quantile(np.abs(fine[:, ::7]), 0.8))[..., None])
        if len(flat)
        else fine
    )
    return np.asarray(product(fine, fine.T) / max(fine.shape[1], 1), float)


def components(grains: Sequence[Grain], axes: Array) -> list[Grain]:
    """Mix the channels' grains along each of the `axes`."""
    if len(grains) == 1:
        return list(grains)
    usable = [
        np.all(masks, axis=0) for masks in zip(*(each.usable for each in grains), strict=True)
    ]
    by_scale = []
    for spectra in map(np.array, zip(*(each.spectra for each in grains), strict=True)):
        mixed = product(axes, spectra.reshape(len(grains), -1)).reshape(spectra.shape)
        mixed[:, 0] = spectra[:, 0].mean(axis=0)
        by_scale.append(mixed)
    traits = np.einsum("kc,ct->kt", axes**2, [each.traits for each in grains])
    return [Grain([each[k] for each in by_scale], usable, traits[k]) for k in range(len(axes))]

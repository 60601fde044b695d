"""Measures the spectrum of a channel's flattest patches, which hold noise and little texture."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.ranks import quantile
from .._base.types import Array
from .._core.spectra import mean_products, take_scaled, weighted_energies
from . import levels
from .levels import Bins, Line
from .survey import COLUMN, FEWEST_PATCHES, ORDER, ROW, Survey

# These were chosen on every other crop of CC15, FMD's wide-field red frames and a third of Kodak.
_FLATTEST = 150  # More patches let texture in, and fewer measure too roughly.
_MOST_CLIPPED = 0.1  # At most this share of a patch's pixels may be clipped.
# Whatever its correlation, noise is uncorrelated between frequencies of different symmetry.
_SYMMETRY = ROW % 2 * 2 + COLUMN % 2
# These weights follow where pictures have their energy.
_TEXTURE = (ORDER > 0) / np.maximum(ORDER, 1) ** 1.5


@dataclass(frozen=True)
class Levelled:
    """A channel for which the noise's dependence on the level has been measured."""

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
    def variance(self) -> float:
        """The noise's mean variance over the sample."""
        patches = self.survey.patches(0)
        return float(self.line(patches.levels[patches.usable]).mean())

    def variances(self, at: Array) -> Array:
        """Return the variances at these levels: the fitted line, bent towards what was measured."""
        bins = self.bins
        gaps = np.interp(at, bins.levels, np.log(bins.variances / self.line(bins.levels)))
        return np.asarray(self.line(at) * np.exp(np.clip(gaps, -3, 0.7)))


def fit_to_measure(channels: Sequence[Levelled], halvings: int) -> Array:
    """Return the numbers of the patches that all channels can use, unclipped if enough are."""
    patches = [channel.survey.patches(halvings) for channel in channels]
    usable = np.all([patch.usable for patch in patches], axis=0)
    clear = usable & np.all([patch.clipped <= _MOST_CLIPPED for patch in patches], axis=0)
    return np.flatnonzero(clear if clear.sum() > usable.sum() / 4 else usable)


def spectra_of(channels: Sequence[Levelled], halvings: int, most: int) -> Array | None:
    """Return the spectra (k, 64, n) of about `most` usable patches, or None if too few are.

    Each is divided by the noise at its level, or the flattest would be just the darkest.
    """
    chosen = fit_to_measure(channels, halvings)
    if len(chosen) < 4 * FEWEST_PATCHES:
        return None
    chosen = chosen[:: max(len(chosen) // most, 1)]
    spectra = np.empty((len(channels), 64, len(chosen)), np.float32)
    for channel, out in zip(channels, spectra, strict=True):
        patches = channel.survey.patches(halvings)
        take_scaled(patches.spectra, chosen, channel.variances(patches.levels[chosen]) ** -0.5, out)
    return spectra


def flat_covariances(spectra: Array, count: int) -> Array:
    """Return the noise's covariances (64, k, k) in the `count` flattest of `spectra` (k, 64, n).

    Each frequency is measured in patches that the other symmetries chose, so that choosing the
    flattest does not choose the quietest.
    """
    k, _, total = spectra.shape
    count = min(max(count, _FLATTEST), total // 2)
    # Only their ratios count. A median would be led by lines that cross most patches.
    variances = quantile(np.square(spectra[..., :: max(total // 200, 1) | 1]), 0.2)
    covariances, kinds = np.zeros((64, k, k)), np.arange(4)[:, None] == _SYMMETRY
    for _ in range(2):  # The first round finds the weights for the second.
        weights = _TEXTURE / np.maximum(variances, 1e-12)
        scores = np.sum(list(map(weighted_energies, spectra, kinds * weights[:, None])), axis=0)
        for s, kind in enumerate(kinds):
            others = scores[s - 1] + scores[s - 2] + scores[s - 3]
            flat = np.flatnonzero(others <= np.partition(others, count - 1)[count - 1])
            mean_products(spectra, flat, np.flatnonzero(kind), covariances)
        variances = np.einsum("fkk->kf", covariances)
    # Equal channels would leave a direction with no noise at all.
    return np.asarray(covariances + 1e-4 * max(variances[:, 1:].mean(), 1e-12) * np.eye(k))


def spread(spectra: Array) -> float:
    """Return how far the quietest quarter of patches (64, n) lies above the very quietest.

    Noise is in every patch, so their energies pile up at its level. Texture has no such floor.
    """
    typical = np.maximum(
        quantile(np.square(spectra[:, :: max(spectra.shape[1] // 200, 1)]), 0.5), 1e-12
    )
    (energies,) = weighted_energies(spectra, ((ORDER >= 3) & (ORDER <= 8))[None] / typical)
    return float(quantile(energies, 0.25) / max(quantile(energies, 0.02), 1e-12))

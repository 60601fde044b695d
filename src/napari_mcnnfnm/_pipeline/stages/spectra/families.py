"""Finds families of channels that share a few spectra which stand above the noise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._base.boxes import Array
from ...._base.graphs import linked
from ...._core.pixels import product
from ...._noise.parts import Noise
from ...._sampling.sample import Sample
from ...._tiling.filters import halve
from ...._tiling.scales import Scale
from ...bandwidth import Bandwidth
from ...channels import ChannelModel

# A family needs this many channels, in all and per spectrum, to beat sets.
FEWEST_CHANNELS, _PER_SPECTRUM = 8, 3
_RELATED = 0.5  # Channels whose pictures correlate by this much are related.
_MARGIN = 1.1  # A spectrum must exceed the noise's largest eigenvalue by this factor.
_FEW_PLACES = 8  # A spectrum must show in more than this many chessboards.
_LEAST_VARIANCE = 0.02  # No direction is trusted to have less noise than this.
_FARTHEST = 1e4  # Values are clipped to this many sigmas, so that float32 keeps the rest.


@dataclass(frozen=True)
class Family:
    """Many channels whose values are mixtures of a few spectra."""

    channels: tuple[int, ...]
    means: Array  # (C,): Each channel's mean, in the image's units.
    deviations: Array  # (C,): The noise's standard deviation at that mean.
    axes: Array  # (r, C): They turn values in those units into amounts with a noise of 1.
    spectra: Array  # (C, r): They turn the amounts back.
    whitening: Array | None  # (C, C): If the channels share their noise, this separates it,
    colouring: Array  # and this undoes that.
    scales: tuple[Scale, ...] = ()

    def bandwidth(self, sample: Sample) -> Bandwidth:
        """Measure the amounts of the leading spectrum."""
        factors = self.axes[0] / self.deviations
        with np.errstate(over="ignore", invalid="ignore"):
            amounts = (
                np.asarray(sum(window[c] * k for c, k in zip(self.channels, factors, strict=True)))
                for window in sample.measured
            )
            return Bandwidth.of(list(amounts))


def _halves(sample: Sample, channels: list[int], means: Array, deviations: Array) -> Array:
    """Return the whitened means of the black and the white squares of 4 x 4 chessboards.

    The shape is (2, C, n). Both halves show the same picture under different noise, so their
    covariance holds no noise at all, however roughly its level is known.
    """
    means_by_window = []
    for window in sample.measured:
        height, width = (side // 4 * 4 for side in window.shape[1:])
        values = np.empty((len(channels), height, width), np.float32)
        for c, mean, deviation, out in zip(channels, means, deviations, values, strict=True):
            out[:] = np.clip((window[c, :height, :width] - mean) / deviation, -_FARTHEST, _FARTHEST)
        pairs = (values[:, ::2, k::2] + values[:, 1::2, 1 - k :: 2] for k in range(2))
        means_by_window.append([halve(sums).reshape(len(channels), -1) / 2 for sums in pairs])
    halves = np.concatenate(means_by_window, axis=2)
    return np.asarray(halves[..., np.isfinite(halves).all(axis=(0, 1))])


def _spectra(halves: Array) -> tuple[Array, Array]:
    """Return the variances and the spectra (as rows) that stand out of the noise, largest first."""
    _, count, pairs = halves.shape
    covariance = product(halves[0], halves[1].T).astype(np.float64) / pairs
    values, vectors = np.linalg.eigh(covariance + covariance.T)
    # Noise alone gives the difference of two Wishart matrices, whose eigenvalues end near here.
    noise, ratio = np.mean(np.square(halves[0] - halves[1])) / 2, count / pairs
    edge = max(_MARGIN * noise * (np.sqrt(2 * ratio) + ratio / 2), 1e-6 * values[-1])
    kept = np.flatnonzero(values / 2 > edge)[::-1]
    # What shows in only a few places is better kept whole in its own channels.
    terms = np.sort(np.prod([product(vectors[:, kept].T, half) for half in halves], axis=0))
    kept = kept[terms[:, :-_FEW_PLACES].sum(axis=1) / pairs > edge / 2]
    return values[kept] / 2, vectors[:, kept].T


def _roots(correlation: Array) -> tuple[Array | None, Array]:
    """Return the inverse root and the root. These symmetric ones keep each band in place."""
    if np.count_nonzero(correlation) == len(correlation):
        return None, correlation
    variances, directions = np.linalg.eigh(correlation)
    deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    return directions / deviations @ directions.T, directions * deviations @ directions.T


def families_of(
    sample: Sample, channels: dict[int, ChannelModel], noise: Noise
) -> Iterator[Family]:
    """Yield the families, without passes. Unrelated stains never share one, so none can leak."""
    numbers = [c for c, channel in channels.items() if channel.power.variances is None]
    if len(numbers) < FEWEST_CHANNELS or min(sample.windows[0].shape[1:]) < 4:
        return
    counts = np.sum([np.isfinite(window).sum(axis=(1, 2)) for window in sample.measured], axis=0)
    sums = np.sum(
        [np.nansum(window, axis=(1, 2), dtype=float) for window in sample.measured], axis=0
    )
    means = (sums / np.maximum(counts, 1))[numbers]
    averaged = zip((channels[c].stabiliser.averaged(1e3) for c in numbers), means, strict=True)
    deviations = np.sqrt([1e3 * each.variance(mean) for each, mean in averaged])
    halves = _halves(sample, numbers, means, deviations)
    if halves.shape[2] < 2 * len(numbers):
        return
    variances, axes = _spectra(halves)
    pictures = axes.T * np.sqrt(variances)
    lengths = np.linalg.norm(pictures, axis=1)
    related = np.abs(np.einsum("ir,jr->ij", pictures, pictures)) > _RELATED * np.outer(
        lengths, lengths
    )
    for members in linked(related, len(numbers)):
        if len(members) < FEWEST_CHANNELS:
            continue
        bands, own = tuple(numbers[k] for k in members), halves[:, members]
        whitening, colouring = _roots(noise.correlation(bands))
        axes = _spectra(
            own if whitening is None else np.array([product(whitening, e) for e in own])
        )[1]
        if 0 < len(axes) <= len(members) // _PER_SPECTRUM:
            mixing = axes if whitening is None else axes @ whitening
            rest = mixing, colouring @ axes.T, whitening, colouring
            yield Family(bands, means[members], deviations[members], *rest)

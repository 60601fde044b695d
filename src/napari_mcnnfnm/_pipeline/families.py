"""Finds channels that share few spectra, and how many of those stand above the noise."""

from collections.abc import Iterator

import numpy as np

from .._base.types import Array
from .._core.product import product
from .._noise.colours import linked
from .._noise.sample import Sample
from .._tiling.filters import halve
from .channels import Channel, Family

_FEWEST, _PER_SPECTRUM = 8, 3  # channels, in all and for each spectrum; with fewer, sets do as well
_RELATED = 0.5  # the correlation of two channels' pictures, as for sets
_MARGIN = 1.1  # over the largest eigenvalue that noise gives
_FEW_PLACES = 8  # chessboards
_FARTHEST = 1e4  # deviations; one wild value must not hide the rest from float32


def _halves(sample: Sample, channels: list[int], means: Array, deviations: Array) -> Array:
    """(2, C, n): whitened means of the black and of the white squares of 4 x 4 chessboards.

    Both show the same picture under different noise, so their covariance holds no noise at all,
    however roughly its level is known.
    """
    found = []
    for window in sample.measured:
        height, width = (side // 4 * 4 for side in window.shape[1:])
        values = np.empty((len(channels), height, width), np.float32)
        for c, mean, deviation, out in zip(channels, means, deviations, values, strict=True):
            out[:] = np.clip((window[c, :height, :width] - mean) / deviation, -_FARTHEST, _FARTHEST)
        pairs = (values[:, ::2, k::2] + values[:, 1::2, 1 - k :: 2] for k in range(2))
        found.append([halve(each).reshape(len(channels), -1) / 2 for each in pairs])
    halves = np.concatenate(found, axis=2)
    return np.asarray(halves[..., np.isfinite(halves).all(axis=(0, 1))])


def _spectra(halves: Array) -> tuple[Array, Array]:
    """The variances and, as rows, the spectra that stand out of the noise, largest first."""
    _, count, pairs = halves.shape
    covariance = product(halves[0], halves[1].T).astype(np.float64) / pairs
    values, vectors = np.linalg.eigh(covariance + covariance.T)
    # Noise alone gives the difference of two of Wishart's matrices, whose edge is near this.
    noise, ratio = np.mean(np.square(halves[0] - halves[1])) / 2, count / pairs
    edge = max(_MARGIN * noise * (np.sqrt(2 * ratio) + ratio / 2), 1e-6 * values[-1])
    kept = np.flatnonzero(values / 2 > edge)[::-1]
    # What shows in only a few places is better kept whole in its own channels.
    terms = np.sort(np.prod([product(vectors[:, kept].T, each) for each in halves], axis=0))
    kept = kept[terms[:, :-_FEW_PLACES].sum(axis=1) / pairs > edge / 2]
    return values[kept] / 2, vectors[:, kept].T


def families_of(sample: Sample, channels: dict[int, Channel]) -> Iterator[Family]:
    """Without their passes. Unrelated stains never share one, so that none leaks into another."""
    numbers = [c for c, each in channels.items() if each.power.variances is None]
    if len(numbers) < _FEWEST or min(sample.windows[0].shape[1:]) < 4:
        return
    counts = np.sum([np.isfinite(each).sum(axis=(1, 2)) for each in sample.measured], axis=0)
    sums = np.sum([np.nansum(each, axis=(1, 2), dtype=float) for each in sample.measured], axis=0)
    means = (sums / np.maximum(counts, 1))[numbers]
    noises = (channels[c].stabiliser.averaged(1e3) for c in numbers)
    deviations = np.sqrt(
        [1e3 * each.variance(mean) for each, mean in zip(noises, means, strict=True)]
    )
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
        axes = _spectra(halves[:, members])[1] if len(members) >= _FEWEST else axes[:0]
        if 0 < len(axes) <= len(members) // _PER_SPECTRUM:
            yield Family(
                tuple(numbers[k] for k in members), means[members], deviations[members], axes
            )

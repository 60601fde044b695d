"""Finds which channels show the same things, and the axes along which their colours vary."""

import numpy as np

from ...._base.graphs import linked
from ...._base.ranks import quantile
from ...._base.types import Array
from ...._noise.parts import Noise
from ...._sampling.sample import Sample
from ...._tiling.filters import halve
from ...channels import SharedNoise

_PAIRS = 12_000  # More pairs of neighbours take time and hardly change the axes.
_RANKED = 2000  # This many of them are ranked to find the typical edge.
_LARGEST_EDGE = 6  # Edges are clipped to this many typical ones, so that a few spots cannot decide.
_OUTLIER = 50  # An edge this far beyond the clip is neither shrunk nor leaks, and is left out.
_RELATED = 0.5  # From this correlation of two channels' edges on, joining them pays.
_SHARED = 0.15  # So it does from this correlation of their noise on.
_ONE_PICTURE = (
    0.15  # The second component of one picture has less than this share of the first's edges.
)
_UNSEEN = 1.3  # The passes miss some of the other channels' noise, so this much more is left.
_QUIET = 2e-3  # No direction is taken to have less than this share of a channel's variance.
_SURE = 6  # The correlation must also pass this many standard errors.
_LARGEST_SET = 32  # This bounds a block's memory.


def edges(sample: Sample, noise: Noise, channels: list[int]) -> Array:
    """Return vertical differences (k, n) of stabilised 2x2 means, in which white noise is 1."""
    pixels = sum(window[0].size for window in sample.windows)
    step, parts = 4 * max(round(pixels / (8 * _PAIRS)), 1), [np.empty((len(channels), 0))]
    for window in sample.measured:
        rows = (np.arange(0, window.shape[1] - 3, step)[:, None] + np.arange(4)).reshape(-1)
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                stable = [noise.channels[c].stabiliser.forward(window[c, rows]) for c in channels]
                half = halve(np.array(stable))
                parts.append((half[:, 1::2] - half[:, ::2]).reshape(len(channels), -1) * np.sqrt(2))
    differences = np.concatenate(parts, axis=1)
    differences = np.where(np.abs(differences) < 1e15, differences, 0)
    differences = differences[:, differences.any(axis=0)]
    if not differences.size:
        return differences
    sizes = np.abs(differences)
    return np.asarray(differences[:, (sizes < _OUTLIER * _limits(sizes)).all(axis=0)])


def _limits(lengths: Array) -> Array:
    """Return the size to which edges are clipped, for each row."""
    thinned = lengths[..., :: max(lengths.shape[-1] // _RANKED, 1) | 1]
    return np.asarray(_LARGEST_EDGE * np.maximum(quantile(thinned, 0.68), 1)[..., None])


def _covariance(differences: Array) -> Array:
    return np.asarray(np.einsum("in,jn->ij", differences, differences) / differences.shape[1])


def related_sets(differences: Array, noise: Array) -> list[list[int]]:
    """Group the rows of `edges`, whose `noise` has these correlations (k, k), into sets.

    Channels belong together if they show the same edges, or if one tells much of another's noise.
    Denoising others together would only mix them.
    """
    count, pairs = differences.shape
    if not pairs:
        return [[k] for k in range(count)]
    limits = _limits(np.abs(differences))
    covariance = _covariance(np.clip(differences, -limits, limits))
    total = np.diag(covariance)
    signal = np.maximum(total - 1, 0.05 * total)
    covariance = covariance - noise
    sure = covariance**2 * pairs > _SURE**2 * np.outer(total, total)
    related = sure & (covariance**2 > _RELATED**2 * np.outer(signal, signal))
    related |= np.abs(noise) > _SHARED
    return linked(related, _LARGEST_SET)


def components(differences: Array, correlation: Array) -> Array:
    """Return the matrix that gives principal components whose noise is 1, and independent."""
    variances, directions = np.linalg.eigh(correlation)
    whitening = directions.T / np.sqrt(np.maximum(variances, _QUIET))[:, None]
    axes = _principal_axes(np.einsum("kc,cn->kn", whitening, differences)) @ whitening
    return np.asarray(axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1))


def shared_noise(differences: Array, correlation: Array) -> SharedNoise | None:
    """Describe channels that share only their noise. Components would mix their pictures."""
    if np.abs(correlation - np.eye(len(correlation))).max() <= _SHARED:
        return None
    parts = np.einsum("kc,cn->kn", components(differences, correlation), differences)
    limits = _limits(np.abs(parts))
    first, second, *_ = np.clip(parts, -limits, limits).var(axis=1) - 1
    if second < _ONE_PICTURE * first:
        return None
    precision = np.linalg.inv(correlation + _QUIET * np.eye(len(correlation)))
    own, left = np.diag(precision), np.minimum(_UNSEEN * np.diag(precision) ** -0.5, 1)
    return SharedNoise(np.eye(len(own)) - precision / own[:, None], left.astype(np.float32))


def _principal_axes(differences: Array) -> Array:
    """Return orthonormal rows, from the direction of most contrast to that of the least."""
    if len(differences) == 1:
        return np.ones((1, 1))
    lengths = np.sqrt(np.square(differences).sum(axis=0))
    capped = differences / np.maximum(lengths / _limits(lengths), 1)
    return np.asarray(np.linalg.eigh(_covariance(capped))[1].T[::-1])

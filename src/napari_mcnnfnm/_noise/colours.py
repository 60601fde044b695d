"""Which channels show the same things, and along which axes their colours vary."""

import numpy as np

from .._base.types import Array
from .._tiling.filters import halve
from .parts import Noise
from .ranks import quantile
from .sample import Sample

_PAIRS = 12_000  # of neighbours to look at: more take time and turn the axes no further
_RANKED = 2000  # of them, to find the typical edge
_LARGEST_EDGE = 6  # in typical edges: a few bright spots must not decide for the whole image
_OUTLIER = 50  # in largest edges: so far above the noise that it is neither shrunk nor leaks
_RELATED = 0.5  # the correlation of two channels' edges from which joining pays
_SURE = 6  # standard errors
_LARGEST_SET = 32  # bounds a block's memory


def edges(sample: Sample, noise: Noise, channels: list[int]) -> Array:
    """(k, n): vertical differences of stabilised 2x2 means. White noise gives a variance of 1."""
    pixels = sum(window[0].size for window in sample.windows)
    step, found = 4 * max(round(pixels / (8 * _PAIRS)), 1), [np.empty((len(channels), 0))]
    for window in sample.measured:
        rows = (np.arange(0, window.shape[1] - 3, step)[:, None] + np.arange(4)).reshape(-1)
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                stable = [noise.channels[c].stabiliser.forward(window[c, rows]) for c in channels]
                half = halve(np.array(stable))
                found.append((half[:, 1::2] - half[:, ::2]).reshape(len(channels), -1) * np.sqrt(2))
    differences = np.concatenate(found, axis=1)
    differences = np.where(np.abs(differences) < 1e15, differences, 0)
    differences = differences[:, differences.any(axis=0)]
    if not differences.size:
        return differences
    sizes = np.abs(differences)
    return np.asarray(differences[:, (sizes < _OUTLIER * _limits(sizes)).all(axis=0)])


def _limits(lengths: Array) -> Array:
    """Per row, where edges are cut off."""
    thinned = lengths[..., :: max(lengths.shape[-1] // _RANKED, 1) | 1]
    return np.asarray(_LARGEST_EDGE * np.maximum(quantile(thinned, 0.68), 1)[..., None])


def _covariance(differences: Array) -> Array:
    return np.asarray(np.einsum("in,jn->ij", differences, differences) / differences.shape[1])


def related_sets(differences: Array, joined: Array) -> list[list[int]]:
    """The rows of `edges`, in sets. Denoising unrelated channels together would mix them.

    The pairs in `joined` (k, k) belong together whatever they show.
    """
    count, pairs = differences.shape
    if not pairs:
        return [[k] for k in range(count)]
    limits = _limits(np.abs(differences))
    covariance = _covariance(np.clip(differences, -limits, limits))
    total = np.diag(covariance)
    signal = np.maximum(total - 1, 0.05 * total)
    sure = covariance**2 * pairs > _SURE**2 * np.outer(total, total)
    related = joined | sure & (covariance**2 > _RELATED**2 * np.outer(signal, signal))
    return linked(related, _LARGEST_SET)


def linked(related: Array, most: int) -> list[list[int]]:
    """The rows of `related` (k, k) that a chain of pairs joins, at most so many together."""
    sets, left = [], list(range(len(related)))
    while left:
        members = [left.pop(0)]
        for member in members:  # grows while it is walked
            joining = [k for k in left if related[member, k]][: most - len(members)]
            members += joining
            left = [k for k in left if k not in joining]
        sets.append(sorted(members))
    return sets


def principal_axes(differences: Array) -> Array:
    """Orthonormal rows, from the direction of most contrast to that of the least."""
    if len(differences) == 1:
        return np.ones((1, 1))
    lengths = np.sqrt(np.square(differences).sum(axis=0))
    capped = differences / np.maximum(lengths / _limits(lengths), 1)
    axes = np.linalg.eigh(_covariance(capped))[1].T[::-1]
    return np.asarray(axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1))


def contrast(differences: Array) -> float:
    """The picture's edges against those that white noise makes, as a ratio of deviations."""
    if not differences.size:
        return 0.0
    limits = _limits(np.abs(differences))
    return float(np.sqrt(max(np.square(np.clip(differences, -limits, limits)).mean() - 1, 0)))

"""The stage that groups related channels into sets, and gives each its components and passes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._base.boxes import Array
from ...._base.graphs import linked
from ...._base.ranks import quantile
from ...._core import nnfn, wiener
from ...._noise.parts import Noise
from ...._noise.power import WHITE, Power
from ...._sampling.sample import Sample
from ...._tiling.filters import halve
from ...bandwidth import Bandwidth
from ...channels import ChannelSet, Models, SharedNoise
from ...options import Options
from ...recipes import Recipe, Stack, units_of
from ...stage import Findings, Stage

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
# Correlated noise passes for shapes more easily, so the passes take its sigma as this many times
# higher. It was chosen on CC15, PolyU, FMD's wide-field frames and a third of the specimens.
_CORRELATED = 1.14


def edges_of(sample: Sample, noise: Noise, channels: list[int]) -> Array:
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


def _component(sample: Sample, noise: Noise, channels: tuple[int, ...], axis: Array) -> list[Array]:
    """Return the sample's stabilised values along a colour `axis`, with NaN in the gaps."""
    planes = [np.zeros(window.shape[1:], np.float32) for window in sample.measured]
    for c, factor in zip(channels, axis.astype(np.float32), strict=True):
        for plane, window in zip(planes, sample.measured, strict=True):
            plane += factor * noise.channels[c].stabiliser.around(sample.medians[c], window[c])
    return planes


def _set_of(
    sample: Sample,
    noise: Noise,
    channels: Models,
    edges: Array,
    recipe_for: Callable[..., Recipe],
    is_time_lapse: bool,
) -> ChannelSet:
    numbers, identity = tuple(channels), np.eye(len(channels))
    covariances, links = noise.covariances(numbers), noise.correlation(numbers)
    # A camera has smoothed the noise of its colours, which whitening would take for the picture.
    is_demosaiced = covariances is not None and len(links) == 3 and bool(links.mean() > 0.4)
    links = identity if is_demosaiced else links
    shared = shared_noise(edges, links)
    axes = components(edges, links) if shared is None else identity
    count, variances = len(axes) if shared is None else 1, None
    units, sigmas = np.ones((2, len(axes), 1))
    powers = [WHITE] * count
    if covariances is not None:
        variances = np.einsum("ki,sfij,kj->skf", axes, covariances, axes)
        variances = variances if shared is None else variances.mean(axis=1, keepdims=True)
        units = units_of(variances)[:, None] * _CORRELATED
        sigmas = np.sqrt(variances[0].mean(axis=1))[:, None]
        powers = [Power(variances[:, k] / sigmas[k] ** 2) for k in range(count)]
    bandwidth = Bandwidth.of(_component(sample, noise, numbers, axes[0]), variances)
    recipe = recipe_for(count, white=variances is None, dim=bandwidth.needed > 0)
    is_sparse = variances is None and any(channel.is_sparse for channel in channels.values())
    bandwidth, scales_for = replace(bandwidth, is_sparse=is_sparse), partial(recipe.white, count)
    if variances is not None:
        scales_for = partial(recipe.coloured, variances, demosaiced=is_demosaiced)
    scales = still_scales = scales_for(bandwidth)
    if is_time_lapse:
        scales = scales_for(bandwidth.with_short_border())
        # A mean of frames shows detail that no frame does, so only the local test decides.
        still_scales = scales_for(replace(bandwidth, carry_over=1.0, is_sparse=False))
    mixing = axes / units / [channel.strength for channel in channels.values()]
    rest = (axes / sigmas, tuple(powers)) if count > 1 else (identity, ())
    return ChannelSet(numbers, mixing, np.linalg.inv(mixing), scales, still_scales, shared, *rest)


def sets_of(
    sample: Sample,
    noise: Noise,
    channels: Models,
    options: Options,
    stack: Stack | None = None,
    is_time_lapse: bool = False,
) -> tuple[ChannelSet, ...]:
    """Group the channels that help each other, and choose each group's passes."""
    listed, recipe_for = list(channels), partial(options.recipes.chosen, stack=stack)
    groups, edges = [[k] for k in range(len(listed))], np.ones((len(listed), 1))
    if listed[1:] and not options.channels_apart:
        edges = edges_of(sample, noise, listed)
        groups = related_sets(edges, noise.correlation(listed))
    members = (({listed[k]: channels[listed[k]] for k in group}, edges[group]) for group in groups)
    return tuple(_set_of(sample, noise, *each, recipe_for, is_time_lapse) for each in members)


class FormSets(Stage):
    """Puts every noisy channel into a set, unless an earlier stage has done so."""

    kernels = nnfn.nnfn, wiener.wiener

    @classmethod
    def fit(cls, findings: Findings) -> None:
        taken = {c for channel_set in findings.sets for c in channel_set.channels}
        taken |= findings.mixtures.keys()
        findings.sets += sets_of(
            findings.sample,
            findings.noise,
            {c: channel for c, channel in findings.channels.items() if c not in taken},
            findings.options,
            findings.stack,
            is_time_lapse=findings.is_time_lapse,
        )

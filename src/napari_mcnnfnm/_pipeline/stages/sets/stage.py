"""The stage that groups related channels into sets, and chooses the passes of each."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._base.types import Array
from ...._core import nnfn, wiener
from ...._noise.parts import Noise
from ...._noise.power import WHITE, Power
from ...._sampling.sample import Sample
from ...bandwidth import Bandwidth
from ...channels import ChannelSet, Models
from ...options import Options
from ...recipes import Recipe, Stack, units_of
from ...stage import Findings, Stage
from . import colours

# Correlated noise passes for shapes more easily, so the passes take its sigma as this many times
# higher. It was chosen on CC15, PolyU, FMD's wide-field frames and a third of the specimens.
_CORRELATED = 1.14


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
    shared = colours.shared_noise(edges, links)
    axes = colours.components(edges, links) if shared is None else identity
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
        edges = colours.edges(sample, noise, listed)
        groups = colours.related_sets(edges, noise.correlation(listed))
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

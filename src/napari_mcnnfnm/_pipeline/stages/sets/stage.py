"""The stage that groups related channels into sets, and chooses the passes of each."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...._base.types import Array
from ...._core import nnfn, wiener
from ...._noise.parts import Noise
from ...._sampling.sample import Sample
from ...bandwidth import Bandwidth
from ...channels import ChannelModel, ChannelSet
from ...options import Options
from ...recipes import Stack, units_of
from ...stage import Findings, Stage
from . import colours


def _component(sample: Sample, noise: Noise, channels: tuple[int, ...], axis: Array) -> list[Array]:
    """Return the sample's stabilised values along a colour `axis`, with NaN in the gaps."""
    planes = [np.zeros(window.shape[1:], np.float32) for window in sample.measured]
    for c, factor in zip(channels, axis.astype(np.float32), strict=True):
        for plane, window in zip(planes, sample.measured, strict=True):
            plane += factor * noise.channels[c].stabiliser.around(sample.medians[c], window[c])
    return planes


def sets_of(
    sample: Sample,
    noise: Noise,
    channels: dict[int, ChannelModel],
    options: Options,
    stack: Stack | None = None,
    *,
    is_time_lapse: bool = False,
) -> tuple[ChannelSet, ...]:
    """Group the channels that show the same edges, and choose each group's passes."""
    if not channels or not options.removes_noise:
        return ()
    listed = list(channels)
    edges, strength, sets = colours.edges(sample, noise, listed), options.strength, []
    shared = [spectrum.channels for spectrum in noise.spectra if len(spectrum.channels) > 1]
    is_demosaiced = np.isin(listed, [c for group in shared for c in group])
    for members in colours.related_sets(edges, np.outer(is_demosaiced, is_demosaiced)):
        numbers = tuple(listed[k] for k in members)
        axes, covariances = colours.principal_axes(edges[members]), noise.covariances(numbers)
        variances = None
        if covariances is not None:
            variances = np.einsum("ki,sfij,kj->skf", axes, covariances, axes)
        bandwidth = Bandwidth.of(_component(sample, noise, numbers, axes[0]), variances)
        is_white, is_dim = variances is None, bandwidth.needed > 0
        recipe = options.recipes.chosen(len(axes), stack, white=is_white, dim=is_dim)
        is_sparse = is_white and any(channels[c].is_sparse for c in numbers)
        bandwidth = replace(bandwidth, is_sparse=is_sparse)
        scales_for = partial(recipe.white, len(axes))
        if variances is not None:
            scales_for = partial(
                recipe.coloured, variances, demosaiced=bool(is_demosaiced[members].all())
            )
        scales = still_scales = scales_for(bandwidth)
        if is_time_lapse:
            scales = scales_for(bandwidth.with_short_border())
            # A mean of frames shows detail that no frame does, so only the local test decides.
            still_scales = scales_for(replace(bandwidth, carry_over=1.0, is_sparse=False))
        units = strength * (np.ones(len(axes)) if variances is None else units_of(variances))
        sets.append(
            ChannelSet(numbers, axes / units[:, None], axes.T * units, scales, still_scales)
        )
    return tuple(sets)


class FormSets(Stage):
    """Puts every noisy channel into a set, unless an earlier stage has done so."""

    kernels = nnfn.nnfn, wiener.wiener

    @classmethod
    def fit(cls, findings: Findings) -> None:
        taken = {c for channel_set in findings.sets for c in channel_set.channels}
        findings.sets += sets_of(
            findings.sample,
            findings.noise,
            {c: channel for c, channel in findings.channels.items() if c not in taken},
            findings.options,
            findings.stack,
            is_time_lapse=findings.is_time_lapse,
        )

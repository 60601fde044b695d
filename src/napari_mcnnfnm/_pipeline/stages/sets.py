"""The stages that describe each channel, and group related channels into sets with their passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..._base.types import Array
from ..._core import nnfn, wiener
from ..._noise import colours
from ..._noise.bandwidth import Bandwidth
from ..._noise.ceiling import find_ceiling
from ..._noise.offset import darkest_level
from ..._noise.parts import Noise
from ..._noise.power import WHITE, Power
from ..._noise.sample import Sample
from ..._noise.survey import ORDER
from ..channels import Channel, ChannelSet, Treatment
from ..options import Options
from ..recipes import Recipe, units_of
from ..stage import Findings, Stage
from .mosaic import noise_of_colours


def _channel(sample: Sample, noise: Noise, c: int) -> Channel:
    stabiliser, median, fill = noise.channels[c].stabiliser, sample.medians[c], sample.fills[c]
    covariances, coarse = noise.covariances((c,)), 1.0
    if covariances is not None:
        coarse = float(np.sqrt(max(covariances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)))
    planes = [window[c] for window in sample.windows]
    is_never_negative = not any((plane < 0).any() for plane in planes)
    return Channel(
        stabiliser,
        float(stabiliser.forward(median)),
        stabiliser.is_sparse_at(median) or 0 in fill.data,
        fill,
        find_ceiling(planes),
        coarse,
        WHITE if covariances is None else Power(covariances[..., 0, 0]),
        float(median),
        is_never_negative,
        darkest_level(noise.channels[c], planes, is_never_negative),
        noise.channels[c].by_place,
    )


def channels_of(sample: Sample, noise: Noise) -> dict[int, Channel]:
    """Describe the channels that have noise."""
    return {c: _channel(sample, noise, c) for c in noise.noisy_channels}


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
    channels: dict[int, Channel],
    options: Options,
    blending_recipe: Callable[[bool, bool], Recipe] | None = None,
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
        recipe = options.recipes.for_a_plane(len(axes))
        if blending_recipe:
            recipe = blending_recipe(variances is None, bandwidth.needed > 0)
        is_sparse = variances is None and any(channels[c].is_sparse for c in numbers)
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


@dataclass(frozen=True)
class DescribeChannels(Stage):
    channels: dict[int, Channel]

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self:
        return cls(channels_of(sample, noise_of_colours(findings.noise, findings.is_mosaic)))

    def update(self, findings: Findings) -> Findings:
        return replace(findings, treatment=Treatment(self.channels, ()))


@dataclass(frozen=True)
class FormSets(Stage):
    """Puts every noisy channel into a set, unless an earlier stage has done so."""

    sets: tuple[ChannelSet, ...]
    kernels = nnfn.nnfn, wiener.wiener

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self:
        taken = {c for channel_set in findings.treatment.sets for c in channel_set.channels}
        channels = {c: each for c, each in findings.treatment.channels.items() if c not in taken}
        noise = noise_of_colours(findings.noise, findings.is_mosaic)
        return cls(
            sets_of(
                sample, noise, channels, options, findings.blending_recipe, findings.is_time_lapse
            )
        )

    def update(self, findings: Findings) -> Findings:
        return replace(findings, treatment=findings.treatment.with_more_sets(self.sets))

"""The stages that describe each channel, and group related channels into sets with their passes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core import nnfn, wiener
from ..._noise import colours
from ..._noise.ceiling import find_ceiling
from ..._noise.offset import darkest_level
from ..._noise.parts import Noise
from ..._noise.power import WHITE, Power
from ..._noise.sample import Sample
from ..._noise.survey import ORDER
from ..channels import Channel, ChannelSet, Treatment
from ..options import Options
from ..recipes import Recipe
from ..stage import Findings, Stage
from .mosaic import noise_of_colours

_SPARSE = 2.0  # A channel with fewer photons than this at its typical level is sparse.


def _channel(sample: Sample, noise: Noise, c: int) -> Channel:
    stabiliser, median, fill = noise.channels[c].stabiliser, sample.medians[c], sample.fills[c]
    is_dim = stabiliser.is_skewed and median - stabiliser.knee < _SPARSE * stabiliser.slope
    covariances, coarse = noise.covariances((c,)), 1.0
    if covariances is not None:
        coarse = float(np.sqrt(max(covariances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)))
    planes = [window[c] for window in sample.windows]
    is_never_negative = not any((plane < 0).any() for plane in planes)
    return Channel(
        stabiliser,
        float(stabiliser.forward(median)),
        bool(is_dim or 0 in fill.data),
        fill,
        find_ceiling(planes),
        coarse,
        WHITE if covariances is None else Power(covariances[..., 0, 0]),
        float(median),
        is_never_negative,
        darkest_level(noise.channels[c], planes, is_never_negative),
    )


def channels_of(sample: Sample, noise: Noise) -> dict[int, Channel]:
    """Describe the channels that have noise."""
    return {c: _channel(sample, noise, c) for c in noise.noisy_channels}


def sets_of(
    sample: Sample,
    noise: Noise,
    channels: list[int],
    options: Options,
    blending_recipe: Callable[[bool], Recipe] | None = None,
) -> tuple[ChannelSet, ...]:
    """Group the channels that show the same edges, and choose each group's passes."""
    if not channels or not options.removes_noise:
        return ()
    edges, strength, sets = colours.edges(sample, noise, channels), options.strength, []
    shared = [spectrum.channels for spectrum in noise.spectra if len(spectrum.channels) > 1]
    is_demosaiced = np.isin(channels, [c for group in shared for c in group])
    for members in colours.related_sets(edges, np.outer(is_demosaiced, is_demosaiced)):
        numbers = tuple(channels[k] for k in members)
        axes, covariances = colours.principal_axes(edges[members]), noise.covariances(numbers)
        if blending_recipe:
            recipe = blending_recipe(covariances is None)
        else:
            recipe = options.recipes.for_a_plane(len(axes), colours.contrast(edges[members]))
        units, scales = np.ones(len(axes)), recipe.white(len(axes))
        if covariances is not None:
            variances = np.einsum("ki,sfij,kj->skf", axes, covariances, axes)
            units, scales = recipe.coloured(variances, bool(is_demosaiced[members].all()))
        mixing, unmixing = axes / (strength * units[:, None]), axes.T * (strength * units)
        sets.append(ChannelSet(numbers, mixing, unmixing, scales))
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
        channels = [c for c in findings.treatment.channels if c not in taken]
        noise = noise_of_colours(findings.noise, findings.is_mosaic)
        return cls(sets_of(sample, noise, channels, options, findings.blending_recipe))

    def update(self, findings: Findings) -> Findings:
        return replace(findings, treatment=findings.treatment.with_more_sets(self.sets))

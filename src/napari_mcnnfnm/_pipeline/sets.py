"""From an image's sample and noise to the sets of channels that a block denoises."""

import numpy as np

from .._noise import colours
from .._noise.parts import Noise
from .._noise.sample import Sample
from .._noise.stabiliser import Stabiliser
from .._tiling.scales import Scale
from .block import ChannelSet
from .presets import ClosedForm, paper_passes
from .settings import Settings

_WEAKEST = 1e-15  # a strength below this could change no digit that noise leaves intact


def _paper_set(
    settings: Settings, sample: Sample, noise: Noise, channels: list[int], strength: float
) -> ChannelSet:
    """All channels in one unit, because the paper weights them inside its problem."""
    sigma = np.array([noise.channels[c].sigma for c in channels])
    unit, identity = float(sigma.max()), np.eye(len(channels))
    return ChannelSet(
        tuple(channels),
        (Stabiliser(unit),) * len(channels),
        sample.medians[channels] / unit,
        identity / strength,
        identity * strength,
        (Scale(paper_passes(settings, sigma / unit)),),
    )


def _closed_form_sets(
    preset: ClosedForm, sample: Sample, noise: Noise, noisy: list[int], strength: float
) -> list[ChannelSet]:
    differences, sets = colours.edges(sample, noise, noisy), []
    mosaic = [c for each in noise.spectra if len(each.channels) > 1 for c in each.channels]
    in_mosaic = np.isin(noisy, mosaic)
    for members in colours.related_sets(differences, np.outer(in_mosaic, in_mosaic)):
        channels = tuple(noisy[k] for k in members)
        axes = colours.principal_axes(differences[members])
        units, scales = np.ones(len(axes)), preset.white(len(axes))
        if (covariances := noise.covariances(channels)) is not None:
            units, scales = preset.coloured(
                np.einsum("ki,sfij,kj->skf", axes, covariances, axes),
                bool(in_mosaic[members].all()),
            )
        stabilisers = tuple(noise.channels[c].stabiliser for c in channels)
        offsets = np.array(
            [noise.channels[c].stabiliser.forward(sample.medians[c]) for c in channels]
        )
        mixing, unmixing = axes / (strength * units[:, None]), axes.T * (strength * units)
        sets.append(ChannelSet(channels, stabilisers, offsets, mixing, unmixing, scales))
    return sets


def channel_sets(
    preset: ClosedForm | Settings, sample: Sample, noise: Noise, strength: float
) -> tuple[ChannelSet, ...]:
    noisy = [c for c, channel in enumerate(noise.channels) if channel.sigma]
    if not noisy or strength < _WEAKEST:
        return ()
    if isinstance(preset, Settings):
        return (_paper_set(preset, sample, noise, noisy, strength),)
    return tuple(_closed_form_sets(preset, sample, noise, noisy, strength))

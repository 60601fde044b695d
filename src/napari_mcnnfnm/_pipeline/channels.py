"""What is known of each channel, and the sets in which channels are denoised together."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Advice
from .._base.types import Array
from .._base.values import invalid
from .._noise.parts import Noise
from .._noise.power import WHITE, Power
from .._noise.stabiliser import FARTHEST, Stabiliser
from .._noise.survey import ORDER
from .._sampling.ceiling import find_ceiling
from .._sampling.fill import Fill
from .._sampling.mixtures import Mixture
from .._sampling.sample import Sample
from .._tiling.scales import Scale
from .dark_level import darkest_level

_MAP_ERROR = 1.15  # This was chosen on made-up images of ratios.


@dataclass(frozen=True)
class ChannelModel:
    """One noisy channel: how its noise is made uniform, and which of its values are no data."""

    stabiliser: Stabiliser
    offset: float  # This is subtracted from the stabilised values, to centre them.
    is_sparse: bool = False  # With a photon or two, no transform makes the noise uniform.
    fill: Fill | None = None
    ceiling: float | None = None
    coarse_noise: float = 1.0  # The noise at a spot's size, relative to white noise.
    power: Power = WHITE
    typical: float = 0.0  # The channel's median.
    is_never_negative: bool = False
    darkest: float | None = None  # The level of next to no light, if the channel has photon noise.
    strength: float = 1.0
    margin: float = 1.0  # In places, the noise may be this many times higher than its model.

    def without_limits(self) -> "ChannelModel":
        """Describe values that were derived from the channel's, and share only its noise."""
        return replace(self, fill=None, ceiling=None, is_never_negative=False, darkest=None)

    def stabilised(self, values: Array) -> Array:
        out = np.empty(values.shape, np.float32)
        self.stabiliser.for_block(np.ma.getdata(values), self.offset, FARTHEST, out)
        return out

    def with_nan(self, planes: Array) -> Array:
        """Return the stabilised planes, with NaN in the gaps."""
        stable = self.stabilised(planes)
        if (gaps := self.gaps(planes)) is not None:
            stable[gaps] = np.nan
        return stable

    def gaps(self, planes: Array) -> Array | None:
        """Return where values are NaN, infinite, masked or fill, or None if they never are."""
        gaps, values = invalid(planes), np.ma.getdata(planes)
        if self.fill is None:
            return gaps
        fill = self.fill.in_plane(values if gaps is None else np.where(gaps, np.nan, values))
        return gaps if fill is None else fill if gaps is None else gaps | fill


def _channel(sample: Sample, noise: Noise, c: int, strength: float) -> ChannelModel:
    stabiliser, median, fill = noise.channels[c].stabiliser, sample.medians[c], sample.fills[c]
    covariances, coarse = noise.covariances((c,)), 1.0
    if covariances is not None:
        coarse = float(np.sqrt(max(covariances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)))
    planes = [window[c] for window in sample.windows]
    is_never_negative = not any((plane < 0).any() for plane in planes)
    return ChannelModel(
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
        strength,
        _MAP_ERROR if noise.channels[c].by_place else 1.0,
    )


def channels_of(sample: Sample, noise: Noise, strengths: Any = 1.0) -> dict[int, ChannelModel]:
    """Describe the channels that have noise and a strength."""
    each = np.broadcast_to(strengths, sample.channels).tolist()
    return {c: _channel(sample, noise, c, each[c]) for c in noise.noisy_channels if each[c]}


def mixtures_among(sample: Sample, channels: dict[int, ChannelModel]) -> dict[int, Mixture]:
    """Return the mixtures that are to be treated as their parts are. They need no work."""
    strengths = {c: channel.strength for c, channel in channels.items()}
    return {
        c: mixture
        for c, mixture in sample.mixtures.items()
        if c in channels and {strengths.get(k) for k in mixture.weights} == {strengths[c]}
    }


class SharedNoise(NamedTuple):
    weights: Array  # (C, C): They predict each channel's noise from that of the others.
    sigmas_left: Array  # (C,): The noise that is then left.


@dataclass(frozen=True)
class ChannelSet:
    """Channels that are denoised together, their components, and the passes that they get."""

    channels: tuple[int, ...]
    mixing: Array  # (C, C): It turns stabilised values into components whose noise is 1.
    unmixing: Array
    scales: tuple[Scale, ...]
    still_scales: tuple[Scale, ...] = ()  # In a time-lapse, these are for the means of its frames.
    shared_noise: SharedNoise | None = None  # It is set if they share that, but not their picture.
    # These give components whose noise is 1 per pixel, at any strength, and that noise's spectra.
    whitening: Array = field(default_factory=lambda: np.eye(1))
    powers: tuple[Power, ...] = ()  # There are none if the channels are the components.


@dataclass(frozen=True)
class Treatment:
    """How the channels of an image are denoised, or those of one plane with its own noise."""

    channels: dict[int, ChannelModel]  # Only the channels that have noise are listed.
    sets: tuple[ChannelSet, ...]
    planes_are_apart: bool = True  # If so, a plane with its own noise also has its own sets.
    mixtures: dict[int, Mixture] = field(default_factory=dict)  # They are in no set.
    noise: Noise = Noise(())  # noqa: RUF009 - This and the warnings are those of one plane.
    warnings: tuple[Advice, ...] = ()

    def sigmas(self, levels: Array) -> Array:
        """Return the noise's sigma at the `levels` of all channels, which is 0 in some."""
        sigmas = np.zeros(levels.shape)
        for c, channel in self.channels.items():
            sigmas[c] = np.sqrt(channel.stabiliser.variance(levels[c]))
        return sigmas

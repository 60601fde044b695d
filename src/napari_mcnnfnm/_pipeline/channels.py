"""What is known of each channel, and the sets in which channels are denoised together."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Advice
from .._base.boxes import Array
from .._base.values import invalid
from .._noise.parts import ChannelNoise, Noise, Stabiliser
from .._noise.power import WHITE, Power
from .._sampling.fill import Fill
from .._sampling.mixtures import Mixture
from .._sampling.sample import Sample
from .._sampling.unmeasured import find_ceiling
from .._tiling.filters import halve
from .._tiling.scales import Scale

# These were chosen on simulated bright cells and lifetime cubes.
# Unless an image shows less, its dark counts and its read noise are taken as this many photons.
_DARK_COUNTS, _READ_NOISE = 0.15, 1.6
_NEARLY_DARK = 12.0  # A level counts as nearly dark while it has the noise of this many photons.
_GROUND = 0.2  # A dark ground covers at least this share of an image.
_BRIGHT = 10.0  # The passes undershoot beside objects of this many sigmas.
_MAP_ERROR = 1.15  # This was chosen on made-up images of ratios.
FARTHEST_SCALED = 1e5  # Scaled values are clipped to this.


def _has_a_ground(planes: list[Array], level: float, sigma: float) -> bool:
    """Tell whether bright objects lie on a flat ground at this level, with nothing darker."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = (halve(halve(halve((plane[:256, :256] - level) / sigma))) for plane in planes)
        errors = 8 * np.concatenate([mean[np.isfinite(mean)] for mean in means])
    is_flat = np.sum(abs(errors) < 2) > _GROUND * len(errors) > 50 * np.sum(errors < -4)
    return bool(is_flat and errors.max() > 8 * _BRIGHT)


def darkest_level(
    noise: ChannelNoise, planes: list[Array], is_never_negative: bool
) -> float | None:
    """Return the camera's offset, or for a measured model the best guess of it.

    The offset lies between the level at which the variance would be 0 and the darkest level seen.
    """
    if noise.slope <= 0:
        return None
    darkest_seen, no_variance = noise.stabiliser.knee, -noise.intercept / noise.slope
    if not noise.measured:
        return darkest_seen
    if darkest_seen - no_variance > _NEARLY_DARK * noise.slope:
        return None  # From so far above, the guess may lie well above an opaque object.
    if is_never_negative and abs(no_variance) < noise.slope:  # These are counts with no offset.
        return min(darkest_seen, _DARK_COUNTS * noise.slope)
    if _has_a_ground(planes[:: -(-len(planes) // 4)], darkest_seen, noise.stabiliser.base):
        return min(darkest_seen, no_variance + _READ_NOISE**2 * noise.slope)
    return no_variance


@dataclass(frozen=True)
class ChannelModel:
    """One noisy channel: how its noise is made uniform, and which of its values are no data."""

    stabiliser: Stabiliser
    offset: float  # This is subtracted from the stabilised values, to centre them.
    is_sparse: bool = False  # With a photon or two, no transform makes the noise uniform.
    fill: Fill | None = None
    ceiling: float | None = None
    power: Power = WHITE
    typical: float = 0.0  # The channel's median.
    is_never_negative: bool = False
    darkest: float | None = None  # The level of next to no light, if the channel has photon noise.
    strength: float = 1.0
    margin: float = 1.0  # In places, the noise may be this many times higher than its model.

    def without_limits(self) -> "ChannelModel":
        """Describe values that were derived from the channel's, and share only its noise."""
        return replace(self, fill=None, ceiling=None, is_never_negative=False, darkest=None)

    def with_nan(self, planes: Array) -> Array:
        """Return the stabilised planes, with NaN in the gaps."""
        stable = self.stabiliser.for_block(planes, self.offset)
        if (gaps := self.gaps(planes)) is not None:
            stable[gaps] = np.nan
        return stable

    def gaps(self, planes: Array) -> Array | None:
        """Return where values are NaN, infinite, masked or fill, or None if they never are."""
        return invalid(planes) if self.fill is None else self.fill.gaps(planes)


Models = dict[int, ChannelModel]  # It lists only the channels that have noise.


def _channel(sample: Sample, noise: Noise, c: int, strength: float) -> ChannelModel:
    stabiliser, median, fill = noise.channels[c].stabiliser, sample.medians[c], sample.fills[c]
    planes = [window[c] for window in sample.windows]
    is_never_negative = not any((plane < 0).any() for plane in planes)
    return ChannelModel(
        stabiliser,
        float(stabiliser.forward(median)),
        stabiliser.is_sparse_at(median) or 0 in fill.data,
        fill,
        find_ceiling(planes),
        noise.power(c),
        float(median),
        is_never_negative,
        darkest_level(noise.channels[c], planes, is_never_negative),
        strength,
        _MAP_ERROR if noise.channels[c].by_place else 1.0,
    )


def channels_of(sample: Sample, noise: Noise, strengths: Any = 1.0) -> Models:
    """Describe the channels that have noise and a strength."""
    each = np.broadcast_to(strengths, sample.channels).tolist()
    return {c: _channel(sample, noise, c, each[c]) for c in noise.noisy_channels if each[c]}


def mixtures_among(sample: Sample, channels: Models) -> dict[int, Mixture]:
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

    channels: Models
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


@dataclass(frozen=True)
class Units:
    """A scaled value is `(value - zero) / unit`."""

    zero: float
    unit: float
    noise: Stabiliser  # The channel's noise in these units.

    @classmethod
    def of(cls, channel: ChannelModel, unit: float | None = None) -> "Units":
        """Centre the channel on its typical value. The default unit is its least noise."""
        noise, zero = channel.stabiliser, channel.typical
        unit = unit or noise.base
        knee = (noise.knee - zero) / unit if noise.slope else 0.0
        return cls(zero, unit, Stabiliser(noise.base / unit, noise.slope / unit, knee))

    def scaled(self, values: Array) -> Array:
        return Stabiliser(self.unit, knee=self.zero).for_block(values, 0, FARTHEST_SCALED)

    def unscaled(self, values: Array) -> Array:
        return np.asarray(np.multiply(values, self.unit, dtype=np.float64) + self.zero)

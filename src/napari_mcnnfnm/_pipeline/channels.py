"""What is known of each channel, and the sets in which channels are denoised together."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.advice import Advice
from .._base.types import Array
from .._base.values import invalid
from .._noise.fill import Fill
from .._noise.places import NoiseMap
from .._noise.power import WHITE, Power
from .._noise.stabiliser import FARTHEST, Stabiliser
from .._tiling.scales import Scale


@dataclass(frozen=True)
class Channel:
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
    by_place: NoiseMap | None = None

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


@dataclass(frozen=True)
class ChannelSet:
    """Channels that are denoised together, their components, and the passes that they get."""

    channels: tuple[int, ...]
    mixing: Array  # (C, C): It turns stabilised values into components whose noise is 1.
    unmixing: Array
    scales: tuple[Scale, ...]
    still_scales: tuple[Scale, ...] = ()  # In a time-lapse, these are for the means of its frames.


@dataclass(frozen=True)
class Treatment:
    """How the channels of an image are denoised, or those of one plane with its own noise."""

    channels: dict[int, Channel]  # Only the channels that have noise are listed.
    sets: tuple[ChannelSet, ...]
    warnings: tuple[Advice, ...] = ()  # These are about one plane's measurement.

    def with_more_sets(self, sets: tuple[ChannelSet, ...]) -> "Treatment":
        return replace(self, sets=self.sets + sets)

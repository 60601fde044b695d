"""What a block knows of each channel, and of the sets in which channels are denoised."""

from dataclasses import dataclass

import numpy as np

from .._base.advice import Advice
from .._base.types import Array
from .._base.values import invalid
from .._noise.fill import Fill
from .._noise.power import WHITE, Power
from .._noise.stabiliser import Stabiliser
from .._tiling.scales import Scale

FARTHEST = 1e15  # from the offset, in sigmas: sums of squares still fit float32


@dataclass(frozen=True)
class Channel:
    stabiliser: Stabiliser
    offset: float  # of the stabilised values
    is_sparse: bool = False  # a photon or two, whose skewed noise no transform evens out
    fill: Fill | None = None
    ceiling: float | None = None
    coarse_noise: float = 1.0  # its deviation at a spot's size, against that of white noise
    power: Power = WHITE
    typical: float = 0.0  # its value

    def stabilised(self, values: Array) -> Array:
        out = np.empty(values.shape, np.float32)
        self.stabiliser.for_block(np.ma.getdata(values), self.offset, FARTHEST, out)
        return out

    def with_nan(self, planes: Array) -> Array:
        """Stabilised, with NaN in the gaps."""
        stable = self.stabilised(planes)
        if (gaps := self.gaps(planes)) is not None:
            stable[gaps] = np.nan
        return stable

    def gaps(self, planes: Array) -> Array | None:
        """Where `planes` hold no measurement: NaN, infinite, masked or fill. None if nowhere."""
        gaps, values = invalid(planes), np.ma.getdata(planes)
        if self.fill is None:
            return gaps
        fill = self.fill.in_plane(values if gaps is None else np.where(gaps, np.nan, values))
        return gaps if fill is None else fill if gaps is None else gaps | fill


@dataclass(frozen=True)
class ChannelSet:
    """Channels that are denoised together, and the way to their components and back."""

    channels: tuple[int, ...]
    mixing: Array  # (C, C): from stabilised values to components, in units of their noise
    unmixing: Array
    scales: tuple[Scale, ...]


@dataclass(frozen=True)
class Family:
    """Many channels whose values are mixtures of a few spectra."""

    channels: tuple[int, ...]
    means: Array  # (C,), in the image's units
    deviations: Array  # (C,): of the noise at that level
    axes: Array  # (r, C): the spectra in those deviations, as orthonormal rows
    scales: tuple[Scale, ...] = ()


@dataclass(frozen=True)
class Treatment:
    """Of an image, or of one plane whose noise was measured on its own."""

    channels: dict[int, Channel]  # those that have noise
    sets: tuple[ChannelSet, ...]
    families: tuple[Family, ...] = ()  # each of whose channels is also a set of its own
    doubts: tuple[Advice, ...] = ()  # about one plane's measurement

"""Rescales a channel's values linearly, so that float32 holds them to far less than the noise."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._noise.stabiliser import Stabiliser
from .channels import ChannelModel

FARTHEST_SCALED = 1e5  # Scaled values are clipped to this.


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

"""The generalised Anscombe transform, which gives one channel's noise a variance of 1."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array


@dataclass(frozen=True)
class Stabiliser:
    """For a deviation of `base` at the level `knee`, whose square grows by `slope` on one side.

    On the other side the transform goes on as a line, so that every value has an inverse.
    """

    base: float
    slope: float = 0.0
    knee: float = 0.0

    @classmethod
    def of(cls, slope: float, intercept: float, floor: float) -> "Stabiliser":
        """For a variance of max(slope * level + intercept, floor), with Anscombe's 3/8."""
        return cls(math.sqrt(floor + 3 / 8 * slope**2), slope, (floor - intercept) / slope)

    @property
    def is_skewed(self) -> bool:
        """Whether the darkest level has a photon or two, whose noise no transform evens out."""
        return self.base < 1.5 * self.slope

    def forward(self, values: Array) -> Array:
        if not self.slope:
            return np.divide(values, self.base, dtype=np.float64)
        above = np.subtract(values, self.knee, dtype=np.float64) / self.base
        growth = np.maximum(above * (self.slope / self.base), 0)
        return np.asarray(2 * above / (1 + np.sqrt(1 + growth)))

    def _bent(self, stable: Array) -> Array:
        return np.asarray(np.maximum(stable, 0) if self.slope > 0 else np.minimum(stable, 0))

    def inverse(self, stable: Array) -> Array:
        return np.asarray(self.knee + self.base * stable + self.slope / 4 * self._bent(stable) ** 2)

    def steepness(self, stable: Array) -> Array:
        """The derivative of `inverse`."""
        return self.base + self.slope / 2 * self._bent(stable)

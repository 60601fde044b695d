"""The generalised Anscombe transform, which gives one channel's noise a variance of 1."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._core.memory import contiguous
from .._core.pixels import stabilise

FARTHEST = 1e15  # Stabilised values are clipped to this, so that sums of squares fit float32.
_SPARSE = 2.0  # A channel with fewer photons than this at its typical level is sparse.


@dataclass(frozen=True)
class Stabiliser:
    """The transform for noise of sigma `base` at the level `knee`.

    On one side of the knee, the variance grows by `slope`. On the other the transform goes on as a
    line, so that every value has an inverse.
    """

    base: float
    slope: float = 0.0
    knee: float = 0.0

    @classmethod
    def of(cls, slope: float, intercept: float, floor: float) -> "Stabiliser":
        """Make the transform for a variance of max(slope * level + intercept, floor).

        It includes Anscombe's offset of 3/8 of a photon (Biometrika 35, 1948).
        """
        return cls(math.sqrt(floor + 3 / 8 * slope**2), slope, (floor - intercept) / slope)

    @property
    def is_skewed(self) -> bool:
        """Whether the darkest level has a photon or two, whose noise no transform evens out."""
        return self.base < 1.5 * self.slope

    def is_sparse_at(self, level: float) -> bool:
        return self.is_skewed and bool(level - self.knee < _SPARSE * self.slope)

    @property
    def least_variance(self) -> float:
        return max(self.base**2 - 3 / 8 * self.slope**2, 0)

    def averaged(self, count: float) -> "Stabiliser":
        """Return the transform for the mean of `count` independent values."""
        floor, slope = self.least_variance, self.slope / count
        return Stabiliser(math.sqrt(floor / count + 3 / 8 * slope**2), slope, self.knee)

    def variance(self, levels: Array) -> Array:
        """Return the variance at these levels. It includes Anscombe's 3/8, and so is never 0."""
        return np.asarray(self.base**2 + np.maximum(self.slope * (levels - self.knee), 0))

    def forward(self, values: Array) -> Array:
        if not self.slope:
            return np.divide(values, self.base, dtype=np.float64)
        above = np.subtract(values, self.knee, dtype=np.float64) / self.base
        growth = np.maximum(above * (self.slope / self.base), 0)
        return np.asarray(2 * above / (1 + np.sqrt(1 + growth)))

    def around(self, level: float, values: Array) -> Array:
        """Return `forward` as float32, less that of a typical `level`. NaN stays NaN."""
        stable = self.for_block(values, float(self.forward(np.array(level))))
        stable[np.isnan(values)] = np.nan
        return stable

    def for_block(
        self, values: Array, offset: float, limit: float = FARTHEST, out: Array | None = None
    ) -> Array:
        """Return `forward` minus `offset`, clipped to `limit`, as contiguous float32."""
        out = np.empty(values.shape, np.float32) if out is None else out
        flat = contiguous(np.ma.getdata(values), np.float64).reshape(-1)
        numbers = self.knee, self.base, self.slope / self.base, offset, limit
        stabilise(flat, *map(float, numbers), out.reshape(-1))  # type: ignore[call-arg,arg-type]
        return out

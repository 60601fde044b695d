"""Reads a map that is given as `sigma`: its typical level, its regions and its bad pixels."""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...._base.axes import Layout
from ...._base.types import Array
from ...._noise.maps import SigmaMap, check_values
from ...._sampling.sample import Sample
from ...._tiling.maps import PixelMap, without_repeats

SIGMA = "sigma"  # This is the map's name in a piece.
_SIDE = 5  # A median of this side leaves the map's edges, and takes out its single pixels.
_MARKED = 1e3  # A sigma of this many times the typical one only marks a pixel as bad.
QUIETEST = 1e-3  # Values are divided by no less than this share of the typical sigma.


def beside(layout: Layout, sigma: SigmaMap) -> PixelMap:
    if (fitted := PixelMap.fitted(sigma.data, layout)) is None:
        raise ValueError(
            f"The map of sigma has the shape {tuple(sigma.data.shape)}. Give one number, one per "
            f"channel, or a map with the shape of one plane, {layout.size}, "
            f"or of the image, {layout.shape}."
        )
    return fitted


class GivenLevel(NamedTuple):
    """How loud one channel's noise is, by its map."""

    typical: float
    loudest: float  # The most that the sample shows, relative to the typical sigma.

    @classmethod
    def of(cls, sample: Sample, c: int) -> Self:
        windows = [each.maps[SIGMA][c] for each in sample.raw]
        for window in windows:
            check_values(SIGMA, window)
        sigmas = np.concatenate([each[..., ::3, ::3].ravel() for each in windows], dtype=float)
        if not len(sigmas := sigmas[np.isfinite(sigmas) & (sigmas > 0)]):
            return cls(0.0, 1.0)
        # Most pixels may be marked, as outside a specimen, so marks are told by the quieter ones.
        sigmas = sigmas[sigmas < _MARKED * np.quantile(sigmas, 0.5 if len(sigmas) < 50 else 0.25)]
        typical = float(np.median(sigmas))
        return cls(typical, float(np.quantile(sigmas, 0.99)) / typical)

    def relative(self, sigmas: Array) -> tuple[Array, Array]:
        """Return each pixel's sigma, with NaN if it is bad, and its region's, over the typical."""
        sigmas = without_repeats(sigmas).astype(np.float64)
        check_values(SIGMA, sigmas)
        own = np.where(sigmas < _MARKED * self.typical, sigmas / self.typical, np.nan)
        usable = np.nan_to_num(own, nan=1)
        medians = ndimage.median_filter(usable, _SIDE, mode="mirror", axes=(-2, -1))
        return own, np.maximum(np.where(medians > 0, medians, usable), QUIETEST)

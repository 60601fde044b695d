"""Finds noise that varies from place to place, beyond what the level explains, and maps it.

Texture also raises the finest frequencies in places, but it raises the middle ones more. So only
places whose whole spectrum is level count as evidence. The limits were chosen on made-up maps, and
checked on Kodak, FMD and the specimens. All planes are stabilised, with NaN for gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._base.types import Array
from .._core.pixels import smooth
from .._tiling.filters import gaussian
from .ranks import median, quantile
from .survey import ORDER

_FINEST, _MIDDLE = ORDER >= 10, (ORDER >= 5) & (ORDER <= 8)
_FEWEST_PATCHES = 200
_LOUD = 0.15  # This share of the patches, with the noisiest neighbours, is examined.
_ABOVE_THE_MODEL, _ABOVE_THE_QUIET = 1.4, 2.0  # Their variance must exceed both by these factors.
_LEVEL = 1.45  # Their middle frequencies may hold this many times the power of their finest.
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8

_BEND = np.array([1, -2, 1]) / np.sqrt(6)  # Along both axes, it leaves white noise its variance.
_WIDTHS = (
    2.0,
    3.0,
    5.0,
    8.0,
    12.0,
)  # The map is blurred by whichever of these predicts the noise best.
_LEAST, _MOST = 0.02, 10.0  # It stays between the first, and the second times the loudest places'.
WIDEST = _WIDTHS[-1]
REACH = len(gaussian(WIDEST)) // 2 + 1


def _squared_bends(planes: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.square(smooth(planes, _BEND)))


class NoiseMap(NamedTuple):
    """The rule by which a channel's variance is measured around each pixel."""

    width: float  # The squares of the finest detail are blurred by this, in pixels.
    most: float  # The map is at most this, so that sharp objects cannot pass for much noise.

    def _averaged(self, squares: Array) -> Array:
        taps, known = gaussian(self.width), np.isfinite(squares)
        # One hot pixel or sharp edge must not make its surroundings seem noisy.
        sums = smooth(np.where(known, np.minimum(squares, 10 * self.most), 0), taps)
        variances = (sums + 1e-3) / (smooth(known, taps) + 1e-3)
        return np.asarray(np.clip(variances, _LEAST, self.most))

    def deviations(self, planes: Array) -> Array:
        return np.asarray(np.sqrt(self._averaged(_squared_bends(planes))))

    def surprise(self, planes: Sequence[Array]) -> float:
        """Return how badly every sixth row predicts the noise in the rows halfway between."""
        total = 0.0
        for squares in map(_squared_bends, planes):
            phases = (np.arange(len(squares)) % 6)[:, None]  # Rows 3 apart share no pixel.
            variances = self._averaged(np.where(phases == 3, squares, np.nan))
            terms = np.log(variances) + np.minimum(squares / variances, 300)
            total += float(np.nansum(terms * (phases == 0), dtype=float))
        return total


def _energies(plane: Array) -> Array:
    """Return each 8x8 patch's power (3, n): finest, middle, and its neighbours' finest."""
    rows, columns = (length // 8 for length in plane.shape)
    patches = plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).swapaxes(1, 2)
    power = np.square(fft.dctn(patches, axes=(2, 3), norm="ortho"), dtype=float)
    finest, middle = (
        power.reshape(rows, columns, 64)[..., band].mean(axis=2) for band in (_FINEST, _MIDDLE)
    )
    logs, known = np.log(finest + 1e-6), np.isfinite(finest)
    sums, counts = (
        ndimage.correlate(np.where(known, each, 0), _AROUND, mode="mirror") for each in (logs, 1.0)
    )
    return np.reshape([finest, middle, sums / np.where(counts > 0.3, counts, np.nan)], (3, -1))


def map_of(planes: Sequence[Array]) -> NoiseMap | None:
    """Return how to map the noise of one channel's windows, or None if they show no need."""
    if min(planes[0].shape) < 24:
        return None
    energies = np.concatenate(list(map(_energies, planes)), axis=1)
    finest, middle, around = energies[:, np.isfinite(energies).all(axis=0)]
    if len(around) < _FEWEST_PATCHES:
        return None
    loud, quiet = around >= quantile(around, 1 - _LOUD), around <= quantile(around, _LOUD)
    variance, slope = median(finest[loud]), median(middle[loud] / (finest[loud] + 1e-6))
    if variance < max(_ABOVE_THE_MODEL, _ABOVE_THE_QUIET * median(finest[quiet])) or slope > _LEVEL:
        return None
    most = min(_MOST * float(quantile(finest[loud], 0.9)), 1e30)
    return min((NoiseMap(width, most) for width in _WIDTHS), key=lambda each: each.surprise(planes))

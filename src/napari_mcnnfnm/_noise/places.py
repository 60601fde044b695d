"""Finds noise that varies from place to place, beyond what the level explains, and maps it.

Texture also raises the finest frequencies in places, but it raises the middle ones more. So only
places whose whole spectrum is level count as evidence. The limits were chosen on made-up maps and
on the corpus's fitting part. All planes are stabilised, with NaN for gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.boxes import PLANE, Array
from .._base.ranks import median, quantile
from .._core.pixels import smooth
from .._core.spectra import survey, weighted_energies
from .._tiling.filters import gaussian
from .power import Power
from .survey import ORDER

_FINEST, _MIDDLE = ORDER >= 10, (ORDER >= 5) & (ORDER <= 8)
_FEWEST_PATCHES = 200
_LOUD = 0.15  # This share of the patches, with the noisiest neighbours, is examined.
_ABOVE_THE_MODEL, _ABOVE_THE_QUIET = 1.4, 2.0  # Their variance must exceed both by these factors.
_LEVEL = 1.45  # Their middle frequencies may hold this many times the power of their finest.
# Their coefficients have at most this kurtosis. Noise gives 2.8, and edges and fibres give more.
_GAUSSIAN = 3.05
_PATCHY = 0.7  # The logarithm of their power differs from their neighbours' by at most this.
# A map of correlated noise also scales the low frequencies, where the picture is, and so a wrong
# one costs much. It must be this smooth, and its loud places at most this far above the model.
_SMOOTHEST_ONLY, _LOUDEST_CORRELATED = 8.0, 3.0
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8

_BEND = np.array([1, -2, 1]) / np.sqrt(6)  # Along both axes, it leaves white noise its variance.
_UNCHANGED = np.ones(1)
_ENOUGH_FINE_NOISE = 0.4  # Where correlated noise leaves less there, the specimen would be mapped.
# The map is blurred by whichever of these predicts the noise best.
_WIDTHS = 2.0, 3.0, 5.0, 8.0, 12.0
_LEAST, _MOST = 0.02, 10.0  # It stays between the first, and the second times the loudest places'.
WIDEST = _WIDTHS[-1]
REACH = len(gaussian(WIDEST)) // 2 + 1


def _through_each_axis(power: Power) -> float:
    """Return the share of the noise's variance that `_BEND` leaves, along y plus along x."""
    return power.through(_BEND, _UNCHANGED) + power.through(_UNCHANGED, _BEND)


def _squared_bends(planes: Array, power: Power) -> Array:
    """Return the squares of the finest detail. Noise as the model has it gives a mean of 1.

    Correlated noise may lie along one axis, and have next to nothing that bends along both.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        if power.variances is None:
            return np.asarray(np.square(smooth(planes, _BEND)))
        down, across = (np.square(smooth(planes, _BEND, (axis,))) for axis in PLANE)
        return np.asarray((down + across) / _through_each_axis(power))


class NoiseMap(NamedTuple):
    """The rule by which a channel's variance is measured around each pixel."""

    width: float  # The squares of the finest detail are blurred by this, in pixels.
    most: float  # The map is at most this, so that sharp objects cannot pass for much noise.

    def _capped(self, squares: Array) -> Array:
        """Keep one hot pixel or sharp edge from making its surroundings seem noisy."""
        return np.where(np.isfinite(squares), np.minimum(squares, 10 * self.most), np.nan)

    def squares(self, planes: Array, power: Power) -> Array:
        return self._capped(_squared_bends(planes, power))

    def averaged(self, squares: Array) -> Array:
        taps, known = gaussian(self.width), np.isfinite(squares)
        sums = smooth(np.where(known, squares, 0), taps)
        variances = (sums + 1e-3) / (smooth(known, taps) + 1e-3)
        return np.asarray(np.clip(variances, _LEAST, self.most))

    def surprise(self, all_squares: Sequence[Array]) -> float:
        """Return how badly every sixth row predicts the noise in the rows halfway between."""
        total = 0.0
        for squares in all_squares:
            phases = (np.arange(len(squares)) % 6)[:, None]  # Rows 3 apart share no pixel.
            variances = self.averaged(np.where(phases == 3, self._capped(squares), np.nan))
            terms = np.log(variances) + np.minimum(squares / variances, 300)
            total += float(np.nansum(terms * (phases == 0), dtype=float))
        return total


def _energies(spectra: Array, shape: tuple[int, ...], spectrum: Array) -> Array:
    """Return each 8x8 patch's power (3, n): finest, middle, and its neighbours' finest."""
    bands = np.array([band / spectrum / band.sum() for band in (_FINEST, _MIDDLE)])
    finest, middle = (
        weighted_energies(spectra, bands).reshape(2, *(n // 8 for n in shape)).astype(float)
    )
    logs, known = np.log(finest + 1e-6), np.isfinite(finest)
    sums, counts = (
        ndimage.correlate(np.where(known, each, 0), _AROUND, mode="mirror") for each in (logs, 1.0)
    )
    return np.reshape([finest, middle, sums / np.where(counts > 0.3, counts, np.nan)], (3, -1))


def map_of(planes: Sequence[Array], power: Power) -> NoiseMap | None:
    """Return how to map the noise of one channel's windows, or None if they show no need."""
    if min(planes[0].shape) < 24 or _through_each_axis(power) < _ENOUGH_FINE_NOISE:
        return None
    spectrum = np.ones(64) if power.variances is None else power.variances[0]
    spectra = [np.ascontiguousarray(survey(plane, plane, 8)[0]) for plane in planes]
    pairs = zip(spectra, planes, strict=True)
    energies = np.hstack([_energies(each, plane.shape, spectrum) for each, plane in pairs])
    known = np.flatnonzero(np.isfinite(energies).all(axis=0))
    finest, middle, around = energies[:, known]
    if len(around) < _FEWEST_PATCHES:
        return None
    loud, quiet = around >= quantile(around, 1 - _LOUD), around <= quantile(around, _LOUD)
    variance, slope = median(finest[loud]), median(middle[loud] / (finest[loud] + 1e-6))
    least = max(_ABOVE_THE_MODEL, _ABOVE_THE_QUIET * median(finest[quiet]))
    most_variance, narrowest = np.inf, 0.0
    if power.variances is not None:
        most_variance, narrowest = _LOUDEST_CORRELATED, _SMOOTHEST_ONLY
    if not least <= variance <= most_variance or slope > _LEVEL:
        return None
    fine = (np.hstack(spectra)[:, known[loud]].astype(float) ** 2 / spectrum[:, None])[ORDER >= 5]
    powers = fine.mean(axis=0) + 1e-6
    kurtosis, scatter = median(np.mean(fine**2, axis=0) / powers**2), np.log(powers) - around[loud]
    if kurtosis > _GAUSSIAN or scatter.std() > _PATCHY:
        return None
    squares = [_squared_bends(plane, power) for plane in planes]
    most = min(_MOST * float(quantile(finest[loud], 0.9)), 1e30)
    best = min(
        (NoiseMap(width, most) for width in _WIDTHS), key=lambda each: each.surprise(squares)
    )
    return best if best.width >= narrowest else None

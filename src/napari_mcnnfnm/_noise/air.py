"""Measures a scan's noise inside the body, if the air around it has another kind.

The flattest patches of a scan are air. In a magnitude image, its noise is weaker and finer than the
body's (Gudbjartsson and Patz, Magn. Reson. Med. 34, 1995). In CT, it is streaked along the body's
outline. Either way it bounds the body's noise, so that texture cannot pass for much more.
"""

from collections.abc import Sequence

import numpy as np

from .._base.ranks import quantile
from .._base.types import Array
from .._core.pixels import smooth
from .._tiling.filters import dilated, gaussian
from . import correlation
from .flats import Levelled, flat_covariances
from .survey import FEWEST_PATCHES, ORDER, Survey

_AIR, _BODY = 0.1, 0.6  # The levels of both are taken at these shares of the way up.
# The logarithms of their spectra's ratio scatter by more than this. CC15 and FMD reach 0.54.
_OTHER_KIND = 0.7
_RAYLEIGH, _RAYLEIGH_VARIANCE = 1.91, 0.43  # A magnitude's mean in deviations, and its variance.
_NEAR = 0.3  # The mean of air lies within this many deviations of that, or of 0.
_HOUNSFIELD = -1000  # In CT, air has this value if it is not 0.
_MOST_IN_CT = 4.0  # This bounds the body's variance against that of the air.
_OUTLINE, _RIM = gaussian(2.0), 4


def _flat_spectrum(spectra: Array, chosen: Array) -> Array:
    return np.asarray(
        flat_covariances(np.ascontiguousarray(spectra[None, :, chosen]), 300)[:, 0, 0]
    )


def noise_in_the_body(planes: Sequence[Array], survey: Survey) -> Array | None:
    """Return the variances (scales, 64) in the survey's units, or None if this is no such scan."""
    patches = survey.patches(0)
    usable = np.flatnonzero(patches.usable)
    levels = patches.levels[usable]
    if len(usable) * _AIR < 4 * FEWEST_PATCHES:
        return None
    low, high = (float(quantile(levels, share)) for share in (_AIR, _BODY))
    air, body = (
        _flat_spectrum(patches.spectra, usable[at]) for at in (levels <= low, levels >= high)
    )
    variance = air[1:].mean()
    mean = (levels[levels <= low].mean() + survey.offset / survey.unit) / variance**0.5
    is_magnitude = (
        abs(mean - _RAYLEIGH) < _NEAR and body[ORDER >= 10].mean() < air[ORDER >= 10].mean()
    )
    is_ct = abs(mean) < _NEAR or abs(mean * variance**0.5 * survey.unit / _HOUNSFIELD - 1) < 0.03
    if not (is_magnitude or is_ct) or np.log(body / air)[ORDER >= 5].std() < _OTHER_KIND:
        return None
    least = low + (high - low) / 4
    inside = [
        np.where(dilated(smooth(np.nan_to_num(scaled), _OUTLINE) < least, _RIM), np.nan, plane)
        for plane, scaled in zip(planes, survey.planes, strict=True)
    ]
    if not any(np.isfinite(plane).any() for plane in inside):
        return None
    shape = correlation.shape_of(body)
    channel = Levelled.of(Survey(inside, survey.offset), shape)
    covariances = correlation.covariances([channel], sure=True) if channel else None
    if channel is None or covariances is None:
        return None
    variances = covariances[..., 0, 0] * channel.variance * (channel.survey.unit / survey.unit) ** 2
    most = variance * (1 / _RAYLEIGH_VARIANCE if is_magnitude else _MOST_IN_CT)
    return np.asarray(variances * min(most / variances[0].mean(), 1))

"""Measures a CT slice's noise inside the body, because the air around it has another kind.

The flattest patches of a scan are air, whose noise is weaker, and streaked along the outline. It
bounds the body's noise, so that a texture cannot pass for much more.
"""

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._core.pixels import smooth
from .._sampling.sample import Sample
from .._tiling.filters import dilated, gaussian
from .channels import Channels, Found
from .survey import ORDER

_AIR, _BODY = 0.1, 0.6  # The levels of both are taken at these shares of the way up.
_OTHER_KIND = 0.4  # The logarithms of their spectra's ratio scatter by more than this.
_MOST = 4.0  # The body's variance is at most this many times that of the air.


def _middle_of(is_body: Array) -> tuple[slice, ...]:
    """Return a rectangle within the body. To the network, a mask would suggest a scan's tissue."""
    ends = np.quantile(np.nonzero(is_body), [0.1, 0.9], axis=1).astype(int)
    return tuple(slice(start, last + 1) for start, last in ends.T)


def in_the_body(sample: Sample, found: Found) -> Found:
    """Return the noise of the body, or what was `found` if this is no such scan."""
    if sample.channels > 1 or not found.noise.spectra:
        return found
    levels = [smooth(np.nan_to_num(window), gaussian(2.0)) for window in sample.windows]
    low, high = np.quantile([each[0, ::4, ::4] for each in levels], [_AIR, _BODY])
    sigma = found.noise.channels[0].sigma
    # Air has the value 0, or -1000 in Hounsfield's units.
    if min(abs(low), abs(low + 1000)) > sigma or high - low < 2 * sigma:
        return found

    pairs = [
        (window, each > low + (high - low) / 4)
        for window, each in zip(sample.windows, levels, strict=True)
    ]
    outside = [np.where(dilated(is_body, 4), np.nan, window) for window, is_body in pairs]
    inside = [window[_middle_of(is_body)] for window, is_body in pairs if is_body.any()]
    air, body = (
        Channels(replace(sample, windows=each)).read("correlated") for each in (outside, inside)
    )
    if (
        not (air.flat and body.flat)
        or np.log(body.flat[0] / air.flat[0])[ORDER >= 5].std() < _OTHER_KIND
    ):
        return found
    (channel,) = body.noise.channels
    bounded = channel.times(min(_MOST * max(air.flat[0].mean(), sigma**2) / channel.sigma**2, 1))
    return body._replace(noise=replace(body.noise, channels=(bounded,)))

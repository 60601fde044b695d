"""Finds the level that a channel has with next to no light, below which no result should lie."""

import numpy as np

from .._base.types import Array
from .._noise.parts import ChannelNoise
from .._tiling.filters import halve

# These were chosen on simulated bright cells and lifetime cubes.
# Unless an image shows less, its dark counts and its read noise are taken as this many photons.
_DARK_COUNTS, _READ_NOISE = 0.15, 1.6
_NEARLY_DARK = 12.0  # A level counts as nearly dark while it has the noise of this many photons.
_GROUND = 0.2  # A dark ground covers at least this share of an image.
_BRIGHT = 10.0  # The passes undershoot beside objects of this many sigmas.


def _has_a_ground(planes: list[Array], level: float, sigma: float) -> bool:
    """Tell whether bright objects lie on a flat ground at this level, with nothing darker."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = (halve(halve(halve((plane[:256, :256] - level) / sigma))) for plane in planes)
        errors = 8 * np.concatenate([mean[np.isfinite(mean)] for mean in means])
    is_flat = np.sum(abs(errors) < 2) > _GROUND * len(errors) > 50 * np.sum(errors < -4)
    return bool(is_flat and errors.max() > 8 * _BRIGHT)


def darkest_level(
    noise: ChannelNoise, planes: list[Array], is_never_negative: bool
) -> float | None:
    """Return the camera's offset, or for a measured model the best guess of it.

    The offset lies between the level at which the variance would be 0 and the darkest level seen.
    """
    if noise.slope <= 0:
        return None
    darkest_seen, no_variance = noise.stabiliser.knee, -noise.intercept / noise.slope
    if not noise.measured:
        return darkest_seen
    if darkest_seen - no_variance > _NEARLY_DARK * noise.slope:
        return None  # From so far above, the guess may lie well above an opaque object.
    if is_never_negative and abs(no_variance) < noise.slope:  # These are counts with no offset.
        return min(darkest_seen, _DARK_COUNTS * noise.slope)
    if _has_a_ground(planes[:: -(-len(planes) // 4)], darkest_seen, noise.stabiliser.base):
        return min(darkest_seen, no_variance + _READ_NOISE**2 * noise.slope)
    return no_variance

"""From the noise that left a stabilised channel to the change of its values, keeping means."""

import numpy as np

from .._base.types import Array
from .._core.pixels import smooth, unstabilise
from .channels import Channel

_BIAS_TAPS = np.full(11, 1 / 11)
_SPARSE_TAPS = np.full(33, 1 / 33)  # narrower would put noise back
LONGEST_REACH = len(_BIAS_TAPS) - 1 + len(_SPARSE_TAPS) // 2


def reach(channel: Channel) -> int:
    curved = bool(channel.stabiliser.slope)
    return curved * (len(_BIAS_TAPS) - 1) + channel.is_sparse * (len(_SPARSE_TAPS) // 2)


def change_of_values(channel: Channel, before: Array | None, removed: Array) -> Array:
    """In float64. `before` is the stabilised channel, which is needed if its noise has a slope.

    The inverse transform is convex, so smoothing lowers its mean by a term in the square of what
    was removed. That term is measured here and given back, which holds at any strength.
    """
    stabiliser = channel.stabiliser
    if channel.is_sparse:  # groups shun patches with a photon, and so their means are too low
        removed = removed - smooth(removed, _SPARSE_TAPS)
    if stabiliser.slope:
        assert before is not None
        given = (each.ravel() for each in (before, removed, smooth(before - removed, _BIAS_TAPS)))
        taken, bias = np.empty((2, *removed.shape), np.float32)
        bend = stabiliser.slope / stabiliser.base
        unstabilise(*given, channel.offset, bend, taken.ravel(), bias.ravel())  # type: ignore[call-arg,arg-type]
        removed = taken - smooth(bias, _BIAS_TAPS)
    return np.asarray(np.multiply(removed, stabiliser.base, dtype=np.float64))

"""Tells a stack whose slices lie along its last axis from one that is only narrow."""

from typing import Any

import numpy as np

from .._base.advice import Offer, warn
from .._base.axes import MOST_CHANNELS, Layout
from .._base.boxes import Array, middle_of
from .planes import computed

_SIDE, _MOST_SLICES = 96, 48  # These limit the part that is examined.


def _change(values: Array, axis: int, distance: int) -> float:
    """Return the mean squared difference between values that are `distance` apart on `axis`."""
    moved = np.moveaxis(values, axis, 0)
    squares = np.square(moved[distance:] - moved[:-distance])
    return float(np.nanmean(squares)) if np.isfinite(squares).any() else 0.0


def _has_slices_last(data: Any, shape: tuple[int, ...]) -> bool:
    """Tell whether the two axes before the last hold a picture that does not continue along it."""
    if (
        len(shape) < 3
        or min(shape[-3:-1]) < max(24, shape[-1] + 1)
        or not 2 < shape[-1] < MOST_CHANNELS
    ):
        return False
    sides = (1,) * (len(shape) - 3) + (_SIDE, _SIDE, _MOST_SLICES)
    middle = (middle_of(length, side) for length, side in zip(shape, sides, strict=True))
    part = computed(data[tuple(middle)])
    values = np.ma.filled(part.astype(np.float64), np.nan).reshape(part.shape[-3:])
    values[~(np.abs(values) < 1e100)] = np.nan
    first, second, last = (_change(values, axis, 1) for axis in range(3))
    if not (last > 1.3 * max(first, second) and 0.5 * second < first < 2 * second):
        return False
    # These rule out a still time-lapse of an upright fibre, and fine detail along x.
    varies = _change(values, 0, 16) - first > 0.3 * (_change(values, 1, 16) - second) > 0
    return varies and last - first > 0.5 * (_change(values, 2, min(4, shape[-1] - 1)) - first)


def guessed_layout(data: Any, channel_axis: object, *, may_turn: bool = True) -> Layout:
    """Return the layout as `Layout.of` does, but let "auto" also look at the values."""
    layout = Layout.of(shape := tuple(map(int, data.shape)), channel_axis)
    automatic = isinstance(channel_axis, str) and layout.channel_axis is None
    if automatic and may_turn and _has_slices_last(data, shape):
        warn(
            f"The last axis of shape {shape} holds {shape[-1]} separate pictures, and is taken as ",
            Offer("channel_axis", -1),
            ". If it is x, give ",
            Offer("channel_axis", None),
            ".",
        )
        return Layout(shape, len(shape) - 1)
    return layout

"""Computes a region's mean over time or bands, in a source and its result. It needs no Qt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.axes import Plane
from .._base.boxes import Box, regular_cuts
from .._base.types import Array
from .._tiling.planes import TIME, Planes

_FEWEST_BANDS, _MOST_CURVES = 5, 4
_AT_ONCE = 2**22  # This many pixels are read at a time.


class Trace(NamedTuple):
    along: str
    source: Array  # (curves, n)
    result: Array | None


def axis_to_trace(image: Planes) -> int | None:
    """Return the time axis if there is one, or else the bands, or else the longest other axis."""
    layout = image.layout
    axes = sorted(
        (k for k in layout.stack_axes if layout.shape[k] > 1), key=lambda k: -layout.shape[k]
    )
    bands = [layout.channel_axis] * (layout.channels >= _FEWEST_BANDS)
    return next(iter([*(k for k in axes if image.role(k) == TIME), *bands, *axes]), None)


def _means(values: Array) -> Array:
    known = np.ma.masked_invalid(values.astype(float)).reshape(*values.shape[:2], -1)
    return np.asarray(known.mean(axis=-1).filled(np.nan))


def _curves(image: Planes, axis: int, plane: Plane, box: Box, step: Callable[[], object]) -> Array:
    layout = image.layout
    if axis == layout.channel_axis:
        return _means(image.read(plane, box))[: layout.channels].T
    deep, parts = image.with_layout(layout.with_depth(axis)), []
    plane, _ = deep.layout.deep_place(plane, box)
    for cut in regular_cuts(layout.shape[axis], min(max(_AT_ONCE // box.volume, 1), 256)):
        step()
        parts.append(_means(deep.read(plane, box.replace(z=range(cut.start, cut.stop)))))
    return np.concatenate(parts, axis=1)[: min(layout.channels, _MOST_CURVES)]


def trace_of(
    source: Planes, result: Planes | None, plane: Plane, box: Box, step: Callable[[], object]
) -> Trace:
    """Compute the trace. `step` is called between reads, and may raise to stop them."""
    if (axis := axis_to_trace(source)) is None:
        raise ValueError("A trace needs a time-lapse, a stack or a spectrum.")
    if min(box.shape) < 1:
        raise ValueError("That place is outside the image. Click or draw on it.")
    along = "band" if axis == source.layout.channel_axis else f"axis {source.name(axis)}"
    if result is not None and result.layout.shape != source.layout.shape:
        result = None  # The result is of a single plane.
    return Trace(
        along,
        _curves(source, axis, plane, box, step),
        None if result is None else _curves(result, axis, plane, box, step),
    )

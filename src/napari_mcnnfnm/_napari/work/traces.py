"""Computes curves through a source and its result: over time or bands, or along a line."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._base.axes import Plane
from ..._base.boxes import Array, Box, regular_cuts
from ..._base.files import write_csv
from ..._formats.source import Axis
from ..._formats.units import SYMBOLS, converted
from ..._tiling.planes import TIME, Planes
from ..layers.selection import Selection
from .denoising import as_source

_FEWEST_BANDS = 5
_AT_ONCE = 2**22  # This many pixels are read at a time.
_STRETCH = 512  # A line is read in parts of this length.


class Labels(NamedTuple):
    across: str  # It names the positions, with their unit.
    positions: Array
    curves: list[str]


class Trace(NamedTuple):
    labels: Labels
    source: Array  # (curves, n)
    result: Array | None

    def save(self, path: Path) -> None:
        """Write a CSV with the positions, and a column for each curve."""
        parts = {"source": self.source} | ({} if self.result is None else {"result": self.result})
        names = [f"{name} ({part})" for part in parts for name in self.labels.curves]
        rows = np.vstack([self.labels.positions, *parts.values()]).T.tolist()
        write_csv(path, [[self.labels.across, *names], *rows])


def axis_to_trace(image: Planes) -> int | None:
    """Return the time axis if there is one, or else the bands, or else the longest other axis."""
    layout = image.layout
    axes = sorted(
        (k for k in layout.stack_axes if layout.shape[k] > 1), key=lambda k: -layout.shape[k]
    )
    bands = [layout.channel_axis] * (layout.channels >= _FEWEST_BANDS)
    return next(iter([*(k for k in axes if image.role(k) == TIME), *bands, *axes]), None)


def _names(image: Planes) -> list[str]:
    names = image.channel_names
    return [(c < len(names) and names[c]) or f"channel {c}" for c in range(image.layout.channels)]


def _unit(axis: Axis) -> str:
    return SYMBOLS.get(axis.unit or "", axis.unit or "") if axis.step else ""


def _trace_labels(selection: Selection, axis: int) -> Labels:
    image, source = selection.image, as_source(selection)
    numbers, described = np.arange(image.layout.shape[axis], dtype=float), source.axes[axis]
    if axis == image.layout.channel_axis:
        wavelengths = [channel.emission for channel in source.channels]
        if wavelengths and all(wavelengths):
            return Labels("wavelength (nm)", np.array(wavelengths, float), ["mean"])
        return Labels("band", numbers[: image.layout.channels], ["mean"])
    is_time = image.role(axis) == TIME
    if unit := _unit(described):
        name = "time" if is_time else image.name(axis)
        return Labels(f"{name} ({unit})", numbers * (described.step or 1), _names(image))
    return Labels("frame" if is_time else f"plane along {image.name(axis)}", numbers, _names(image))


def _means(values: Array) -> Array:
    known = np.ma.masked_invalid(values.astype(float)).reshape(
        len(values), -1, values[0, 0, 0].size
    )
    return np.asarray(known.mean(axis=-1).filled(np.nan))


def _curves(image: Planes, axis: int, plane: Plane, box: Box, step: Callable[[], object]) -> Array:
    layout = image.layout
    if axis == layout.channel_axis:
        return _means(image.pixels(plane, box).values)[: layout.channels].T
    deep, parts = image.with_axes(depth=axis), []
    plane, box = deep.layout.block_at(plane, box)
    for cut in regular_cuts(layout.shape[axis], min(max(_AT_ONCE // box.volume, 1), 256)):
        step()
        parts.append(_means(deep.pixels(plane, box.replace(z=range(cut.start, cut.stop))).values))
    return np.concatenate(parts, axis=1)[: layout.channels]


def _of_both(
    labels: Labels, source: Planes, result: Planes | None, curves: Callable[[Planes], Array]
) -> Trace:
    if result is None or result.layout.shape != source.layout.shape:  # It is of a single plane.
        return Trace(labels, curves(source), None)
    return Trace(labels, curves(source), curves(result))


def trace_of(
    source: Selection, result: Planes | None, plane: Plane, box: Box, step: Callable[[], object]
) -> Trace:
    """Compute a region's mean. `step` is called between reads, and may raise to stop them."""
    if (axis := axis_to_trace(source.image)) is None:
        raise ValueError("A trace needs a time-lapse, a stack or a spectrum.")
    if min(box.shape) < 1:
        raise ValueError("That place is outside the image. Click or draw on it.")
    labels = _trace_labels(source, axis)
    return _of_both(
        labels, source.image, result, lambda each: _curves(each, axis, plane, box, step)
    )


def _along(
    image: Planes, plane: Plane, points: Array, step: Callable[[], object]
) -> Iterator[Array]:
    """Yield the channels' values at the `points` (n, 2), interpolated linearly."""
    for cut in regular_cuts(len(points), _STRETCH):
        step()
        low, high = np.floor(points[cut].min(axis=0)), np.ceil(points[cut].max(axis=0))
        box = Box(range(1), range(1), *map(range, low.astype(int), high.astype(int) + 1))
        planes = np.ma.filled(image.plane(plane, box).astype(float), np.nan)[
            : image.layout.channels
        ]
        places = (points[cut] - low).T
        yield np.array(
            [ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in planes]
        )


def profile_of(
    source: Selection, result: Planes | None, plane: Plane, ends: Array, step: Callable[[], object]
) -> Trace:
    """Compute the values along a line, about one pixel apart. Its `ends` (2, 2) are in y and x."""
    layout, length = source.image.layout, float(np.linalg.norm(ends[1] - ends[0]))
    points = np.linspace(ends[0], ends[1], round(length) + 1)
    points = points[((points > -0.5) & (points < np.subtract(layout.size, 0.5))).all(axis=1)]
    if len(points) < 2:
        raise ValueError("That line holds too little of the image. Draw a longer one on it.")
    y, x = (as_source(source).axes[axis] for axis in layout.other_axes[-2:])
    steps = converted(y.step, y.unit, x.unit), x.step
    unit = _unit(x) if all(steps) else ""
    distances = np.linalg.norm((points - points[0]) * np.array(steps if unit else 1), axis=1)
    labels = Labels(f"distance ({unit or 'pixels'})", distances, _names(source.image))
    inside = np.clip(points, 0, np.subtract(layout.size, 1))
    return _of_both(
        labels, source.image, result, lambda each: np.hstack([*_along(each, plane, inside, step)])
    )

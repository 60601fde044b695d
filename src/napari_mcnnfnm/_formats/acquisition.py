"""What all readers share about an acquisition: which planes were taken, and when.

A plane that was never taken is blank in a result. It is read as masked, and so is neither denoised
nor measured, and helps no other plane.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._base.advice import listed, warn
from .._base.boxes import Array
from .source import Source
from .units import number
from .views import Untaken

_SPARSEST = 100  # With more places than this per stored plane, the planes' numbers are damaged.
_MOST_LISTED, _MOST_TIMED = 4, 64


def grid_of(places: Array, first: Array | None = None) -> tuple[Array, Array]:
    """Arrange stored planes at `places` (n, axes) in a grid. Return it and its corner.

    The grid holds each plane's number, or -1. Of two planes in one place the first is kept, so a
    count of the grid shows the loss. If the format fixes the `first` place, planes that are missing
    at the start are noticed too.
    """
    corner = places.min(axis=0) if first is None else np.minimum(first, places.min(axis=0))
    shape = (places.max(axis=0) - corner + 1).tolist()
    if math.prod(shape) > _SPARSEST * len(places):
        raise ValueError("most of its planes are missing")
    grid = np.full(math.prod(shape), -1)
    flat = np.ravel_multi_index(tuple((places - corner).T), shape) if shape else [0] * len(places)
    grid[flat[::-1]] = np.arange(len(places))[::-1]
    return grid.reshape(shape), corner


def as_taken(source: Source, taken: Array, planned: Mapping[str, object] | None = None) -> Source:
    """Mask the planes that were not `taken`, and warn of them.

    `taken` covers the first axes. `planned` holds the intended lengths, by kind of axis.
    """
    for kind, what in (("T", "time points"), ("Z", "slices"), ("C", "channels")):
        if source.length(kind) < (meant := int(number((planned or {}).get(kind)) or 0)):
            warn(f"{source.name} holds {source.length(kind)} of the {meant} {what} planned.")
    if taken.all():
        return source
    missing = np.argwhere(~taken)
    labels = [axis.label or "plane" for axis in source.axes]
    places = [
        ", ".join(map("{} {}".format, labels, place)) for place in missing[: _MOST_LISTED + 1]
    ]
    warn(
        f"{len(missing)} of the {taken.size} planes of {source.name} were never taken, and stay "
        f"blank: {listed(places, _MOST_LISTED, '; ')}, counted from 0."
    )
    return replace(source, data=Untaken(source.data, taken))


def with_times(source: Source, time_of: Callable[[int], object], planned: object = None) -> Source:
    """Set the time step from the frames' own clocks, as a microscope may fall behind its plan."""
    asked = np.unique(np.linspace(0, source.length("T") - 1, _MOST_TIMED).round().astype(int))
    known = [(t, time) for t in asked.tolist() if (time := number(time_of(t))) is not None]
    step = number(planned) or 0.0
    if len(known) > 1:
        frames, times = np.transpose(known)
        taken = float(f"{np.median(np.diff(times) / np.diff(frames)):.6g}")
        if taken > 0 and abs(step - taken) * frames[-1] > min(0.05 * frames[-1], 0.5) * taken:
            step = taken
        if taken > 0 and np.ptp(times - step * frames) > step:
            source = source.losing("its frames' uneven times")
    return source.with_step("T", step, "second")


def listed_times(times: Sequence[object] | Array) -> Callable[[int], object]:
    return lambda t: times[t] if t < len(times) else None


def at_stage(source: Source, x: object, y: object) -> Source:
    """Set the origin to a stage position in micrometres."""
    for kind, place in (("X", number(x)), ("Y", number(y))):
        if place and source.axis(kind).unit in (None, "micrometer"):
            source = source.with_axis(kind, origin=place, unit="micrometer")
    return source

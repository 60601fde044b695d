"""The few windows of an image from which everything global is measured."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._axes import Layout
from .._core.jit import Array
from .._tiling.grid import Box
from .._tiling.planes import Place, Planes
from .._values import invalid

_SIDE = 256  # holds a few hundred patches at a quarter of the size, and divides usual chunks
_FEWEST, _MOST = 8, 24  # windows of that side, for up to four channels
_SMALL_WINDOWS = 64  # the most to read where planes are tiny
_ROUNDS = 4  # of reading, while windows turn out blank


def _spread(count: int, start: int) -> Array:
    """Points in the unit cube that stay even however many are taken (Roberts' R3 sequence)."""
    steps = 1.2207440846057596 ** -np.arange(1.0, 4)
    return np.asarray((0.5 + np.arange(start, start + count)[:, None] * steps) % 1)


def _places(layout: Layout) -> tuple[list[Place], int]:
    """Windows in the order to try them, and how many are wanted."""
    (height, width), planes = layout.size, layout.plane_count
    budget = float(np.clip(planes * height * width / 8, _FEWEST * _SIDE**2, _MOST * _SIDE**2))
    budget *= min(max(4 / layout.channels, 1 / 3), 1)
    if planes * height * width <= budget and planes <= _SMALL_WINDOWS:
        return [(layout.plane(k), Box.whole(layout.size)) for k in range(planes)], planes
    tall, wide = min(height, _SIDE), min(width, _SIDE)
    grid = np.array([planes, math.ceil(height / tall), math.ceil(width / wide)])
    wanted = min(math.ceil(budget / (tall * wide)), _SMALL_WINDOWS)
    cells = dict.fromkeys(
        map(tuple, (_spread(8 * _ROUNDS * wanted, 0) * grid).astype(int).tolist())
    )
    places = []
    for plane, row, column in list(cells)[: _ROUNDS * wanted]:
        top, left = min(row * tall, height - tall), min(column * wide, width - wide)
        places.append((layout.plane(plane), Box(top, top + tall, left, left + wide)))
    return places, wanted


def _with_nan(window: Array) -> Array:
    """A plain copy in which all that is not a measurement is NaN, but for small gaps."""
    gaps, values = invalid(window), np.ma.getdata(window)
    if gaps is None:
        return np.array(values, values.dtype.newbyteorder("="), order="C")
    known = np.ascontiguousarray(np.where(gaps, np.nan, values.astype(np.float64)))
    # Scattered gaps would spoil every patch. A value from nearby brings the right noise along.
    filled = known.copy()
    for shift in ((0, 2), (2, 0), (0, -2), (-2, 0)):
        np.copyto(filled, np.roll(known, shift, axis=(1, 2)), where=np.isnan(filled))
    return filled


def _varied_share(window: Array) -> float:
    """Roughly, the share of a window that is neither constant nor missing."""
    rows = window[:, ::8]
    varied = ((rows[..., 1:] > rows[..., :-1]) | (rows[..., 1:] < rows[..., :-1])).any(axis=0)
    return min(4 * float(varied.mean()), 1) if varied.size else 0


@dataclass(frozen=True)
class Sample:
    windows: list[Array]  # each (C, h, w) without alpha, in the image's dtype unless it has NaN
    alpha_varies: bool

    @classmethod
    def of(cls, image: Planes) -> "Sample":
        """Depends on the values alone: not on chunks, strides or the place of the channel axis."""
        places, wanted = _places(image.layout)
        windows: list[Array] = []
        for start in range(0, len(places), wanted):
            windows += map(_with_nan, image.read_all(places[start : start + wanted]))
            shares = [_varied_share(window[: image.layout.channels]) for window in windows]
            best = sorted(np.argsort(np.negative(shares), kind="stable")[:wanted])
            windows = [windows[index] for index in best]
            if sum(shares) >= wanted / 2:
                break
        channels = image.layout.channels
        first = windows[0][channels:, :1, :1]
        varies = any((window[channels:] != first).any() for window in windows)
        return cls([window[:channels] for window in windows], varies)

    @property
    def channels(self) -> int:
        return len(self.windows[0])

    def varies(self, channel: int) -> bool:
        median = self.medians[channel]
        return any(
            ((window[channel] < median) | (window[channel] > median)).any()
            for window in self.windows
        )

    @cached_property
    def medians(self) -> Array:
        """Per channel, of a thinned set of pixels outside constant regions, if there are any."""
        thinned = [window[:, ::5, ::5].reshape(self.channels, -1) for window in self.windows]
        medians = np.zeros(self.channels)
        for c, values in enumerate(np.concatenate(thinned, axis=1, dtype=np.float64)):
            values = values[np.isfinite(values)]
            varied = values[1:][values[1:] != values[:-1]]
            if len(values):
                medians[c] = np.quantile(varied if len(varied) else values, 0.5, method="lower")
        return medians

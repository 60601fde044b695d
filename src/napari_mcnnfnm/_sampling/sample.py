"""Picks the few windows of an image from which everything global is measured."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar, cast

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Array, Box, span
from .._base.values import invalid
from .._tiling.filters import dilated, eroded
from .._tiling.planes import PixelMap, Pixels, Place, Planes
from .fill import Fill, find_fill
from .mixtures import Mixture, find_mixtures

Value = TypeVar("Value")

_SIDE = 256  # This holds a few hundred patches at a quarter of the size, and divides usual chunks.
_FEWEST, _MOST = 8, 24  # These limit the number of such windows, for up to four channels.
_SMALL_WINDOWS = 64  # At most this many windows are read where planes are tiny.
_ROUNDS = 4  # Reading is repeated at most this often while windows turn out blank.
_ENOUGH_WHOLE = 0.15  # If a smaller share of patches is free of gaps, the gaps are patched.
_NEARBY = [(y, x) for y in range(-3, 4) for x in range(-3, 4) if 2 <= abs(y) + abs(x) <= 3]


def spread(count: int, start: int) -> Array:
    """Return points that cover the unit cube evenly for any count (Roberts' R3 sequence)."""
    steps = 1.2207440846057596 ** -np.arange(1.0, 4)
    return np.asarray((0.5 + np.arange(start, start + count)[:, None] * steps) % 1)


def window_places(layout: Layout) -> tuple[list[Place], int]:
    """Return windows in the order in which to try them, and how many are wanted."""
    (height, width), planes = layout.size, layout.plane_count
    budget = float(np.clip(planes * height * width / 8, _FEWEST * _SIDE**2, _MOST * _SIDE**2))
    budget *= min(max(4 / layout.channels, 1 / 3), 1)
    if planes * height * width <= budget and planes <= _SMALL_WINDOWS:
        return [(layout.plane(k), Box.whole(layout.size)) for k in range(planes)], planes
    tall, wide = min(height, _SIDE), min(width, _SIDE)
    grid = np.array([planes, math.ceil(height / tall), math.ceil(width / wide)])
    wanted = min(math.ceil(budget / (tall * wide)), _SMALL_WINDOWS)
    cells = dict.fromkeys(map(tuple, (spread(8 * _ROUNDS * wanted, 0) * grid).astype(int).tolist()))
    places = []
    for plane, row, column in list(cells)[: _ROUNDS * wanted]:
        # Corners are even, so that all windows have a mosaic's colours in the same places.
        top = min(row * tall, height - tall) // 2 * 2
        left = min(column * wide, width - wide) // 2 * 2
        places.append((layout.plane(plane), Box(span(top, tall), span(left, wide))))
    return places, wanted


def patched(planes: Array) -> Array:
    """Fill scattered gaps in `planes` (d, h, w) if they would spoil nearly every patch."""
    known = ~np.isnan(planes)
    known = known[known.any(axis=(1, 2))]
    if min(planes.shape[1:]) < 8 or not len(known):
        return planes
    whole = eroded(np.asarray(known.all(axis=0)), 8, 8).sum()
    return (
        planes
        if whole >= _ENOUGH_WHOLE * known.sum() / len(known)
        else np.array([*map(_from_nearby, planes)])
    )


def _from_nearby(plane: Array) -> Array:
    """Fill gaps with nearby values, which bring the right noise along.

    They come from random directions, or the noise would seem correlated.
    """
    known = ~np.isnan(plane)
    y, x = np.nonzero(~known & dilated(known, 3))
    result, padded = plane.copy(), np.pad(plane, 3, constant_values=np.nan)
    for shifts in np.random.default_rng(0).choice(_NEARBY, (8, len(y))):
        values = padded[y + 3 + shifts[:, 0], x + 3 + shifts[:, 1]]
        result[y, x] = np.where(np.isnan(result[y, x]), values, result[y, x])
    return result


def _with_nan(window: Array) -> Array:
    """Return a block's plane (C, h, w) with NaN for invalid values. Scattered gaps are patched."""
    planes = window[:, 0, 0].astype(window.dtype.newbyteorder("="), order="C")
    gaps, values = invalid(planes), np.asarray(np.ma.getdata(planes))
    if gaps is None:
        return values
    return np.vstack([*map(patched, np.where(gaps, np.nan, values.astype(np.float64))[:, None])])


def _without_fill(window: Array, fills: Sequence[Fill]) -> Array:
    """Return a window with NaN for fill and for its rim, which interpolation may have mixed."""
    masks = [fill.in_plane(plane) for fill, plane in zip(fills, window, strict=True)]
    if all(mask is None for mask in masks):
        return window
    result = window.astype(np.float64)
    for plane, fill in zip(result, masks, strict=True):
        if fill is not None:
            plane[dilated(fill, 1)] = np.nan
            plane[:] = patched(plane[None])
    return result


def _varied_share(window: Array) -> float:
    """Estimate the share of a window that is neither constant nor missing."""
    rows = window[:, ::8]
    varied = ((rows[..., 1:] > rows[..., :-1]) | (rows[..., 1:] < rows[..., :-1])).any(axis=0)
    return min(4 * float(varied.mean()), 1) if varied.size else 0


@dataclass(frozen=True)
class Sample:
    image: Planes
    places: Sequence[Place]  # Where the windows lie.
    raw: Sequence[Pixels]  # The windows as they were read.
    windows: list[Array]  # Each is (C, h, w) without alpha, in the image's dtype unless it has NaN.
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def at(cls, image: Planes, places: Sequence[Place], raw: Sequence[Pixels]) -> "Sample":
        channels = image.layout.channels
        return cls(image, places, raw, [_with_nan(each.values[:channels]) for each in raw])

    @classmethod
    def of(cls, image: Planes) -> "Sample":
        """Sample an image. The result depends on its values alone, not on its chunks or strides."""
        places, wanted = window_places(image.layout)
        kept: list[tuple[Place, Pixels, Array]] = []
        for start in range(0, len(places), wanted):
            more = cls.at(image, some := places[start : start + wanted], image.read(some))
            kept += zip(more.places, more.raw, more.windows, strict=True)
            shares = [_varied_share(window) for _, _, window in kept]
            best = np.argsort(np.negative(shares), kind="stable")[:wanted]
            kept = [kept[k] for k in sorted(best)]
            if sum(shares) >= wanted / 2:
                break
        chosen, raw, windows = zip(*kept, strict=True)
        return cls(image, chosen, raw, list(windows))

    def read_again(self, plane: Plane, box: Box) -> Pixels:
        """Return a box within one of the windows, without reading the image."""
        window, raw = next(
            (window, raw)
            for (its_plane, window), raw in zip(self.places, self.raw, strict=True)
            if its_plane == plane and box.cut_to(window) == box
        )
        return raw.map(lambda values: values[box.inside(window)])

    @property
    def channels(self) -> int:
        return len(self.windows[0])

    @property
    def is_whole(self) -> bool:
        """Whether the windows hold about all of the image."""
        return sum(each[0].size for each in self.windows) >= self.image.layout.pixel_count

    @cached_property
    def mixtures(self) -> dict[int, Mixture]:
        return find_mixtures(self.windows)

    @cached_property
    def originals(self) -> list[int]:
        """For each channel, the one of which it is a copy, or else itself."""
        copies = {
            c: next(iter(each.weights)) for c, each in self.mixtures.items() if each.is_a_copy
        }
        return [copies.get(c, c) for c in range(self.channels)]

    def of_channel(self, c: int) -> "Sample":
        def only(pixels: Pixels) -> Pixels:
            return pixels.map(lambda values: values[c : c + 1])

        return self.at(self.image.changed(only), self.places, list(map(only, self.raw)))

    @cached_property
    def fills(self) -> tuple[Fill, ...]:
        return tuple(
            find_fill([window[c] for window in self.windows]) for c in range(self.channels)
        )

    @cached_property
    def measured(self) -> list[Array]:
        """The windows with NaN for fill, which says nothing of the noise or the picture."""
        return [_without_fill(window, self.fills) for window in self.windows]

    def pairs(self, axis: int, distance: int, pixels: int) -> list[tuple[Array, Array]]:
        """Return windows of about `pixels` in all, each with its place `distance` planes away."""
        length = self.image.layout.stack[axis]
        step = max(sum(window[0].size for window in self.windows) // pixels, 1) | 1
        chosen, places = [], []
        for k, (plane, box) in list(enumerate(self.places))[::step]:
            there = [
                at for at in (plane[axis] + distance, plane[axis] - distance) if 0 <= at < length
            ]
            if there:
                chosen.append(k)
                places.append(((*plane[:axis], there[0], *plane[axis + 1 :]), box))
        known = dict(zip(self.places, self.windows, strict=True))
        unread = [place for place in places if place not in known]
        read = self.at(self.image, unread, self.image.read(unread))
        known |= zip(unread, read.windows, strict=True)
        return [
            (self.measured[k], _without_fill(known[place], self.fills))
            for k, place in zip(chosen, places, strict=True)
        ]

    def cached(self, key: Hashable, measure: Callable[[], Value]) -> Value:
        """Call `measure` only once for this sample, so that a new preview need not repeat it."""
        if key not in self._cache:
            self._cache[key] = measure()
        return cast(Value, self._cache[key])

    def changed(self, name: Hashable, change: Callable[[Pixels], Array]) -> "Sample":
        """Return the sample of the image whose values are those that `change` returns."""

        def with_maps(pixels: Pixels) -> Pixels:
            return pixels._replace(values=change(pixels))

        image = self.image.changed(with_maps)
        return self.cached(name, lambda: self.at(image, self.places, [*map(with_maps, self.raw)]))

    def with_maps(self, maps: Mapping[str, PixelMap]) -> "Sample":
        """Return the sample with these maps read beside its windows."""

        def read() -> Sample:
            image, layout = replace(self.image, maps=maps), self.image.layout
            raw = [
                image.with_maps_read(layout.index(*place), layout.in_image_order(each.values))
                for place, each in zip(self.places, self.raw, strict=True)
            ]
            return replace(self, image=image, raw=raw)

        return self.cached(("maps", *(id(e.data) for e in maps.values())), read) if maps else self

    def busiest(self, number: int, side: int) -> Place:
        """Return the square of this side that varies most within a window."""
        (plane, box), values = self.places[number], self.measured[number][0]
        starts = (
            np.linspace(0, max(length - side, 0), min(-(-length // side), 4), dtype=int)
            for length in values.shape
        )
        corners = list(product(*starts))
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (values[y : y + side : 4, x : x + side : 4].astype(float) for y, x in corners)
            y, x = corners[int(np.argmax(np.nan_to_num([part.std() for part in parts])))]
        top, left = box.y.start + int(y) // 2 * 2, box.x.start + int(x) // 2 * 2
        square = Box(span(top, side), span(left, side))
        return plane, square.cut_to(Box.whole(self.image.layout.size))

    def varies(self, channel: int) -> bool:
        median = self.medians[channel]
        return any(
            ((window[channel] < median) | (window[channel] > median)).any()
            for window in self.windows
        )

    @cached_property
    def medians(self) -> Array:
        """Each channel's median, taken outside constant regions if it has any other pixels."""
        thinned = [window[:, ::5, ::5].reshape(self.channels, -1) for window in self.windows]
        medians = np.zeros(self.channels)
        for c, values in enumerate(np.concatenate(thinned, axis=1, dtype=np.float64)):
            values = values[np.isfinite(values)]
            varied = values[1:][values[1:] != values[:-1]]
            if len(values):
                values = varied if len(varied) else values
                middle = (len(values) - 1) // 2
                medians[c] = np.partition(values, middle)[middle]
        return medians

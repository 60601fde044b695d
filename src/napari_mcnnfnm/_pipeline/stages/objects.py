"""The stage that keeps one promise: what the raw data show at 7 standard errors keeps its size.

Objects are the extrema of a difference of Gaussians, in each channel and each principal component.
The limits were chosen on planted spots, flat noise, and parts of Kodak, CC15 and FMD.

What the passes removed in an object's own shape is given back, in all channels.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..._base.boxes import Array, Box, even_cuts, grid_of_boxes
from ..._core.objects import add_projections, count_near, peaks
from ..._core.pixels import mixed, smooth
from ..._noise.power import WHITE, Power
from ..._tiling.filters import gaussian, mirror_excess, remove_mirror_excess
from ..stage import Chain, Findings, Piece, Result, Stage

SURROUND = 4  # An object's surroundings are this many times as wide as it is.
_WIDER = 2.0  # Its lost light is measured with two Gaussians, the second this much wider.
# A measured spectrum is coarse, so correlated noise may have this many times its variance.
_SPECTRUM_ERROR = 1.5
_BORDER = 22  # A tile reads this many pixels beyond its own.


@dataclass(frozen=True)
class Size:
    width: float  # A Gaussian's standard deviation, in pixels.
    depth: float = 0.0  # The same in planes.

    @lru_cache(256)  # noqa: B019 - There are only a few sizes, and they live for good.
    def times(self, widening: float) -> "Size":
        return Size(widening * self.width, self.depth)

    @property
    def reach(self) -> tuple[int, int]:
        """The pixels and the planes over which an object's lost light is measured."""
        return round(min(2.2 * _WIDER * self.width, 10)), round(2 * self.depth)

    @cached_property
    def _gaussians(self) -> Array:
        pixels, planes = self.reach
        z, y, x = np.ogrid[-planes : planes + 1, -pixels : pixels + 1, -pixels : pixels + 1]
        squares = (y**2 + x**2) / self.width**2 + z**2 / (self.depth or 1) ** 2
        return np.asarray(np.exp(-np.array([squares, squares / _WIDER**2]) / 2))

    @cached_property
    def basis(self) -> Array:
        columns = np.linalg.qr(self._gaussians.reshape(2, -1).T)[0]
        return np.ascontiguousarray(columns.T.reshape(self._gaussians.shape), np.float32)

    @cached_property
    def footprint(self) -> Array:
        """Where objects overlap, the nearest and smallest counts most."""
        return np.asarray(self._gaussians[1] / self._gaussians[1].sum(), np.float32)

    def through_planes(self, planes: Array) -> Array:
        """Blur along z so that the noise keeps its variance, also where planes are mirrored."""
        if not self.depth:
            return planes
        taps = gaussian(self.depth)
        variances = np.sum(taps**2) * mirror_excess(planes.shape[-3], 1, tuple(taps))[..., None]
        variances /= mirror_excess(1, 1, tuple(taps)) ** 0.5
        return np.asarray(smooth(planes, taps, (-3,)) * (variances**-0.5).astype(np.float32))

    def false_peaks(self, heights: Array) -> Array:
        """Return how many peaks per pixel noise has above these heights (Worsley et al., 1996)."""
        in_a_plane = np.exp(-(heights**2) / 2) / (2 * self.width**2 * (2 * np.pi) ** 1.5)
        deeper = (heights**2 - 1) / (2 * self.depth * np.pi**0.5) if self.depth else heights
        return np.asarray(in_a_plane * deeper)

    @lru_cache(256)  # noqa: B019
    def error(self, power: Power) -> float:
        """Return the standard error of a blurred plane's height over its surroundings."""
        inner, outer = gaussian(self.width), gaussian(SURROUND * self.width)
        inner = np.pad(inner, (len(outer) - len(inner)) // 2)
        error = np.sqrt(
            np.sum(inner**2) ** 2 - 2 * np.sum(inner * outer) ** 2 + np.sum(outer**2) ** 2
        )
        if power.variances is None:
            return float(error)
        return float(error * np.sqrt(_SPECTRUM_ERROR * power.through(inner) / WHITE.through(inner)))


IN_A_PLANE = Size(2.2), Size(1.1)  # The passes keep wider objects by themselves.
IN_DEPTH = Size(4.4), *IN_A_PLANE, Size(2.2, 1.1), Size(1.1, 1.1)


class Thresholds(NamedTuple):
    """Heights are in standard errors."""

    alone: float  # An object must be this high,
    in_company: float  # or this high among others, which are about as high as it is
    companion: float  # and at least this high.
    isolation: float  # It must be this many times as high as the texture around it.


USUAL, KEEP_SPOTS = Thresholds(5.3, 4.3, 4.75, 4.5), Thresholds(5.0, 3.6, 4.0, 1.5)
# In a volume, fainter spots are counted, and company tells them from chance far more surely.
USUAL_IN_DEPTH = Thresholds(5.3, 3.6, 3.6, 3.1)
KEEP_SPOTS_IN_DEPTH = KEEP_SPOTS._replace(in_company=3.2)
_INVOLVED = 2.5  # A component gets its part of an object back if it shows that this clearly.
_ONE_PIXEL = 0.65  # A single pixel exceeds its neighbours by 1.7 times its height, a spot by 0.3.
# Too fine a shape would sharpen an object, and too wide a one would add light. So the more of its
# height it keeps at the next size, the wider the shape in which it is given back.
_GROWTHS, _WIDENINGS = (0.8, 1.2), (1.0, 1.4, 2.0)
_COMPANIONS, _CROWD = 2, 2.0  # They must be this many more than this times what noise would make.
_STEP, _STEPS = 0.25, 12  # Heights are counted in steps. A companion is less than this many higher.
_CELL, _CELL_PLANES = 32, 4  # Companions lie in the same cell of this size, or in the next.
_TILE_SAMPLES = 800_000  # Larger arrays cost fresh pages of memory, and smaller ones more borders.
_RING = 4.5  # The texture is measured this many widths from a peak,
_NOISE_AROUND = 1.0  # and this much of its variance is put down to noise.


class Found(NamedTuple):
    size: Size
    places: Array  # (n, 3): z, y and x in the image, in reading order.
    is_involved: Array  # (n, components)


class _Heights(NamedTuple):
    """Filtered planes, as each channel and then each component shows them."""

    size: Size
    views: list[Array]
    errors: list[float]

    @classmethod
    def of(cls, piece: Piece, heights: Array, size: Size) -> Self:
        channels, channel_set = piece.channels(piece.box.z.start), piece.channel_set
        heights, unit = size.through_planes(heights), piece.noise_unit
        views = [*heights, *(mixed(channel_set.whitening, heights) if channel_set.powers else ())]
        powers = *(channel.power for channel in channels), *channel_set.powers
        errors = [unit * size.error(each) for each in powers]
        return cls(size, views, errors)

    def at(self, places: Array) -> Array:
        """Return the heights (n, views) in standard errors."""
        return np.asarray(np.transpose([view[*places.T] for view in self.views]) / self.errors)

    def peaks(self, least: float, isolation: float, *ring: Any) -> tuple[Array, Array]:
        """Return the places and the views of the extrema that stand clear of the texture."""
        pairs = zip(self.views, self.errors, strict=True)
        rows = [peaks(view, least * error, bool(self.size.depth), *ring) for view, error in pairs]
        views, found = np.repeat(np.arange(len(rows)), list(map(len, rows))), np.vstack(rows)
        heights, texture = found[:, 3:].T / np.take(self.errors, views)
        is_round = heights**2 > isolation**2 * (texture**2 - _NOISE_AROUND)
        return found[is_round, :3].astype(int), views[is_round]


class _Candidates(NamedTuple):
    """The round peaks of one size. Each array has one item for each."""

    places: Array
    kinds: Array  # Only peaks of one view and one sign are company for each other.
    heights: Array
    growths: Array  # The share of its height that a peak keeps at the next size.
    is_one_pixel: Array  # Real noise has rare outliers, and one pixel is no object.
    is_involved: Array


def _pixels_around(sizes: Sequence[Size]) -> int:
    widest = max(size.width for size in sizes)
    return len(gaussian(SURROUND * widest)) // 2 + round(_RING * widest)


def reach_of(sizes: Sequence[Size]) -> tuple[int, int]:
    """Return how many pixels and planes away the raw values decide whether there is an object."""
    is_deep = any(size.depth for size in sizes)
    return 2 * _CELL + _pixels_around(sizes), (2 * _CELL_PLANES + 8) * is_deep


def tiles_of(piece: Piece, box: Box, reach: int) -> list[Box]:
    """Cut a box along y and x. That bounds the memory, and gives each worker some work."""
    depth, height, width = box.shape
    pixels = min(
        _TILE_SAMPLES // (len(piece.values) * depth), height * width // piece.runner.workers
    )
    side = max(math.isqrt(pixels), 6 * reach)
    sides = depth, max(side, pixels // width), max(side, pixels // height)
    return grid_of_boxes(*map(even_cuts, box.shape, sides, box.corner))


def is_within(places: Array, box: Box) -> Array:
    return np.asarray(((places >= box.corner) & (places - box.corner < box.shape)).all(axis=1))


def _candidates(
    piece: Piece, sizes: Sequence[Size], limits: Thresholds, tile: Box
) -> list[_Candidates]:
    piece = piece.cut_to(tile.grown(_pixels_around(sizes)))
    values, is_deep = np.ascontiguousarray(piece.values), any(size.depth for size in sizes)
    finest, wider, found = smooth(values, gaussian(sizes[-1].width)), None, []

    @cache
    def over_surroundings(width: float) -> Array:
        own = finest if width == sizes[-1].width else smooth(values, gaussian(width))
        around = smooth(values, gaussian(SURROUND * width))
        remove_mirror_excess(np.subtract(own, around, out=around), gaussian(width))
        return around

    for size in sizes:
        own = _Heights.of(piece, over_surroundings(size.width), size)
        ring = _RING * size.width, round(1 + 3 * size.depth) * is_deep
        places, views = own.peaks(limits.in_company, limits.isolation, *ring)
        in_all, index = own.at(places), np.arange(len(views))
        if_wider = wider.at(places) if wider and wider.size.depth == size.depth else 0 * in_all
        heights, wider = in_all[index, views], own
        pixels = np.abs(values[:, *places.T] - finest[:, *places.T]).max(axis=0)
        every = (
            places + piece.box.corner,
            2 * views + (heights > 0),
            np.abs(heights),
            if_wider[index, views] / heights,
            pixels >= _ONE_PIXEL * piece.noise_unit * np.abs(in_all).max(axis=1),
            np.abs(in_all[:, -len(values) :]) > _INVOLVED,
        )
        chosen = is_within(every[0], tile)
        found.append(_Candidates(*(each[chosen] for each in every)))
    return found


def _has_company(found: _Candidates, size: Size, limits: Thresholds, is_deep: bool) -> Array:
    """Tell where more peaks than chance would make lie near, and are about as high or higher."""
    if len(found.places) <= _COMPANIONS:
        return np.zeros(len(found.places), bool)
    cells = found.places // (_CELL_PLANES if is_deep else 1, _CELL, _CELL)
    cells += 1 - cells.min(axis=0)
    cells[:, 0] *= 1 if is_deep else 2  # Separate planes are no company for each other.
    cells[:, 0] += found.kinds * (cells[:, 0].max() + 1)
    counts = (found.growths < 1) & (found.heights > limits.companion)
    steps = (found.heights.clip(limits.companion) / _STEP).astype(int)
    company = np.empty(len(cells))
    grid = np.zeros((*cells.max(axis=0) + 2, 4 * _STEPS), np.int16)
    count_near(cells, np.minimum(steps, 3 * _STEPS), counts, _STEPS, grid, company)
    pixels = (3 * _CELL) ** 2 * (3 * _CELL_PLANES if is_deep else 1)
    return np.asarray(company >= _COMPANIONS + _CROWD * pixels * size.false_peaks(steps * _STEP))


def in_the_raw(piece: Piece, sizes: Sequence[Size], limits: Thresholds) -> Iterator[Found]:
    """Yield the objects of the `sizes`, which for each depth go from the widest to the finest."""
    tiles = tiles_of(piece, piece.box, _pixels_around(sizes))
    by_tile = piece.runner.each(partial(_candidates, piece, sizes, limits), tiles)
    for size, *parts in zip(sizes, *by_tile, strict=True):
        found = _Candidates(*map(np.concatenate, zip(*parts, strict=True)))
        has_company = _has_company(found, size, limits, any(each.depth for each in sizes))
        is_kept = ((found.heights > limits.alone) | has_company) & ~found.is_one_pixel
        for k, widening in enumerate(_WIDENINGS):
            chosen = is_kept & (np.digitize(found.growths, _GROWTHS) == k)
            # Several channels or components may show one object.
            places, first = np.unique(found.places[chosen], axis=0, return_index=True)
            if len(places):
                yield Found(size.times(widening), places, found.is_involved[chosen][first])


@dataclass(frozen=True, eq=False)
class KeepObjects(Stage):
    limits: Thresholds
    sizes: tuple[Size, ...]

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        keeps_spots = findings.options.keep_spots
        if findings.stack is None:
            return cls(KEEP_SPOTS if keeps_spots else USUAL, IN_A_PLANE)
        return cls(KEEP_SPOTS_IN_DEPTH if keeps_spots else USUAL_IN_DEPTH, IN_DEPTH)

    def _centres(self, target: Box) -> Box:
        """Return where the objects can lie that reach `target`."""
        return target.grown(*np.max([size.reach for size in self.sizes], axis=0).tolist())

    def backward_reads(self, target: Box) -> Box:
        return self._centres(self._centres(target))

    def reads(self, target: Box) -> Box:
        return self._centres(target).grown(*reach_of(self.sizes))

    def _given_back(
        self, piece: Piece, removed: Array, box: Box, found: list[Found], centres: Box
    ) -> Array:
        """Return the objects' part of what was `removed` from `box`."""
        whitening = piece.channel_set.whitening
        parts, (sums, weights) = mixed(whitening, removed), np.zeros((2, *removed.shape), "f4")
        for size, places, is_involved in found:
            for k, chosen in enumerate(is_involved.T & is_within(places, centres)):
                near = places[chosen] - box.corner
                add_projections(parts[k], near, size.basis, size.footprint, sums[k], weights[k])
        sums /= np.maximum(weights, np.float32(1e-30), out=weights)
        return mixed(np.linalg.inv(whitening), sums)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        wide = self.backward_reads(target).cut_to(piece.image)
        # Where values differ from their background, something is known to have happened.
        limits = KEEP_SPOTS if piece.backgrounds else self.limits
        found = list(in_the_raw(piece.cut_to(self.reads(target)), self.sizes, limits))
        before, removed = later.run(piece, wide)

        def in_a_tile(tile: Box) -> Array:
            box = self.backward_reads(tile).cut_to(piece.image)
            given = self._given_back(
                piece, box.part_of(removed, wide), box, found, self._centres(tile)
            )
            return tile.part_of(given, box)

        tiles = tiles_of(piece, target, _BORDER) if found else []
        for tile, given in zip(tiles, piece.runner.each(in_a_tile, tiles), strict=True):
            removed[tile.inside(wide)] -= given
        return Result(before, removed).cut(target.inside(wide))

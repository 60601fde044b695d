"""Finds the objects that raw values show, and the blobs that stand out of what was removed.

Objects are the extrema of a difference of Gaussians, in each channel and each principal component.
The limits were chosen on planted spots, flat noise, and parts of Kodak, CC15 and FMD.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._core.objects import count_near, peaks
from ...._core.pixels import mixed, smooth
from ...._tiling.filters import gaussian, remove_mirror_excess
from ...piece import Piece
from .sizes import SURROUND, Size


class Thresholds(NamedTuple):
    """Heights are in standard errors."""

    alone: float  # An object must be this high,
    in_company: float  # or this high among others, which are about as high as it is
    companion: float  # and at least this high.
    isolation: float  # It must be this many times as high as the texture around it.


USUAL, KEEP_SPOTS = Thresholds(5.3, 4.3, 4.75, 4.5), Thresholds(5.0, 3.6, 4.0, 1.5)
# In a volume, fainter spots are counted, and company tells them from chance far more surely.
USUAL_IN_DEPTH = USUAL._replace(in_company=3.6, companion=3.6)
KEEP_SPOTS_IN_DEPTH = KEEP_SPOTS._replace(in_company=3.2)
_IN_THE_REMOVED = 5.4
_INVOLVED = 2.5  # A component gets its part of an object back if it shows that this clearly.
_ONE_PIXEL = 0.65  # A single pixel exceeds its neighbours by 1.7 times its height, a spot by 0.3.
# At the next size, an object keeps less than this share of its height: if it stands alone, if it
# counts as a companion, and if it has company.
_ALONE, _FITS, _WIDER = 0.8, 1.0, 1.4
_COMPANIONS, _CROWD = 2, 2.0  # They must be this many more than this times what noise would make.
_STEP, _STEPS = 0.25, 12  # Heights are counted in steps. A companion is less than this many higher.
_CELL, _CELL_PLANES = 32, 4  # Companions lie in the same cell of this size, or in the next.
_RING = 4.5  # The texture is measured this many widths from a peak,
_NOISE_AROUND = 1.0  # and this much of its variance is put down to noise.


class Found(NamedTuple):
    size: Size
    places: Array  # (n, 3): z, y and x in the image.
    is_involved: Array  # (components, n)


class _Heights(NamedTuple):
    """A filtered piece, as each channel and then each component shows it."""

    size: Size
    views: list[Array]
    errors: list[float]
    piece: Piece

    @classmethod
    def of(cls, piece: Piece, heights: Array, size: Size, *, is_raw: bool) -> Self:
        channels, channel_set = piece.channels(piece.box.z.start), piece.channel_set
        heights = size.through_planes(heights)
        views = [*heights, *(mixed(channel_set.whitening, heights) if channel_set.powers else ())]
        powers = *(channel.power for channel in channels), *channel_set.powers
        errors = [piece.noise_unit * size.error(each, over_surroundings=is_raw) for each in powers]
        return cls(size, views, errors, piece)

    def at(self, places: Array) -> Array:
        """Return each view's heights in standard errors."""
        return np.asarray([view[*places.T] for view in self.views] / np.c_[self.errors])

    def found(self, places: Array, corner: Sequence[int]) -> Found:
        components = np.abs(self.at(places)[-len(self.piece.channel_set.channels) :])
        return Found(self.size, places + corner, components > _INVOLVED)


def _companions(places: Array, heights: Array, counts: Array, box: Box, is_deep: bool) -> Array:
    """Return how many others that `count` lie near each place, and are about as high or higher."""
    sides = _CELL_PLANES if is_deep else 1, _CELL, _CELL
    cells = (places + box.corner) // sides - np.floor_divide(box.corner, sides) + 1
    cells[:, 0] *= 1 if is_deep else 2  # Separate planes are no company for each other.
    steps, out = np.minimum(heights / _STEP, 3 * _STEPS).astype(int), np.empty(len(places))
    grid = np.zeros((*cells.max(axis=0) + 2, 4 * _STEPS), np.int16)
    count_near(cells, steps, counts, _STEPS, grid, out)
    return out


def _round_peaks(
    heights: _Heights, wider: _Heights | None, limits: Thresholds, is_deep: bool
) -> Iterator[Array]:
    """Yield rows of z, y, x, and whether the object is of the `wider` size."""
    size, pixels = heights.size, (3 * _CELL) ** 2 * (3 * _CELL_PLANES if is_deep else 1)
    ring = _RING * size.width, round(1 + 3 * size.depth) * is_deep
    for k, (view, error) in enumerate(zip(heights.views, heights.errors, strict=True)):
        found = peaks(view, limits.in_company * error, bool(size.depth), *ring)
        height, around = found[:, 3:].T / error
        is_round = height**2 > limits.isolation**2 * (around**2 - _NOISE_AROUND)
        # Too fine a size would sharpen an object.
        everywhere = found[:, :3].astype(int)
        growth = wider.views[k][*everywhere.T] / wider.errors[k] / height if wider else 0 * height
        for sign in (1, -1):
            side = is_round & (sign * height > 0) & (growth < _WIDER)
            places, sizes, fits = (everywhere[side], sign * height[side], growth[side] < _FITS)
            is_clear = sizes > limits.alone
            is_kept = is_clear & (growth[side] < _ALONE)
            if len(places) > _COMPANIONS:
                counts, sizes = fits & (sizes > limits.companion), sizes.clip(limits.companion)
                by_chance = pixels * size.false_peaks(sizes // _STEP * _STEP)
                company = _companions(places, sizes, counts, heights.piece.box, is_deep)
                is_kept |= company >= _COMPANIONS + _CROWD * by_chance
            yield np.c_[places, ~is_kept][is_kept | is_clear]


def reach_of(sizes: Sequence[Size]) -> tuple[int, int]:
    """Return how many pixels and planes away the raw values decide whether there is an object."""
    widest = max(size.width for size in sizes)
    pixels = 2 * _CELL + len(gaussian(SURROUND * widest)) // 2 + round(_RING * widest)
    return pixels, (2 * _CELL_PLANES + 8) * any(size.depth for size in sizes)


def in_the_raw(piece: Piece, sizes: Sequence[Size], limits: Thresholds) -> Iterator[Found]:
    """Yield the objects of the `sizes`, which for each depth go from the widest to the finest."""
    values, wider = np.ascontiguousarray(piece.values), None
    is_deep, finest = any(size.depth for size in sizes), smooth(values, gaussian(sizes[-1].width))

    def over_surroundings(width: float) -> Array:
        own = finest if width == sizes[-1].width else smooth(values, gaussian(width))
        around = smooth(values, gaussian(SURROUND * width))
        remove_mirror_excess(np.subtract(own, around, out=around), gaussian(width), 0.5)
        return around

    widths = list(dict.fromkeys(size.width for size in sizes))
    differences = dict(zip(widths, piece.runner.map(over_surroundings, widths), strict=True))
    for size in sizes:
        heights = _Heights.of(piece, differences[size.width], size, is_raw=True)
        wider = wider if wider and wider.size.depth == size.depth else None
        rows = np.vstack(list(_round_peaks(heights, wider, limits, is_deep)))
        keys = np.ravel_multi_index(rows.T, (*piece.box.shape, 2))
        rows = rows[np.unique(keys, return_index=True)[1]]
        # Real noise has rare outliers, and one pixel is no object.
        pixels = np.abs(piece.values[:, *rows.T[:3]] - finest[:, *rows.T[:3]]).max(axis=0)
        tallest = np.abs(heights.at(rows[:, :3])).max(axis=0)
        rows = rows[pixels < _ONE_PIXEL * piece.noise_unit * tallest]
        if wider:
            yield wider.found(rows[rows[:, 3] == 1, :3], piece.box.corner)
        places = rows[rows[:, 3] == 0, :3]
        yield (wider := heights).found(places, piece.box.corner)


def in_the_removed(piece: Piece, removed: Array, box: Box, sizes: Sequence[Size]) -> list[Found]:
    def of_one(size: Size) -> Found:
        blurred = smooth(removed, gaussian(size.width))
        remove_mirror_excess(blurred, gaussian(size.width), 0.5)
        heights = _Heights.of(piece, blurred, size, is_raw=False)
        pairs = zip(heights.views, heights.errors, strict=True)
        rows = [peaks(view, _IN_THE_REMOVED * error, bool(size.depth)) for view, error in pairs]
        return heights.found(np.vstack(rows)[:, :3].astype(int), box.corner)

    return piece.runner.map(of_one, sizes)

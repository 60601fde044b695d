"""Gives small bright objects back the light that shrinkage took from them.

All planes are stabilised. The limits were chosen on simulated spots, a flat megapixel and the
specimens.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._tiling.filters import dilated, gaussian
from .stage import Case, Removal, SetPiece, Stage


class _Size(NamedTuple):
    width: float  # of the spots that are sought, as a standard deviation in pixels
    least: float  # their height over the surroundings, in its standard errors
    alone: float  # and that of a spot with no company, which noise is likelier to have made
    radius: int  # around a spot's peak, within which its light is given back
    blur: float  # of that light: more leaves less noise, but spreads it


_SIZES = (_Size(1.0, 3.9, 5.2, 2, 1.1), _Size(1.9, 4.6, 5.0, 4, 1.8))
_COMPANY, _NEARBY = 2, 32  # so many other spots, within so many pixels
_SURROUND = 3.0  # times a spot's width
_ROUND = 0.3  # the weaker curvature of a peak against the stronger; a fibre has none
_TRACE = 1.2  # pixels over which a spot's shape is sought in the other channels


_SEEK = max(len(gaussian(_SURROUND * size.width)) // 2 + 1 + size.radius for size in _SIZES)
_REACH = (
    _SEEK
    + _NEARBY
    + sum(len(gaussian(each)) // 2 for each in (_TRACE, 2 * _TRACE, *(s.blur for s in _SIZES)))
)


def _spots_around(found: Array, z: int, y: int, x: int) -> int:
    rows, columns = (slice(max(k - _NEARBY, 0), k + _NEARBY + 1) for k in (y, x))
    return int(np.count_nonzero(found[z, rows, columns]))


def _peaks(planes: Array, size: _Size, noise: float, *, vetted: bool) -> Array:
    """Round maxima that stand out of `planes` (d, h, w)."""
    inner, outer = gaussian(size.width), gaussian(_SURROUND * size.width)
    wide = np.pad(inner, (len(outer) - len(inner)) // 2)
    error = noise * np.linalg.norm(np.outer(wide, wide) - np.outer(outer, outer))
    blurred = smooth(planes, inner)
    heights = blurred - smooth(planes, outer)
    z, y, x = np.unravel_index(np.flatnonzero(heights > size.least * error), planes.shape)
    rows = np.clip(y[:, None, None] + np.arange(-1, 2)[:, None], 0, planes.shape[1] - 1)
    columns = np.clip(x[:, None, None] + np.arange(-1, 2), 0, planes.shape[2] - 1)
    highest = heights[z, y, x] >= heights[z[:, None, None], rows, columns].max(axis=(1, 2))
    (a, b, c), (d, e, f), (g, h, i) = blurred[z[:, None, None], rows, columns].transpose(1, 2, 0)
    mean = (4 * e - b - h - d - f) / 2
    uneven = np.hypot((b + h - d - f) / 2, (a + i - c - g) / 4)
    z, y, x = np.array([z, y, x])[:, highest & (mean - uneven > _ROUND * (mean + uneven))]
    found = np.zeros(planes.shape, bool)
    found[z, y, x] = True
    faint = np.column_stack([z, y, x])[heights[z, y, x] <= size.alone * error * (not vetted)]
    lone = [place for place in faint.tolist() if _spots_around(found, *place) <= _COMPANY]
    found[*np.reshape(lone, (-1, 3)).astype(int).T] = False
    return found


def _without_traces(before: Array, removed: Array, near: Array) -> None:
    """Take from each channel whatever it gained or lost in the shape of any channel's spots."""
    taps, after = gaussian(_TRACE), before - removed
    shape = np.sum((after - smooth(after, gaussian(2 * _TRACE))) * near, axis=0)
    energy = smooth(shape * shape, taps) + np.float32(0.05)
    for each in removed:
        each -= shape * smooth(each * shape, taps) / energy


def _give_back(before: Array, removed: Array, noises: Sequence[float], *, vetted: bool) -> None:
    """Lessen `removed` (C, d, h, w) around the spots of `before`, in all the channels of a set.

    If they are `vetted` by another test, a spot needs no company.
    """
    for size in _SIZES:
        peaks = np.array(
            [
                _peaks(each, size, noise, vetted=vetted)
                for each, noise in zip(before, noises, strict=True)
            ]
        )
        near = dilated(peaks, size.radius)
        if size is _SIZES[0] and len(before) > 1:
            _without_traces(before, removed, near)
        removed -= smooth(removed * near.any(axis=0), gaussian(size.blur))


@dataclass(frozen=True)
class Spots(Stage[SetPiece, Removal]):
    """A spot that stands out of a background is an event, and is always kept."""

    everywhere: bool

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return (
            cls(case.options.keep_spots)
            if case.options.keep_spots or case.has_backgrounds
            else None
        )

    def wants(self, target: Box) -> Box:
        return target.grown(_REACH)

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around = self.wants(box).cut_to(piece.image)
            taken, channels = inner.removed(around), piece.channels(box.front)
            _give_back(
                inner.before(around),
                taken,
                [each.coarse_noise for each in channels],
                vetted=piece.backgrounds is not None,
            )
            return np.asarray(taken[box.inside(around)])

        return inner._replace(removed=removed) if self.everywhere or piece.backgrounds else inner

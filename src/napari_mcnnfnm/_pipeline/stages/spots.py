"""Gives small bright objects back the light that shrinkage took from them.

Spots are found as maxima of a difference of Gaussians. All planes are stabilised. The limits were
chosen on simulated spots, a flat megapixel and the specimens.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._tiling.filters import dilated, gaussian
from .. import changes
from ..piece import Piece, Result
from ..stage import Chain, Findings, Stage


class _Size(NamedTuple):
    width: float  # The standard deviation of the spots that are sought, in pixels.
    least: float  # The least height over the surroundings, in standard errors.
    alone: float  # The same for a spot with no others nearby, which is likelier to be noise.
    radius: int  # Light is given back within this distance of a peak.
    blur: float  # That light is blurred by this. More leaves less noise, but spreads it.


_SIZES = (_Size(1.0, 3.9, 5.2, 2, 1.1), _Size(1.9, 4.6, 5.0, 4, 1.8))
_COMPANY, _NEARBY = 2, 32  # A spot is not alone if it has this many others within this distance.
_SURROUND = 3.0  # The surroundings are this many times as wide as a spot.
_ROUND = 0.3  # The least ratio of a peak's two curvatures. A fibre's is 0.
_TRACE = 1.2  # A spot's shape is sought in the other channels over this many pixels.


_CLEAR_BLUR = gaussian(1.1)
_CLEAR_REACH = changes.CLEAR_REACH + len(_CLEAR_BLUR) // 2
_SEEK = max(len(gaussian(_SURROUND * size.width)) // 2 + 1 + size.radius for size in _SIZES)
_REACH = (
    _SEEK
    + _NEARBY
    + sum(len(gaussian(width)) // 2 for width in (_TRACE, 2 * _TRACE, *(s.blur for s in _SIZES)))
)


def _spots_around(peaks: Array, z: int, y: int, x: int) -> int:
    rows, columns = (slice(max(k - _NEARBY, 0), k + _NEARBY + 1) for k in (y, x))
    return int(np.count_nonzero(peaks[z, rows, columns]))


def _peaks(planes: Array, size: _Size, noise: float, *, vetted: bool) -> Array:
    """Return a mask of the round maxima that stand out of `planes` (d, h, w)."""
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
    peaks = np.zeros(planes.shape, bool)
    peaks[z, y, x] = True
    faint = np.column_stack([z, y, x])[heights[z, y, x] <= size.alone * error * (not vetted)]
    lone = [place for place in faint.tolist() if _spots_around(peaks, *place) <= _COMPANY]
    peaks[*np.reshape(lone, (-1, 3)).astype(int).T] = False
    return peaks


def _without_traces(before: Array, removed: Array, near: Array) -> None:
    """Undo what any channel gained or lost in the shape of another channel's spots."""
    taps, after = gaussian(_TRACE), before - removed
    shape = np.sum((after - smooth(after, gaussian(2 * _TRACE))) * near, axis=0)
    energy = smooth(shape * shape, taps) + np.float32(0.05)
    for planes in removed:
        planes -= shape * smooth(planes * shape, taps) / energy


def _give_back(before: Array, removed: Array, noises: Sequence[float], *, vetted: bool) -> None:
    """Reduce `removed` (C, d, h, w) around the spots of `before`, in all the channels of a set.

    If another test has `vetted` the spots, one that stands alone needs no higher threshold.
    """
    for size in _SIZES:
        peaks = np.array(
            [
                _peaks(planes, size, noise, vetted=vetted)
                for planes, noise in zip(before, noises, strict=True)
            ]
        )
        near = dilated(peaks, size.radius)
        if size is _SIZES[0] and len(before) > 1:
            _without_traces(before, removed, near)
        removed -= smooth(removed * near.any(axis=0), gaussian(size.blur))


@dataclass(frozen=True)
class Spots(Stage):
    """Runs everywhere with `keep_spots`. A spot that stands out of a background is always kept."""

    everywhere: bool

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        everywhere = findings.options.keep_spots
        return cls(everywhere) if everywhere or findings.has_backgrounds else None

    def backward_reads(self, target: Box) -> Box:
        return target.grown(_REACH + _CLEAR_REACH)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        has_background = piece.backgrounds is not None
        if not (self.everywhere or has_background):
            return later.run(piece, target)
        wide = self.backward_reads(target).cut_to(piece.image)
        result = later.run(piece, wide)

        def without_spots(box: Box) -> Array:
            (before, removed), channels = result.cut(box.inside(wide)), piece.channels(box.z.start)
            removed, noises = removed.copy(), [channel.coarse_noise for channel in channels]
            _give_back(before, removed, noises, vetted=has_background)
            for k, channel in enumerate(channels if has_background else ()):
                # The smooth part of whatever else stands out clearly is given back too.
                is_clear = changes.clear(before[k], channel.power)
                removed[k] -= smooth(removed[k] * is_clear, _CLEAR_BLUR)
            return removed

        removed = piece.in_strips(without_spots, target, _REACH + _CLEAR_REACH)
        return Result(result.values[target.inside(wide)], removed)

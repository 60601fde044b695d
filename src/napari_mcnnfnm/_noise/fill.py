"""Fill: a mask's zeros, padding and a rotated frame's corners, constant where noise is not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._tiling.filters import constant_regions, dilated
from .ranks import median, quantile

_SIDE = 5  # of the smallest square that counts as constant
_SLIVER = 3  # pixels by which fill goes on from there, into the tips of a mask
_BLANK_SIDE = 24  # of a constant square that is fill even among sparse counts, as in a lost frame
LONGEST_REACH = _BLANK_SIDE - 1 + _SLIVER

_MOST_VALUES = 3  # with more, constant regions may be a codec's blocks or a drawing's areas
_SCATTERED = 0.25  # of the pixels around a region share its value: it is a run of sparse counts
_IN_NOISE = 0.12  # of neighbours are equal under noise of more than two steps of the values
_APART = 3  # typical steps between neighbours, within which no data come to a lone value


@dataclass(frozen=True)
class Fill:
    """How one channel's fill is known."""

    any_value: bool = True  # whether a constant region is fill whatever its value
    values: tuple[float, ...] = ()  # if not, those with which it is
    data: tuple[float, ...] = ()  # values with which it never is
    lone: tuple[float, ...] = ()  # values that are fill wherever they stand
    with_blanks: bool = False  # whether very large regions of those are fill after all

    @property
    def reach(self) -> int:
        """How far from a pixel it is decided."""
        return (_BLANK_SIDE if self.with_blanks and self.data else _SIDE) - 1 + _SLIVER

    def in_plane(self, plane: Array) -> Array | None:
        """Where `plane` (..., h, w) is fill; None if nowhere."""
        found = (
            constant_regions(plane, _SIDE)
            if self.any_value or self.values or self.with_blanks
            else None
        )
        if found is not None:
            if not self.any_value:
                found &= _among(plane, self.values)
            found &= ~_among(plane, self.data)
            if (
                self.with_blanks
                and self.data
                and (blank := constant_regions(plane, _BLANK_SIDE)) is not None
            ):
                found |= blank
            found = _grown(found, plane)
        if self.lone:
            found = _among(plane, self.lone) | (False if found is None else found)
        return found if found is not None and found.any() else None


def _among(plane: Array, values: Sequence[float]) -> Array:
    found = np.zeros(plane.shape, bool)
    for value in values:
        found |= plane == np.float64(value)
    return found


def _grown(found: Array, plane: Array) -> Array:
    """`found`, and the pixels of equal value that it reaches in a few steps."""
    down, across = plane[..., 1:, :] == plane[..., :-1, :], plane[..., 1:] == plane[..., :-1]
    for _ in range(_SLIVER):
        last, found = found, found.copy()
        found[..., 1:, :] |= last[..., :-1, :] & down
        found[..., :-1, :] |= last[..., 1:, :] & down
        found[..., 1:] |= last[..., :-1] & across
        found[..., :-1] |= last[..., 1:] & across
    return found


def _is_scattered(value: float, planes: Sequence[Array], regions: Sequence[Array]) -> bool:
    same = total = 0
    for plane, region in zip(planes, regions, strict=True):
        equal = plane == np.float64(value)
        inside = region & equal
        if inside.any():
            around = dilated(inside, 4) & ~dilated(inside, 2) & ~region
            same, total = same + int((equal & around).sum()), total + int(around.sum())
    return same > _SCATTERED * total


def _lie_in_noise(planes: Sequence[Array], regions: Sequence[Array]) -> bool:
    """A codec's flat blocks and a drawing's areas have neighbours that are nearly flat too."""
    same = total = 0
    for plane, region in zip(planes, regions, strict=True):
        around = (dilated(region, 4) & ~dilated(region, 1))[:, 1:]
        same, total = (
            same + int((around & (plane[:, 1:] == plane[:, :-1])).sum()),
            total + int(around.sum()),
        )
    return same < _IN_NOISE * total


def _is_lone(value: float, planes: Sequence[Array]) -> bool:
    rows = np.concatenate([plane[::8].reshape(-1) for plane in planes], dtype=np.float64)
    rows = rows[np.isfinite(rows) & (rows != value)]
    steps = np.abs(np.diff(rows))
    if not steps.any():
        return False
    return bool(quantile(np.abs(rows - value), 0.002) > _APART * median(steps[steps > 0]))


def find_fill(planes: Sequence[Array]) -> Fill:
    """From one channel's windows."""
    found = [(plane, constant_regions(plane, _SIDE)) for plane in planes]
    pairs = [(plane, region) for plane, region in found if region is not None]
    if not pairs:
        zeros = sum(int(np.count_nonzero(plane[::4] == 0)) for plane in planes)
        sparse = zeros > _SCATTERED * sum(plane[::4].size for plane in planes)
        return Fill(data=(0.0,) * sparse)
    with_regions, regions = zip(*pairs, strict=True)
    constants = np.unique(np.concatenate([plane[region][::8] for plane, region in pairs]))
    any_value = len(constants) <= _MOST_VALUES or _lie_in_noise(with_regions, regions)
    if not any_value:  # then only black and white can be told from the picture
        ends = [np.fmin.reduce(plane, axis=None) for plane in planes]
        ends += [np.fmax.reduce(plane, axis=None) for plane in planes]
        constants = np.intersect1d(constants, [0, np.nanmin(ends), np.nanmax(ends)])
    candidates = [float(value) for value in constants if np.isfinite(value)]
    data = tuple(value for value in candidates if _is_scattered(value, with_regions, regions))
    values = tuple(value for value in candidates if value not in data)
    return Fill(
        any_value, values, data, tuple(value for value in values if _is_lone(value, planes))
    )

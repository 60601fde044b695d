"""Finds fill: constant regions that hold no data, such as a mask's zeros or padding."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.boxes import Array
from .._base.ranks import median, quantile
from .._base.values import invalid
from .._tiling.filters import constant_regions, dilated

_SIDE = 5  # The side of the smallest square that counts as constant.
_SLIVER = 3  # Fill extends this many pixels from such squares, into the tips of a mask.
FILL_REACH = _SIDE - 1 + _SLIVER  # Pixels this near decide whether a pixel is fill.

_MOST_VALUES = 3  # With more values, constant regions may be a codec's blocks or a drawing.
_SCATTERED = 0.25  # If this share of the nearby pixels has a region's value, it is sparse data.
_IN_NOISE = 0.12  # Under noise of over two grey levels, a smaller share of neighbours is equal.
_APART = 3  # No data come within this many typical steps of a lone fill value.


@dataclass(frozen=True)
class Fill:
    """The rules by which one channel's fill is recognised."""

    any_value: bool = True  # Whether a constant region is fill whatever its value.
    values: tuple[float, ...] = ()  # Otherwise, the values for which it is fill.
    data: tuple[float, ...] = ()  # The values for which it never is.
    lone: tuple[float, ...] = ()  # The values that are fill wherever they stand.

    def in_plane(self, plane: Array) -> Array | None:
        """Return where `plane` (..., h, w) is fill, or None if it has none."""
        fill = constant_regions(plane, _SIDE) if self.any_value or self.values else None
        if fill is not None:
            if not self.any_value:
                fill &= _among(plane, self.values)
            fill = _grown(fill & ~_among(plane, self.data), plane)
        if self.lone:
            fill = _among(plane, self.lone) | (False if fill is None else fill)
        return fill if fill is not None and fill.any() else None

    def gaps(self, planes: Array) -> Array | None:
        """Return where values are NaN, infinite, masked or fill, or None if they never are."""
        gaps, values = invalid(planes), np.ma.getdata(planes)
        fill = self.in_plane(values if gaps is None else np.where(gaps, np.nan, values))
        return gaps if fill is None else fill if gaps is None else gaps | fill


def _among(plane: Array, values: Sequence[float]) -> Array:
    matches = np.zeros(plane.shape, bool)
    for value in values:
        matches |= plane == np.float64(value)
    return matches


def _grown(fill: Array, plane: Array) -> Array:
    """Extend `fill` by the pixels of equal value that it reaches in a few steps."""
    down, across = plane[..., 1:, :] == plane[..., :-1, :], plane[..., 1:] == plane[..., :-1]
    for _ in range(_SLIVER):
        last, fill = fill, fill.copy()
        fill[..., 1:, :] |= last[..., :-1, :] & down
        fill[..., :-1, :] |= last[..., 1:, :] & down
        fill[..., 1:] |= last[..., :-1] & across
        fill[..., :-1] |= last[..., 1:] & across
    return fill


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
    """Tell whether noise surrounds the regions. A codec's blocks have nearly flat neighbours."""
    same = total = 0
    for plane, region in zip(planes, regions, strict=True):
        around = (dilated(region, 4) & ~dilated(region, 1))[:, 1:]
        same = same + int((around & (plane[:, 1:] == plane[:, :-1])).sum())
        total = total + int(around.sum())
    return same < _IN_NOISE * total


def _is_lone(value: float, planes: Sequence[Array]) -> bool:
    rows = np.concatenate([plane[::8].reshape(-1) for plane in planes], dtype=np.float64)
    rows = rows[np.isfinite(rows) & (rows != value)]
    steps = np.abs(np.diff(rows))
    if not steps.any():
        return False
    return bool(quantile(np.abs(rows - value), 0.002) > _APART * median(steps[steps > 0]))


def find_fill(planes: Sequence[Array]) -> Fill:
    """Derive the rules from one channel's windows."""
    regions_by_plane = [(plane, constant_regions(plane, _SIDE)) for plane in planes]
    pairs = [(plane, region) for plane, region in regions_by_plane if region is not None]
    if not pairs:
        zeros = sum(int(np.count_nonzero(plane[::4] == 0)) for plane in planes)
        sparse = zeros > _SCATTERED * sum(plane[::4].size for plane in planes)
        return Fill(data=(0.0,) * sparse)
    with_regions, regions = zip(*pairs, strict=True)
    constants = np.unique(np.concatenate([plane[region][::8] for plane, region in pairs]))
    any_value = len(constants) <= _MOST_VALUES or _lie_in_noise(with_regions, regions)
    if not any_value:  # Then only black and white can be told from the picture.
        ends = [np.fmin.reduce(plane, axis=None) for plane in planes]
        ends += [np.fmax.reduce(plane, axis=None) for plane in planes]
        constants = np.intersect1d(constants, [0, np.nanmin(ends), np.nanmax(ends)])
    candidates = [float(value) for value in constants if np.isfinite(value)]
    data = tuple(value for value in candidates if _is_scattered(value, with_regions, regions))
    values = tuple(value for value in candidates if value not in data)
    return Fill(
        any_value, values, data, tuple(value for value in values if _is_lone(value, planes))
    )

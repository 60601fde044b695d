"""Measures and subtracts the offsets of rows and columns in any box of an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ...._base.types import Array
from ...._sampling.sample import Sample
from ...._sampling.unmeasured import Unmeasured, as_floats
from ...._tiling.maps import Pixels
from .rows import Steps, offsets_of, strength_of

_CLEAR = 0.25  # Stripes of this share of the noise's sigma cost about 2 dB.
_LOOKED_AT = 3  # This many windows are examined for a warning.


class Offsets(NamedTuple):
    rows: Array  # (C, t, z, h)
    columns: Array  # (C, t, z, w)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.columns.nbytes


def _without_mean(planes: Array) -> tuple[Array, Array]:
    """Split planes into their mean and each plane's difference from it."""
    known = ~np.isnan(planes)
    with np.errstate(invalid="ignore"):
        mean = planes.sum(axis=0, where=known) / known.sum(axis=0, dtype=np.float32)
    return mean[None], planes - mean


def _row_offsets(strips: Sequence[Array], *, may_alternate: bool) -> Array:
    """Return the offsets (d, h) of the rows in one channel's strips (d, h, w).

    Their mean over the known pixels is 0, so that no light is lost.
    """
    steps, counts = [], sum(np.count_nonzero(strip == strip, axis=2) for strip in strips)
    for strip in strips:
        steps.append(list(map(Steps.of, _without_mean(strip) if len(strip) > 1 else [strip])))
    shared, *changes = map(Steps.joined, zip(*steps, strict=True))
    offsets = offsets_of(shared, may_alternate=may_alternate)
    offsets = offsets + sum(offsets_of(part, of_changes=True) for part in changes)
    means = np.sum(offsets * counts, axis=1) / np.maximum(np.sum(counts, axis=1), 1)
    return np.asarray(offsets - means[:, None])


@dataclass(frozen=True)
class Destriper(Unmeasured):
    """Measures and removes stripes. It spares fill and saturated values, which carry no offset."""

    levels: tuple[float, ...]
    units: tuple[float, ...]  # Values are divided by these, so that their squares fit float32.
    cell: int  # The colours in one line of a mosaic's cell share that line's offset.

    @classmethod
    def of(cls, sample: Sample) -> Self:
        unmeasured, levels = cls.in_sample(sample), tuple(map(float, sample.medians))
        units = tuple(abs(level) or 1.0 for level in levels)
        return cls(unmeasured.fills, unmeasured.ceilings, levels, units, sample.image.layout.cell)

    def measurable(self, planes: Array, c: int) -> Array:
        """Return one channel's centred and scaled values, with NaN where they are spared."""
        exact = np.result_type(planes.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            above = np.subtract(np.ma.getdata(planes), self.levels[c], dtype=exact)
            values = (above / self.units[c]).astype(np.float32)
            values[self.spared(planes, c) | (np.abs(values) > 1e12)] = np.nan
        return np.asarray(values)

    def _line_offsets(self, strips: Sequence[Array], c: int) -> Array:
        planes = [strip.reshape(-1, *strip.shape[-2:]) for strip in strips]
        # What alternates within one colour of a mosaic is a larger mosaic.
        offsets = _row_offsets(planes, may_alternate=self.cell == 1).astype(np.float64)
        return offsets.reshape(strips[0].shape[:-1]) * self.units[c]

    def offsets(self, tall: Sequence[Array], wide: Sequence[Array]) -> Offsets:
        """Measure strips of a block. The `tall` cross every row, and the `wide` every column."""
        rows, columns = [], []
        for c in range(len(self.fills)):
            down = [self.measurable(strip[c], c) for strip in tall]
            across = down if wide is tall else [self.measurable(strip[c], c) for strip in wide]
            rows.append(self._line_offsets(down, c))
            columns.append(
                self._line_offsets([np.ascontiguousarray(strip.mT) for strip in across], c)
            )
        return Offsets(self._pooled(rows, 2), self._pooled(columns, 1))

    def _pooled(self, offsets: list[Array], axis: int) -> Array:
        cells = np.reshape(offsets, (-1, self.cell, self.cell, *offsets[0].shape))
        means = np.broadcast_to(cells.mean(axis, keepdims=True), cells.shape)
        return means.reshape(len(offsets), *offsets[0].shape)

    def without(self, values: Array, offsets: Offsets) -> Array:
        """Return `values` minus the offsets. The result is float even if nothing changes."""
        result = as_floats(values)
        for c, (rows, columns) in enumerate(zip(offsets.rows, offsets.columns, strict=True)):
            if rows.any() or columns.any():
                plain, taken = np.ma.getdata(result)[c], rows[..., None] + columns[..., None, :]
                self.subtract(plain, taken, ~self.spared(values[c], c), c)
        return result

    def without_own_stripes(self, pixels: Pixels) -> Array:
        """Remove the stripes that this box shows by itself. That is enough to measure noise."""
        whole = [pixels.values]
        return self.without(pixels.values, self.offsets(whole, whole))


def _is_striped(plane: Array) -> bool:
    steps = Steps.of(plane)
    return strength_of(steps).total > _CLEAR**2 * steps.pixel_variance


def shows_stripes(sample: Sample) -> bool:
    destriper = Destriper.of(sample)
    if destriper.cell > 1:
        return False
    windows = sample.windows[:: -(-len(sample.windows) // _LOOKED_AT)]
    for c in range(0, sample.channels, -(-sample.channels // 4)):
        planes = [destriper.measurable(window[c, None, :256, :256], c) for window in windows]
        for turned in (planes, [plane.mT for plane in planes]):
            plain = (plane for plane in turned if not _is_striped(plane))
            half = -(-len(turned) // 2)  # Once this many are plain, the rest need no test.
            if len(list(islice(plain, half))) < half:
                return True
    return False

"""Measures and subtracts the offsets of rows and columns in any box of an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple, Self

import numpy as np

from ...._base.types import Array
from ...._noise.sample import Sample
from ...._noise.sparing import Sparing, as_floats
from ...._noise.stripes import Steps, offsets_of, strength_of

_CLEAR = 0.25  # Stripes of this share of the noise's sigma cost about 2 dB.
_LOOKED_AT = 3  # This many windows are examined for a warning.


class Offsets(NamedTuple):
    rows: Array  # (C, d, h)
    columns: Array  # (C, d, w)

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
class Destriper(Sparing):
    """Measures and removes stripes. It spares fill and saturated values, which carry no offset."""

    levels: tuple[float, ...]
    units: tuple[float, ...]  # Values are divided by these, so that their squares fit float32.
    step: int  # This is 2 for a mosaic, each of whose colours has its own offsets.

    @classmethod
    def of(cls, sample: Sample, is_mosaic: bool) -> Self:
        sparing, levels = cls.in_sample(sample), tuple(map(float, sample.medians))
        units = tuple(abs(level) or 1.0 for level in levels)
        return cls(sparing.fills, sparing.ceilings, levels, units, 1 + is_mosaic)

    def measurable(self, planes: Array, c: int) -> Array:
        """Return one channel's centred and scaled values, with NaN where they are spared."""
        exact = np.result_type(planes.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            above = np.subtract(np.ma.getdata(planes), self.levels[c], dtype=exact)
            values = (above / self.units[c]).astype(np.float32)
            values[self.spared(planes, c) | (np.abs(values) > 1e12)] = np.nan
        return np.asarray(values)

    def _line_offsets(self, strips: Sequence[Array], c: int) -> Array:
        offsets, step = np.zeros(strips[0].shape[:2], np.float64), self.step
        for y, x in product(range(min(step, len(offsets.T))), range(step)):
            # What alternates within one colour of a mosaic is a pattern with a pitch of 4.
            colour = [strip[:, y::step, x::step] for strip in strips]
            offsets[:, y::step] += _row_offsets(colour, may_alternate=step == 1) / step
        return offsets * self.units[c]

    def offsets(self, tall: Sequence[Array], wide: Sequence[Array]) -> Offsets:
        """Measure strips (C, d, h, w).

        The `tall` ones cross every row, and the `wide` every column.
        """
        rows, columns = [], []
        for c in range(len(self.fills)):
            down = [self.measurable(strip[c], c) for strip in tall]
            across = down if wide is tall else [self.measurable(strip[c], c) for strip in wide]
            rows.append(self._line_offsets(down, c))
            columns.append(
                self._line_offsets([np.ascontiguousarray(strip.mT) for strip in across], c)
            )
        return Offsets(np.array(rows), np.array(columns))

    def without(self, values: Array, offsets: Offsets) -> Array:
        """Return `values` minus the offsets. The result is float even if nothing changes."""
        result = as_floats(values)
        for c, (rows, columns) in enumerate(zip(offsets.rows, offsets.columns, strict=True)):
            if rows.any() or columns.any():
                plain, taken = np.ma.getdata(result)[c], rows[..., None] + columns[..., None, :]
                self.subtract(plain, taken, ~self.spared(values[c], c), c)
        return result

    def without_own_stripes(self, values: Array) -> Array:
        """Remove the stripes that this box shows by itself. That is enough to measure noise."""
        whole = [values]
        return self.without(values, self.offsets(whole, whole))


def _is_striped(plane: Array) -> bool:
    steps = Steps.of(plane)
    return strength_of(steps).total > _CLEAR**2 * steps.pixel_variance


def shows_stripes(sample: Sample) -> bool:
    destriper = Destriper.of(sample, is_mosaic=False)
    windows = sample.windows[:: -(-len(sample.windows) // _LOOKED_AT)]
    for c in range(0, sample.channels, -(-sample.channels // 4)):
        planes = [destriper.measurable(window[c, None, :256, :256], c) for window in windows]
        for turned in (planes, [plane.mT for plane in planes]):
            plain = (plane for plane in turned if not _is_striped(plane))
            half = -(-len(turned) // 2)  # Once this many are plain, the rest need no test.
            if len(list(islice(plain, half))) < half:
                return True
    return False

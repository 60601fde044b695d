"""Measures and takes off the offsets of rows and columns in any box of an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from .._base.types import Array
from .._base.values import invalid
from .._noise.ceiling import find_ceiling
from .._noise.fill import Fill
from .._noise.sample import Sample
from .._noise.stripes import Steps, offsets_of, strength_of

_CLEAR = 0.25  # of the noise's deviation; such stripes cost about 2 dB
_LOOKED_AT = 3  # windows, for a warning


class Offsets(NamedTuple):
    rows: Array  # (C, d, h)
    columns: Array  # (C, d, w)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.columns.nbytes


def _without_mean(planes: Array) -> tuple[Array, Array]:
    """What the planes share, and what each has for itself."""
    known = ~np.isnan(planes)
    with np.errstate(invalid="ignore"):
        mean = planes.sum(axis=0, where=known) / known.sum(axis=0, dtype=np.float32)
    return mean[None], planes - mean


def _of_rows(strips: Sequence[Array]) -> Array:
    """(d, h), of one channel's strips (d, h, w). Their mean over the known pixels is 0."""
    steps, counts = [], sum(np.count_nonzero(each == each, axis=2) for each in strips)
    for strip in strips:
        steps.append(list(map(Steps.of, _without_mean(strip) if len(strip) > 1 else [strip])))
    shared, *changes = map(Steps.joined, zip(*steps, strict=True))
    offsets = offsets_of(shared) + sum(offsets_of(each, of_changes=True) for each in changes)
    means = np.sum(offsets * counts, axis=1) / np.maximum(np.sum(counts, axis=1), 1)
    return np.asarray(offsets - means[:, None])


@dataclass(frozen=True)
class Destriper:
    """Knows, for each channel, which values carry no offset: fill, and saturated ones."""

    fills: tuple[Fill, ...]
    ceilings: tuple[float | None, ...]
    levels: tuple[float, ...]
    units: tuple[float, ...]  # so that squares fit float32
    step: int  # 2 for a mosaic, each of whose colours has its own offsets

    @classmethod
    def of(cls, sample: Sample, is_mosaic: bool) -> Self:
        channels = [[each[c] for each in sample.windows] for c in range(sample.channels)]
        levels = tuple(map(float, sample.medians))
        units = tuple(abs(level) or 1.0 for level in levels)
        return cls(sample.fills, tuple(map(find_ceiling, channels)), levels, units, 1 + is_mosaic)

    def _spared(self, planes: Array, c: int) -> Array:
        values, gaps = np.ma.getdata(planes), invalid(planes)
        spared = np.zeros(planes.shape, bool) if gaps is None else gaps.copy()
        fill = self.fills[c].in_plane(values if gaps is None else np.where(gaps, np.nan, values))
        if fill is not None:
            spared |= fill
        if (ceiling := self.ceilings[c]) is not None:
            spared |= values == np.float64(ceiling)
        return spared

    def known(self, planes: Array, c: int) -> Array:
        exact = np.result_type(planes.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            above = np.subtract(np.ma.getdata(planes), self.levels[c], dtype=exact)
            values = (above / self.units[c]).astype(np.float32)
            values[self._spared(planes, c) | (np.abs(values) > 1e12)] = np.nan
        return np.asarray(values)

    def _of_lines(self, strips: Sequence[Array], c: int) -> Array:
        found, step = np.zeros(strips[0].shape[:2], np.float64), self.step
        for y, x in product(range(min(step, len(found.T))), range(step)):
            found[:, y::step] += _of_rows([each[:, y::step, x::step] for each in strips]) / step
        return found * self.units[c]

    def offsets(self, tall: Sequence[Array], wide: Sequence[Array]) -> Offsets:
        """From strips (C, d, h, w) that have all rows, and others that have all columns."""
        rows, columns = [], []
        for c in range(len(self.fills)):
            down = [self.known(each[c], c) for each in tall]
            across = down if wide is tall else [self.known(each[c], c) for each in wide]
            rows.append(self._of_lines(down, c))
            columns.append(self._of_lines([np.ascontiguousarray(each.mT) for each in across], c))
        return Offsets(np.array(rows), np.array(columns))

    def without(self, values: Array, offsets: Offsets) -> Array:
        """As floats, whether or not anything changes."""
        result = values.astype(np.result_type(values.dtype, np.float32), order="C")
        for c, (rows, columns) in enumerate(zip(offsets.rows, offsets.columns, strict=True)):
            if rows.any() or columns.any():
                plain, taken = np.ma.getdata(result)[c], rows[..., None] + columns[:, None]
                if (ceiling := self.ceilings[c]) is not None:
                    taken = np.where(plain < ceiling, np.maximum(taken, plain - ceiling), taken)
                np.subtract(
                    plain, taken, plain, where=~self._spared(values[c], c), casting="unsafe"
                )
        return result

    def on_its_own(self, values: Array) -> Array:
        """Without the stripes that this box shows by itself, which is enough to measure noise."""
        whole = [values]
        return self.without(values, self.offsets(whole, whole))


def shows_stripes(sample: Sample) -> bool:
    destriper = Destriper.of(sample, is_mosaic=False)
    windows = sample.windows[:: -(-len(sample.windows) // _LOOKED_AT)]
    for c in range(0, sample.channels, -(-sample.channels // 4)):
        planes = [destriper.known(each[c, None, :256, :256], c) for each in windows]
        for turned in (planes, [each.mT for each in planes]):
            found = (Steps.of(each) for each in turned)
            clear = [strength_of(each).total > _CLEAR**2 * each.pixel_variance for each in found]
            if 2 * sum(clear) > len(clear):
                return True
    return False

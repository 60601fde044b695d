"""Measures and subtracts the offsets of rows and columns, before any other stage sees the image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NamedTuple, Self

import numpy as np

from ...._base.advice import Offer, minor, warn
from ...._base.boxes import Array, Box, plane_groups, span
from ...._sampling.fill import FILL_REACH
from ...._sampling.sample import Sample
from ...._sampling.unmeasured import Unmeasured, as_floats
from ...._tiling.blocks import StatKey
from ...._tiling.planes import Pixels
from ...stage import Chain, Findings, Piece, ReadValues, Stage
from .rows import Steps, offsets_of, strength_of

_CLEAR = 0.25  # Stripes of this share of the noise's sigma cost about 2 dB.
_LOOKED_AT = 3  # This many windows are examined for a warning.
_GROUP = 32  # The mean of this many planes tells fixed offsets from those that change.
_STRIPS, _STRIP_WIDTH = 6, 128  # Only these strips are read of a long row.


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


def shows_stripes(sample: Sample) -> bool:
    destriper = Destriper.of(sample)
    if destriper.cell > 1:
        return False
    windows = sample.windows[:: -(-len(sample.windows) // _LOOKED_AT)]
    for c in range(0, sample.channels, -(-sample.channels // 4)):
        planes = [destriper.measurable(window[c, None, :256, :256], c) for window in windows]
        for turned in (planes, [plane.mT for plane in planes]):
            steps = map(Steps.of, turned)
            plain = (e for e in steps if not strength_of(e).total > _CLEAR**2 * e.pixel_variance)
            half = -(-len(turned) // 2)  # Once this many are plain, the rest need no test.
            if len(list(islice(plain, half))) < half:
                return True
    return False


def _strips(length: int) -> list[range]:
    if length <= _STRIPS * _STRIP_WIDTH:
        return [range(length)]
    starts = np.linspace(0, length - _STRIP_WIDTH, _STRIPS).astype(int) // 2 * 2
    return [span(start, _STRIP_WIDTH) for start in starts.tolist()]


def _tall_and_wide(region: Box) -> tuple[list[Box], list[Box]]:
    """Return the strips that cross every row, and those that cross every column."""
    tall = [region.replace(x=columns) for columns in _strips(len(region.x))]
    return tall, [region.replace(y=rows) for rows in _strips(len(region.y))]


@dataclass(frozen=True, eq=False)
class Stripes(Stage):
    destriper: Destriper
    is_correction = True

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options = findings.sample, findings.options
        if options.remove_stripes:
            destriper = Destriper.of(sample)
            findings.sample = sample.changed("without stripes", destriper.without_own_stripes)
            return cls(destriper)
        if options.sigma is None and shows_stripes(sample):
            problem = (
                "Whole rows or columns have offsets. Such stripes stay, and more noise with them."
            )
            warn(minor(problem, Offer("remove_stripes", True), " to take them off."))
        return None

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(FILL_REACH)

    def statistics(self, box: Box, image: Box) -> dict[StatKey, list[Box]]:
        # The frames of a time-lapse of volumes each have their own groups, which are soon dropped.
        is_large = (len(image.t) > 1) != (len(image.z) > 1)
        return {
            self.key(region, is_large=is_large): [*dict.fromkeys(chain(*_tall_and_wide(region)))]
            for region in plane_groups(box, image, _GROUP)
        }

    def measure(self, key: StatKey, read: ReadValues, piece: Piece, later: Chain) -> Offsets:
        tall, wide = _tall_and_wide(key.region)
        strips = {box: read(box) for box in dict.fromkeys(tall + wide)}
        tall_strips = [strips[box] for box in tall]
        wide_strips = tall_strips if wide == tall else [strips[box] for box in wide]
        offsets = self.destriper.offsets(tall_strips, wide_strips)
        piece.runner.advance(1)
        return offsets

    def forward(self, piece: Piece) -> Piece:
        *planes, height, width = len(self.destriper.fills), *piece.box.shape
        offsets = Offsets(np.empty((*planes, height)), np.empty((*planes, width)))
        for key in self.statistics(piece.box, piece.image):
            (rows, columns), both = piece.stats[key], key.region.cut_to(piece.box)
            (_, *source, y, x), (_, *place, _, _) = map(both.inside, (key.region, piece.box))
            offsets.rows[:, *place] = rows[:, *source, y]
            offsets.columns[:, *place] = columns[:, *source, x]
        return replace(piece, values=self.destriper.without(piece.values, offsets))

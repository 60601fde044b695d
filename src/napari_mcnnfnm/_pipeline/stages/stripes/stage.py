"""Subtracts the offsets of rows and columns, before any other stage sees the image."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ...._base.advice import MINOR, Advice, Offer
from ...._base.boxes import Box, groups_around, span
from ...._base.types import Array
from ...._noise.estimate import is_mosaic
from ...._noise.sample import Sample
from ...options import Options
from ...piece import Context, Piece
from ...stage import BlockStage, Findings
from .offsets import Destriper, Offsets, shows_stripes

_GROUP = 32  # The mean of this many planes tells fixed offsets from those that change.
_STRIPS, _STRIP_WIDTH = 6, 128  # Only these strips are read of a long row.


def _strips(length: int) -> list[range]:
    if length <= _STRIPS * _STRIP_WIDTH:
        return [range(length)]
    starts = np.linspace(0, length - _STRIP_WIDTH, _STRIPS).astype(int) // 2 * 2
    return [span(start, _STRIP_WIDTH) for start in starts.tolist()]


def _tall_and_wide(region: Box) -> tuple[list[Box], list[Box]]:
    """Return the strips that cross every row, and those that cross every column."""
    tall = [region.replace(x=columns) for columns in _strips(len(region.x))]
    return tall, [region.replace(y=rows) for rows in _strips(len(region.y))]


@dataclass(frozen=True)
class Stripes(BlockStage):
    destriper: Destriper
    is_correction = True

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if not (options.remove_stripes and options.strength):
            return None
        return cls(Destriper.of(sample, is_mosaic(sample)))

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.transformed(
            "without stripes", lambda pixels: self.destriper.without_own_stripes(pixels.values)
        )

    @classmethod
    def advise(cls, sample: Sample, options: Options, findings: Findings) -> Iterator[Advice]:
        is_wanted = options.strength and options.sigma is None and not options.remove_stripes
        if is_wanted and not findings.is_mosaic and shows_stripes(sample):
            yield Advice(
                MINOR,
                "Whole rows or columns have offsets. Such stripes stay, and more noise with them. "
                "Give ",
                Offer("remove_stripes", True),
                " to take them off.",
            )

    def forward_reads(self, box: Box) -> Box:
        return box.grown(self.destriper.reach)

    def stat_regions(self, box: Box, image: Box) -> list[Box]:
        groups = groups_around(box.z, len(image.z), _GROUP)
        return [image.replace(t=span(t), z=planes) for t, planes in product(box.t, groups)]

    def stat_windows(self, region: Box) -> list[Box]:
        tall, wide = _tall_and_wide(region)
        return list(dict.fromkeys(tall + wide))

    def compute_stats(self, region: Box, read: Callable[[Box], Array], context: Context) -> Offsets:
        tall, wide = _tall_and_wide(region)
        strips = {box: read(box).reshape(-1, *box.shape[-3:]) for box in self.stat_windows(region)}
        tall_strips = [strips[box] for box in tall]
        wide_strips = tall_strips if wide == tall else [strips[box] for box in wide]
        offsets = self.destriper.offsets(tall_strips, wide_strips)
        context.advance(1)
        return offsets

    def forward(self, piece: Piece, box: Box) -> Piece:
        *planes, height, width = len(self.destriper.fills), *piece.box.shape
        offsets = Offsets(np.empty((*planes, height)), np.empty((*planes, width)))
        for region in self.stat_regions(piece.box, piece.image):
            rows, columns = piece.stats[self.cache_key(region)]
            both = region.cut_to(piece.box)
            *_, z, y, x = both.inside(region)
            _, *place, _, _ = both.inside(piece.box)
            for out, lines in zip(offsets, (rows[:, z, y], columns[:, z, x]), strict=True):
                out[:, *place] = lines.reshape(out[:, *place].shape)
        return replace(piece, values=self.destriper.without(piece.values, offsets))

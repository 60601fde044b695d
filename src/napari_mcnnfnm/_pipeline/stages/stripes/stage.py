"""Subtracts the offsets of rows and columns, before any other stage sees the image."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np

from ...._base.advice import Offer, minor, warn
from ...._base.boxes import Box, plane_groups, span
from ...._sampling.fill import FILL_REACH
from ...._tiling.blocks import StatKey
from ...piece import Piece
from ...stage import Chain, Findings, ReadValues, Stage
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

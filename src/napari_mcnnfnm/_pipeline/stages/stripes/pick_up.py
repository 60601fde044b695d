"""Subtracts electrical pick-up, before the offsets of rows and columns are measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from ...._base.advice import MINOR, Advice, Offer
from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.pick_up import REACH, SIDE, Pairs, Wave, pick_up_of, waves_in
from ...._noise.sample import Sample
from ...._noise.sparing import as_floats
from ...options import Options
from ...piece import Piece
from ...stage import BlockStage, Findings
from .offsets import Destriper

_WINDOWS = 8  # This many windows are examined.
_WARNED_CHANNELS = 4  # For a warning, only this many channels are.


def _waves(sample: Sample, destriper: Destriper, channels: range) -> dict[int, tuple[Wave, ...]]:
    """Return the pick-up of those `channels` that have any."""
    stack, windows = sample.image.layout.stack, sample.windows
    pixels = _WINDOWS * windows[0][0].size

    def cropped(window: Array, c: int) -> Array:
        return destriper.measurable(window[c, :SIDE, :SIDE], c)

    @cache
    def pairs() -> Pairs:
        return sample.pairs(max(k for k, n in enumerate(stack) if n > 1), 1, pixels)

    def neighbours(c: int) -> Pairs:
        return [(cropped(first, c), cropped(second, c)) for first, second in pairs()]

    some = windows[:: max(len(windows) // _WINDOWS, 1)]
    found = {
        c: waves_in([cropped(each, c) for each in some], partial(neighbours, c)) for c in channels
    }
    return {c: waves for c, waves in found.items() if waves}


@dataclass(frozen=True)
class PickUp(BlockStage):
    destriper: Destriper
    waves: dict[int, tuple[Wave, ...]]
    is_correction = True

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if not (options.remove_stripes and options.strength) or findings.layout.plane_count < 2:
            return None
        destriper = Destriper.of(sample, is_mosaic=False)
        waves = _waves(sample, destriper, range(sample.channels))
        return cls(destriper, waves) if waves else None

    @classmethod
    def advise(cls, sample: Sample, options: Options, findings: Findings) -> Iterator[Advice]:
        is_wanted = options.strength and options.sigma is None and not options.remove_stripes
        if not is_wanted or sample.image.layout.plane_count < 2:
            return
        channels = range(0, sample.channels, -(-sample.channels // _WARNED_CHANNELS))
        if _waves(sample, Destriper.of(sample, is_mosaic=False), channels):
            yield Advice(
                MINOR,
                "Waves with a new phase in each frame cover the field, as electrical pick-up does. "
                "They stay, and more noise with them. Give ",
                Offer("remove_stripes", True),
                " to take them off.",
            )

    def _without(self, values: Array, box: Box | None = None) -> Array:
        rows, columns = box[-2:] if box else map(range, values.shape[-2:])
        result = as_floats(values)
        for c, waves in self.waves.items():
            planes = self.destriper.measurable(values[c], c)
            taken = pick_up_of(planes, waves, rows, columns) * np.float64(self.destriper.units[c])
            self.destriper.subtract(np.ma.getdata(result)[c], taken, ~np.isnan(planes), c)
        return result

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.transformed("without pick-up", lambda pixels: self._without(pixels.values))

    def forward_reads(self, box: Box) -> Box:
        return box.grown(REACH + self.destriper.reach)

    def forward(self, piece: Piece, box: Box) -> Piece:
        return replace(piece, values=self._without(piece.values, piece.box))

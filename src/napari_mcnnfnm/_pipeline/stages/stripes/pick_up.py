"""Subtracts electrical pick-up, before the offsets of rows and columns are measured."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from ...._base.advice import MINOR, Offer, warn
from ...._base.boxes import Box
from ...._base.types import Array
from ...._sampling.sample import Sample
from ...._sampling.unmeasured import as_floats
from ...piece import Piece
from ...stage import Findings, Stage
from .offsets import Destriper
from .waves import REACH, SIDE, Pairs, Wave, pick_up_of, waves_in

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
class PickUp(Stage):
    destriper: Destriper
    waves: dict[int, tuple[Wave, ...]]
    is_correction = True

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options = findings.sample, findings.options
        if findings.layout.plane_count < 2 or not (options.remove_stripes or options.sigma is None):
            return None
        step = 1 if options.remove_stripes else -(-sample.channels // _WARNED_CHANNELS)
        destriper = Destriper.of(sample)
        waves = _waves(sample, destriper, range(0, sample.channels, step))
        if waves and options.remove_stripes:
            stage = cls(destriper, waves)
            findings.sample = sample.changed("no pick-up", lambda each: stage._without(each.values))
            return stage
        if waves:
            warn(
                MINOR,
                "Waves with a new phase in each frame cover the field, as electrical pick-up does. "
                "They stay, and more noise with them. Give ",
                Offer("remove_stripes", True),
                " to take them off.",
            )
        return None

    def _without(self, values: Array, box: Box | None = None) -> Array:
        rows, columns = box[-2:] if box else map(range, values.shape[-2:])
        result = as_floats(values)
        for c, waves in self.waves.items():
            planes = self.destriper.measurable(values[c], c)
            taken = pick_up_of(planes, waves, rows, columns) * np.float64(self.destriper.units[c])
            self.destriper.subtract(np.ma.getdata(result)[c], taken, ~np.isnan(planes), c)
        return result

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(REACH + self.destriper.reach)

    def forward(self, piece: Piece) -> Piece:
        return replace(piece, values=self._without(piece.values, piece.box))

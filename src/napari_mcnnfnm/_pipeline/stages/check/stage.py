"""The stage that gives back waves, such as a faint grating, which stand out of the removed part."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._core.pixels import mixed
from ...._noise.power import Power
from ...piece import Piece, Result
from ...stage import Chain, Findings, Stage
from .excess import waves_in
from .windows import Windows

FALSE_ALARMS = 2e-7  # This is per pixel and test.
_SIDE = 64


def _check(powers: tuple[Power, ...], windows: Array) -> Iterator[tuple[int, Array]]:
    found: dict[int, Array] = {}
    for c, power in enumerate(powers):
        for (z, k), waves in waves_in(windows[c], power, FALSE_ALARMS):
            found.setdefault(k, np.zeros_like(windows[:, :, k]))[c, z] = waves
    yield from sorted(found.items())


@dataclass(frozen=True, eq=False)
class KeepWaves(Stage):
    """What a background removes is checked by its own stage, which has all frames or bands."""

    windows: Windows

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        return cls(Windows(_SIDE, findings.options.recipes.wave_overlap))

    def backward_reads(self, target: Box) -> Box:
        return self.windows.over(target)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        if piece.backgrounds:
            return later.run(piece, target)
        wide = self.backward_reads(target).cut_to(piece.image)
        channels = piece.channels(target.z.start)
        result, channel_set = later.run(piece, wide), piece.channel_set
        mixing = channel_set.whitening / piece.noise_unit
        check = partial(_check, channel_set.powers or tuple(channel.power for channel in channels))

        def read(box: Box) -> Array:
            return mixed(mixing, box.part_of(result.removed, wide))

        found = self.windows.check(target, piece, read, len(channels), check)
        for _, waves in found.windows:
            waves[:] = mixed(np.linalg.inv(mixing), waves)
        found.add_to(result.removed, wide, -1)
        return result.cut(target.inside(wide))

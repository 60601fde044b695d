"""The stage that tests what the passes removed, and gives back what stands out of the noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.power import Power
from ...piece import Piece, Result
from ...stage import Chain, Findings, Stage
from .excess import Check, alone
from .windows import Windows

FALSE_ALARMS = 2e-7  # This is per pixel and test. For the smallest blob, it is 5.2 standard errors.
_WINDOWS, _LEVELS = Windows(side=64, overlap=8), 4  # More overlap would cost over 3% of the time.


def _pooled(coefficients: Array, probability: float, *, is_deep: bool) -> Array:
    """Test coefficients (C, d, ...) alone, and summed over the channels and over three planes."""
    found = alone(coefficients, probability)
    if len(coefficients) > 1:
        found |= alone(coefficients.sum(axis=0), probability, len(coefficients))
    if is_deep:
        sums = coefficients.copy()
        sums[:, 1:] += coefficients[:, :-1]
        sums[:, :-1] += coefficients[:, 1:]
        found |= alone(sums, probability, 3)
    return found


@dataclass(frozen=True)
class CheckRemoved(Stage):
    """Keeps one promise: what is removed looks like the noise.

    What a background removes is checked by the stage that fits it, which has all its frames or
    bands at hand.
    """

    is_deep: bool  # Whether the passes blend planes.
    strength: float

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        return cls(findings.stack is not None, findings.options.strength)

    def backward_reads(self, target: Box) -> Box:
        # Blobs pool the neighbouring planes, and waves pool what blobs have left of them.
        return _WINDOWS.over(target).grown(0, 2 * self.is_deep)

    def _check(self, powers: list[Power], windows: Array) -> Iterator[tuple[int, Array]]:
        """Check the channels together if their noise is white, and so independent."""
        are_white = all(power.variances is None for power in powers)
        groups = [windows] if are_white else np.split(windows, len(windows))
        test = partial(_pooled, is_deep=self.is_deep)
        parts = [
            Check(power, FALSE_ALARMS, _LEVELS, test).excess(group)
            for power, group in zip(powers, groups, strict=False)
        ]
        if any(part is not None for part in parts):
            excess = np.concatenate([0 * groups[0] if part is None else part for part in parts])
            for k in np.flatnonzero(excess.any(axis=(0, 1, 3, 4))).tolist():
                yield k, excess[:, :, k]

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        if piece.backgrounds:
            return later.run(piece, target)
        wide = self.backward_reads(target).cut_to(piece.image)
        result, unit = (
            later.run(piece, wide),
            max(self.strength, 1),
        )  # More strength, more is noise.

        def read(box: Box) -> Array:
            removed = box.part_of(result.removed, wide)
            return removed if unit == 1 else removed / np.float32(unit)

        powers = [piece.treatment.channels[c].power for c in piece.channel_set.channels]
        given_back = _WINDOWS.check(
            target.replace(z=wide.z),
            piece.image,
            len(powers),
            read,
            partial(self._check, powers),
            piece.runner,
        )

        given_back.add_to(result.removed, wide, -unit)
        return result.cut(target.inside(wide))

"""Keeps what happens in one frame in that frame, where patches are many planes deep.

Such patches spread a flash over all their planes. Wherever a plane differs from its neighbour by
more than noise can, the planes around it get back the smooth part of what was taken from them.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._tiling.filters import dilated, gaussian
from .stage import Case, Removal, SetPiece, Stage

# Chosen on simulated flashes over a still texture, and on FMD's repeats.
_SEEK, _BLUR = gaussian(1.6), gaussian(1.5)
_LEAST, _RADIUS = 6.0, 3  # standard errors; pixels around those that exceed them
_PLANES = 6  # before and behind, which is less than such patches read
_REACH = len(_SEEK) // 2 + _RADIUS + len(_BLUR) // 2


def _give_back(before: Array, front: int, removed: Array, noises: Sequence[float]) -> None:
    """Lessen `removed` (C, d, h, w), which begins at the plane `front` of the deeper `before`."""
    error = np.sqrt(2) * np.sum(_SEEK**2)
    for planes, taken, noise in zip(before, removed, noises, strict=True):
        steps = np.abs(np.diff(smooth(planes, _SEEK), axis=0)) > _LEAST * error * noise
        spans = (steps[max(z - _PLANES, 0) : z + _PLANES] for z in range(front, front + len(taken)))
        if steps.any():
            changed = np.array([span.any(axis=0) for span in spans])
            taken -= smooth(taken * dilated(changed, _RADIUS), _BLUR)


class Events(Stage[SetPiece, Removal]):
    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls() if case.along and case.along.is_still else None

    def wants(self, target: Box) -> Box:
        return target.grown(_REACH)

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        def removed(box: Box) -> Array:
            around = self.wants(box).cut_to(piece.image)
            deeper, taken = around.grown(0, _PLANES).cut_to(piece.image), inner.removed(around)
            noises = [each.coarse_noise for each in piece.channels(box.front)]
            _give_back(inner.before(deeper), around.front - deeper.front, taken, noises)
            return np.asarray(taken[box.inside(around)])

        return inner._replace(removed=removed)

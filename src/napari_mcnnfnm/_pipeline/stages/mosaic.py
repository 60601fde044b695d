"""A raw camera mosaic is four images, one per place in its 2 x 2 cell, and so four channels."""

from dataclasses import replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._noise.parts import Noise
from ..._noise.patterns import cells
from ..._noise.sample import Sample
from .stage import Case, Finished, Piece, Stage


def as_channels(sample: Sample, noise: Noise) -> tuple[Sample, Noise]:
    windows = [cells(window[0]) for window in sample.windows]
    return sample.with_windows(windows), replace(noise, channels=noise.channels * 4)


def _split(planes: Array) -> Array:
    """(4, d, h / 2, w / 2) of (d, h, w). An odd side gets its colour's last line once more."""
    for axis in (1, 2):
        if (length := planes.shape[axis]) % 2:
            planes = planes.take([*range(length), length - 2], axis)
    stack = np.ma.stack if np.ma.isMaskedArray(planes) else np.stack
    return stack([planes[:, y::2, x::2] for y in range(2) for x in range(2)])


def _woven(channels: Array) -> Array:
    _, depth, height, width = channels.shape
    cell = channels.reshape(2, 2, depth, height, width)
    return cell.transpose(2, 3, 0, 4, 1).reshape(1, depth, 2 * height, 2 * width)


class Mosaic(Stage[Piece, Finished]):
    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls() if case.is_mosaic else None

    def wants(self, target: Box) -> Box:
        return target.halved()

    def takes(self, handed_on: Box) -> Box:
        return handed_on.doubled()

    def way_in(self, piece: Piece) -> Piece:
        box, image = piece.box.halved(), piece.image.halved()
        return replace(piece, values=_split(piece.values[0]), box=box, image=image)

    def way_out(self, piece: Piece, target: Box, inner: Finished) -> Finished:
        index = target.inside(target.halved().doubled())
        replaced = None if inner.replaced is None else _woven(inner.replaced)[index]
        return Finished(_woven(inner.values)[index], replaced)

"""A raw camera mosaic is four images, one per place in its 2 x 2 cell, and so four channels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._base.boxes import Box
from .._base.types import Array, DType
from .._noise.parts import Noise
from .._noise.patterns import cells
from .._noise.sample import Sample
from .._tiling.blocks import Block, PlaneSurvey
from .._tiling.runner import Runner
from .block import BlockDenoiser
from .channels import Treatment


def as_channels(sample: Sample, noise: Noise) -> tuple[Sample, Noise]:
    windows = [cells(window[0]) for window in sample.windows]
    return sample.with_windows(windows), replace(noise, channels=noise.channels * 4)


def split(planes: Array) -> Array:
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


@dataclass(frozen=True)
class MosaicDenoiser:
    channels: BlockDenoiser
    image: Box

    @property
    def dtype(self) -> DType:
        return self.channels.dtype

    @property
    def survey(self) -> PlaneSurvey | None:
        return self.channels.survey

    def reads(self, target: Box) -> Box:
        return self.channels.reads(target.halved()).doubled().cut_to(self.image)

    def __call__(
        self,
        data: Array,
        target: Box,
        notes: Mapping[int, Treatment],
        runner: Runner,
        advance: Callable[[float], None],
    ) -> Block:
        half = target.halved()
        values, hot = self.channels.with_hot_pixels(split(data[0]), half, notes, runner, advance)
        index = target.inside(half.doubled())
        return Block(_woven(values)[index], 0 if hot is None else int(_woven(hot)[index].sum()))

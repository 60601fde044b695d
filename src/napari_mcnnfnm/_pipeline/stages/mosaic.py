"""A raw camera mosaic holds four images, one per place in its 2 x 2 cell. They become channels."""

from dataclasses import replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._noise.estimate import is_mosaic
from ..._noise.parts import Noise
from ..._noise.patterns import cells
from ..._noise.sample import Sample
from ..options import Options
from ..piece import Piece, Result
from ..stage import BlockStage, Findings, Stage


def noise_of_colours(noise: Noise, mosaic: bool) -> Noise:
    """Return the noise of the channels that are denoised. A mosaic's four share one model."""
    return replace(noise, channels=noise.channels * 4) if mosaic else noise


def _split(planes: Array) -> Array:
    """Turn (..., h, w) into (4, ..., h / 2, w / 2). An odd side repeats one colour's last line."""
    for axis in (-2, -1):
        if (length := planes.shape[axis]) % 2:
            planes = planes.take([*range(length), length - 2], axis)
    stack = np.ma.stack if np.ma.isMaskedArray(planes) else np.stack
    return stack([planes[..., y::2, x::2] for y in range(2) for x in range(2)])


def _interleaved(channels: Array) -> Array:
    """Put four channels back into one mosaic, which undoes `_split`."""
    _, *planes, height, width = channels.shape
    cell = channels.reshape(2, 2, -1, height, width)
    return cell.transpose(2, 3, 0, 4, 1).reshape(1, *planes, 2 * height, 2 * width)


class FindMosaic(Stage):
    """Recognises a mosaic early, because the stages that read whole planes must know of it."""

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        noise = findings.noise
        could_be = noise.noisy_channels and not noise.spectra and not findings.layout.alpha
        return cls() if could_be and is_mosaic(sample) else None

    def update(self, findings: Findings) -> Findings:
        return replace(findings, is_mosaic=True)


class Mosaic(BlockStage):
    is_correction = True  # It changes nothing, but hot pixels are sought in its colours.

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        return cls() if findings.is_mosaic else None

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.with_windows([cells(window[0]) for window in sample.windows])

    def backward_reads(self, target: Box) -> Box:
        return target.halved()

    def forward_reads(self, box: Box) -> Box:
        return box.doubled()

    def image_after(self, image: Box) -> Box:
        return image.halved()

    def forward(self, piece: Piece, box: Box) -> Piece:
        values, flags = Result(piece.values, piece.flags).map(lambda planes: _split(planes[0]))
        return replace(
            piece, values=values, flags=flags, maps={}, box=box, image=piece.image.halved()
        )

    def backward(self, piece: Piece, target: Box, result: Result) -> Result:
        index = target.inside(target.halved().doubled())
        return result.map(lambda channels: _interleaved(channels)[index])

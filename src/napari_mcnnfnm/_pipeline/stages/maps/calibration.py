"""Corrects each pixel's gain and offset to the chip's mean, before any other stage sees it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.parts import ChannelNoise
from ...._noise.sample import Sample
from ...._noise.sparing import Sparing, as_floats
from ...._tiling.maps import Maps, PixelMap, without_repeats
from ...._tiling.planes import Planes
from ...options import Options
from ...piece import Piece
from ...stage import BlockStage, Findings
from .noisy_pixels import EXCESS


@dataclass(frozen=True)
class Calibration(BlockStage):
    channels: tuple[ChannelNoise, ...]  # These describe the mean chip.
    sparing: Sparing
    has_noisy_pixels: bool
    is_correction = True

    @classmethod
    def maps(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        noise, layout = options.given_noise(), image.layout
        if noise is None or noise.maps is None:
            return {}
        if noise.maps.size != layout.size:
            raise ValueError(
                f"The camera's maps have the shape {noise.maps.size}, but the image's planes have "
                f"{layout.size}. Calibrate with the same region and binning, or crop the maps."
            )
        picture = dict(zip(layout.other_axes[-2:], (1, 2), strict=True))
        channels: dict[Any, int] = {layout.channel_axis: 0}
        return {
            name: PixelMap(values, picture | (channels if len(values) > 1 else {}))
            for name, values in noise.maps.arrays.items()
        }

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        noise = options.given_noise()
        if noise is None or noise.maps is None or not options.strength:
            return None
        channels = noise.for_channels(sample.channels).channels
        return cls(channels, Sparing.in_sample(sample), "read_noise" in noise.maps.arrays)

    def _corrected(self, values: Array, maps: Maps) -> Array:
        result = as_floats(values)
        for c, channel in enumerate(self.channels):
            planes, gain, offset = np.ma.getdata(result)[c], channel.slope, channel.stabiliser.knee
            own_gain = without_repeats(maps["gain"][c]) if "gain" in maps else gain
            own_offset = without_repeats(maps["offset"][c]) if "offset" in maps else offset
            with np.errstate(invalid="ignore", over="ignore"):
                taken = (planes - own_offset) * (1 - gain / own_gain) + (own_offset - offset)
                self.sparing.subtract(planes, taken, ~self.sparing.spared(values[c], c), c)
        return result

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.transformed("calibrated", lambda pixels: self._corrected(*pixels))

    def update(self, findings: Findings) -> Findings:
        return replace(findings, has_noisy_pixels=self.has_noisy_pixels)

    def forward_reads(self, box: Box) -> Box:
        return box.grown(self.sparing.reach)

    def forward(self, piece: Piece, box: Box) -> Piece:
        maps = {}
        if (read_noise := piece.maps.get("read_noise")) is not None:
            excess = [
                (np.square(channel.slope * without_repeats(electrons)) - channel.floor)
                / channel.stabiliser.base**2
                for channel, electrons in zip(self.channels, read_noise, strict=True)
            ]
            maps[EXCESS] = np.broadcast_to(np.maximum(excess, 0), read_noise.shape)
        return replace(piece, values=self._corrected(piece.values, piece.maps), maps=maps)

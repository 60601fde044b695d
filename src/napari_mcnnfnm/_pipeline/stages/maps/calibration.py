"""Corrects each pixel's gain and offset to the chip's mean, before any other stage sees it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.parts import ChannelNoise
from ...._sampling.fill import FILL_REACH
from ...._sampling.unmeasured import Unmeasured, as_floats
from ...._tiling.maps import Maps, PixelMap, without_repeats
from ...._tiling.planes import Planes
from ...options import Options
from ...piece import Piece
from ...stage import Findings, Stage
from .noisy_pixels import EXCESS


@dataclass(frozen=True, eq=False)
class Calibration(Stage):
    channels: tuple[ChannelNoise, ...]  # These describe the mean chip.
    unmeasured: Unmeasured
    is_correction = True

    @classmethod
    def prepare(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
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
    def fit(cls, findings: Findings) -> Self | None:
        sample, noise = findings.sample, findings.options.given_noise()
        if noise is None or noise.maps is None:
            return None
        stage = cls(noise.for_channels(sample.channels).channels, Unmeasured.in_sample(sample))
        findings.sample = sample.changed("calibrated", lambda pixels: stage._corrected(*pixels))
        return stage

    def _corrected(self, values: Array, maps: Maps) -> Array:
        result = as_floats(values)
        for c, channel in enumerate(self.channels):
            planes, gain, offset = np.ma.getdata(result)[c], channel.slope, channel.stabiliser.knee
            own_gain = without_repeats(maps["gain"][c]) if "gain" in maps else gain
            own_offset = without_repeats(maps["offset"][c]) if "offset" in maps else offset
            with np.errstate(invalid="ignore", over="ignore"):
                taken = (planes - own_offset) * (1 - gain / own_gain) + (own_offset - offset)
                self.unmeasured.subtract(planes, taken, ~self.unmeasured.spared(values[c], c), c)
        return result

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(FILL_REACH)

    def forward(self, piece: Piece) -> Piece:
        maps = {}
        if (read_noise := piece.maps.get("read_noise")) is not None:
            excess = [
                (np.square(channel.slope * without_repeats(electrons)) - channel.floor)
                / channel.stabiliser.base**2
                for channel, electrons in zip(self.channels, read_noise, strict=True)
            ]
            maps[EXCESS] = np.broadcast_to(np.maximum(excess, 0), read_noise.shape)
        return replace(piece, values=self._corrected(piece.values, piece.maps), maps=maps)

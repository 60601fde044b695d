"""The stages for single pixels that a map shows to differ in their gain, offset or noise.

The passes assume one noise level, and would take such a pixel's noise for detail.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._base.boxes import Array, Box
from ...._core.pixels import smooth
from ...._noise.parts import ChannelNoise
from ...._sampling.fill import FILL_REACH
from ...._sampling.unmeasured import Unmeasured, as_floats
from ...._tiling.filters import gaussian
from ...._tiling.planes import Maps, PixelMap, Planes, without_repeats
from ...channels import ChannelModel, Units
from ...options import Options
from ...stage import Findings, Piece, Stage
from .equaliser import SIGMA

# This map holds each pixel's variance beyond the model's, relative to the model's least.
EXCESS = "excess"
_NEAR = gaussian(0.8)
_FARTHEST = 4.0  # What stands out by more than this many of a pixel's own sigmas is no noise.


def _pull(channel: ChannelModel, planes: Array, excess: Array) -> Array:
    """Return what to subtract from the planes, so that their noise is about the model's."""
    units, gaps, own = Units.of(channel), channel.gaps(planes), _NEAR[len(_NEAR) // 2] ** 2
    values, weights = units.scaled(planes), 1 / (1 + excess.astype(np.float32))
    if channel.ceiling is not None:
        weights[np.ma.getdata(planes) == np.float64(channel.ceiling)] = 0
    if gaps is not None:
        values[gaps] = weights[gaps] = 0
    total, light = (smooth(each, _NEAR) - own * each for each in (weights, weights * values))
    is_usable = (weights > 0) & (total > 0.01 * weights)
    nearby = np.divide(light, total, out=values.copy(), where=is_usable)
    variance = units.noise.variance(nearby)
    limit = _FARTHEST * np.sqrt(variance + excess)
    shares = 1 - np.sqrt(variance / (variance + excess))
    return np.asarray(shares * np.clip(values - nearby, -limit, limit) * channel.stabiliser.base)


class NoisyPixels(Stage):
    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        has_map = {SIGMA, "read_noise"} & set(findings.sample.image.maps)
        # A time-lapse measures each pixel's noise for itself.
        return cls() if has_map and findings.channels and not findings.is_time_lapse else None

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(len(_NEAR) // 2 + FILL_REACH)

    def forward(self, piece: Piece) -> Piece:
        values = as_floats(piece.values)
        for c, channel in piece.treatment.channels.items():
            pull = _pull(channel, piece.values[c], piece.maps[EXCESS][c])
            np.ma.getdata(values)[c] -= min(channel.strength, 1) * pull
        return replace(piece, values=values, maps={})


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

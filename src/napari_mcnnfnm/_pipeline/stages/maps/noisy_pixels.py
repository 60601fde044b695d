"""Draws single pixels that a map shows to be noisier than the rest towards their neighbours.

The passes assume one noise level, and would take such a pixel's noise for detail.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._core.pixels import smooth
from ...._sampling.fill import FILL_REACH
from ...._sampling.unmeasured import as_floats
from ...._tiling.filters import gaussian
from ...channels import ChannelModel
from ...piece import Piece
from ...stage import Findings, Stage
from ...units import Units
from .given import SIGMA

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

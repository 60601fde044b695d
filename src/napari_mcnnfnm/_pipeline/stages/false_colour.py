"""The stage for one detector's image that was exported through a table of colours.

Its colours lie on a curve. The place along that curve is denoised, and turned into colours again.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Array, Box
from ..stage import Chain, Findings, Piece, Result, Stage

_LUMA = np.array([0.299, 0.587, 0.114])  # Most tables rise in this.
_FEWEST, _MOST = 16, 256  # A table has this many colours.
_LONGEST = 4 * 255  # Sorted by brightness, any other palette would make a much longer curve.
_OFF_THE_CURVE = 4  # A pixel that is this many grey levels away, as in a label, stays as it is.


@dataclass(frozen=True, eq=False)
class FalseColour(Stage):
    colours: Array  # (3, n), from dark to bright.
    places: Array  # (n,): Each colour's distance along the curve.

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options = findings.sample, findings.options
        is_picture = (
            sample.channels == 3 and sample.raw[0].values.dtype == np.uint8 and not sample.mixtures
        )
        if not is_picture or options.sigma is not None or options.channels_apart:
            return None
        for step in (16, 1):  # A few rows already show too many colours in a photograph.
            rows = np.hstack([each[:, ::step].reshape(3, -1) for each in sample.windows])
            codes = np.unique(np.array([1 << 16, 1 << 8, 1]) @ np.nan_to_num(rows).astype(int))
            if len(codes) > _MOST:
                return None
        colours = np.array([codes >> 16, codes >> 8 & 255, codes & 255], float)
        colours = colours[:, np.argsort(_LUMA @ colours)]
        places = np.cumsum([0, *np.linalg.norm(np.diff(colours), axis=0)])
        if len(places) < _FEWEST or places[-1] > _LONGEST:
            return None
        stage = cls(colours, places)
        findings.sample = sample.changed("table", lambda pixels: stage._places_of(pixels.values))
        findings.noise_remarks.append("The colours come from a table. This is the noise along it.")
        return stage

    def _colours_at(self, places: Array) -> Array:
        return np.array([np.interp(places, self.places, each) for each in self.colours])

    def _places_of(self, values: Array) -> Array:
        """Return each pixel's place in all three channels, which are then treated as copies."""
        result = np.ma.filled(values.astype(float), np.nan)
        luma = sum(weight * plane for weight, plane in zip(_LUMA, result, strict=False))
        places = np.asarray(np.interp(luma, _LUMA @ self.colours, self.places))
        is_off = np.abs(self._colours_at(places) - result[:3]).max(axis=0) > _OFF_THE_CURVE
        result[:3] = np.where(is_off, np.nan, places)
        return np.asarray(result)

    def forward(self, piece: Piece) -> Piece:
        return replace(piece, values=self._places_of(piece.values))

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        (places, removed), raw = super().run(piece, target, later), piece.within(target)
        change = self._colours_at(self._places_of(raw)[0]) - self._colours_at(
            places[0] - removed[0]
        )
        removed[:3] = np.nan_to_num(change)
        return Result(raw, removed)

    def sigmas(self, piece: Piece, levels: Array, later: Chain) -> Array:
        places = self._places_of(np.rint(levels))
        sigma = later.sigmas(self.forward(piece), places)[0]
        above, below = (self._colours_at(places[0] + sign * sigma) for sign in (1, -1))
        return np.asarray(np.abs(above - below) / 2)

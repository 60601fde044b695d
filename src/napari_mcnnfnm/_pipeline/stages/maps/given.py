"""The stage for a map that is given as `sigma`. The later stages see noise of one level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.maps import SigmaMap, check_values
from ...._noise.parts import ChannelNoise, Noise
from ...._noise.sample import Sample
from ...._tiling.maps import Maps, PixelMap, without_repeats
from ...._tiling.planes import Planes
from ...options import Options
from ...piece import Piece
from ...stage import Findings
from ..sets import channels_of
from . import evening
from .evening import Evened, Evening
from .noisy_pixels import EXCESS

_SIDE = 5  # A median of this side leaves the map's edges, and takes out its single pixels.
_QUIETEST = 1e-3  # Values are divided by no less than this share of the typical sigma.
_LEFT = 0.1  # The passes leave an error of about this share of the variance.


def _sigmas(maps: Maps) -> Array:
    """Return the checked map, with a length of 1 along the axes where it only repeats."""
    sigmas = without_repeats(maps["sigma"]).astype(np.float64)
    check_values("sigma", sigmas)
    return sigmas


def _regional(sigmas: Array) -> Array:
    medians = ndimage.median_filter(sigmas, _SIDE, mode="mirror", axes=(-2, -1))
    return np.asarray(np.where(medians > 0, medians, sigmas))


@dataclass(frozen=True)
class GivenMap(Evening):
    noise: Noise  # Each channel has the map's median.
    loudest: tuple[float, ...]  # For each channel, the most that the sample shows, relative to it.

    @classmethod
    def maps(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        if not isinstance(options.sigma, SigmaMap):
            return {}
        data, layout = options.sigma.data, image.layout
        if (fitted := PixelMap.fitted(data, layout)) is None:
            raise ValueError(
                f"The map of sigma has the shape {tuple(data.shape)}. Give one number, one per "
                f"channel, or a map with the shape of one plane, {layout.size}, "
                f"or of the image, {layout.shape}."
            )
        return {"sigma": fitted}

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if not isinstance(options.sigma, SigmaMap):
            return None
        windows = [sample.image.read_maps(*place) for place in sample.places]
        for window in windows:
            _sigmas(window)
        thinned = [each["sigma"][..., ::3, ::3].reshape(sample.channels, -1) for each in windows]
        noisy = [row[row > 0] for row in np.concatenate(thinned, axis=1, dtype=np.float64)]
        typical = [float(np.median(row)) if len(row) else 0.0 for row in noisy]
        loudest = tuple(
            float(np.quantile(row, 0.99)) / sigma if sigma else 1.0
            for row, sigma in zip(noisy, typical, strict=True)
        )
        noise = Noise(tuple(map(ChannelNoise, typical)))
        return cls(channels_of(sample, noise), findings.dtype, options.strength < 1, noise, loudest)

    def update(self, findings: Findings) -> Findings:
        return replace(
            findings,
            noise=self.noise,
            noise_remarks=(*findings.noise_remarks, "The noise follows a map; this is its median."),
            dtype=np.dtype(np.float64),
            has_noisy_pixels=True,
        )

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.transformed("even noise", lambda pixels: self._evened(*pixels)[0].values)

    def forward_reads(self, box: Box) -> Box:
        return box.grown(evening.REACH + self.fill_reach)

    def _relative_sigmas(self, maps: Maps) -> Iterator[tuple[int, Array, Array]]:
        """Yield each channel with its map and the one that it is divided by, over its median."""
        sigmas = _sigmas(maps)
        regional = _regional(sigmas)
        for c in self.channels:
            k, typical = min(c, len(sigmas) - 1), self.noise.channels[c].sigma
            yield c, sigmas[k] / typical, np.maximum(regional[k] / typical, _QUIETEST)

    def _evened(self, raw: Array, maps: Maps) -> tuple[Evened, Array]:
        """Also return the variance that single pixels then still have in excess."""
        values, factors = evening.with_nan(raw, self.channels), {}
        excess = np.zeros(maps["sigma"].shape, np.float32)
        for c, own, regional in self._relative_sigmas(maps):
            channel, planes = self.channels[c], values[c]
            known = np.isfinite(planes) & ((own > 0) | (regional > _QUIETEST))
            trend = evening.raw_trend_of(channel, planes, known)
            # The trend's noise is then nowhere above the model's, and a flat map changes nothing.
            coarse = (trend - channel.typical) / np.maximum(regional, self.loudest[c])
            with np.errstate(invalid="ignore", over="ignore"):
                even = channel.typical + coarse + (planes - trend) / regional
            planes[:] = np.where(known, even, np.nan)
            ratios = np.square(np.minimum(own / regional, 1e6))
            excess[c] = np.maximum(ratios - 1, 0)
            # A pixel that is much quieter than its neighbours knows its value better than they do.
            factors[c] = regional * np.minimum((1 + _LEFT) * ratios / (ratios + _LEFT), 1)
        return Evened(values, factors), excess

    def evened(self, piece: Piece) -> Evened:
        return self._evened(piece.values, piece.maps)[0]

    def forward(self, piece: Piece, box: Box) -> Piece:
        evened, excess = self._evened(piece.values, piece.maps)
        return replace(piece, values=evened.values, maps={EXCESS: excess})

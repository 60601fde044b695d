"""The stage for speckle: noise that is proportional to the signal is even in the logarithm.

This is homomorphic filtering, as in Arsenault and April, "Properties of speckle integrated with a
finite aperture and logarithmically transformed", J. Opt. Soc. Am. 66 (1976).
"""

from dataclasses import replace
from typing import Self

import numpy as np
import scipy  # It loads its slow optimiser only when that is used.

from ..._base.boxes import Array, Box
from ..._core.pixels import smooth
from ..._tiling.filters import gaussian, local_mean
from ..channels import ChannelModel
from ..stage import Chain, Findings, Piece, Result, Stage

_MEAN = np.full(65, 1 / 65)  # The mean is kept over this window. A narrower one puts noise back.
# A target must be this much brighter than the ground at this distance on both sides.
_GROUND, _DISTANCE, _LEAST_RATIO = gaussian(2.0), 8, 6.0
_SIZES = np.ones(1), np.full(3, 1 / 3)
_FALSE_TARGETS = 1e-7  # Speckle alone makes this many per pixel.


def _logarithms(values: Array) -> Array:
    """Return the logarithms, with NaN for values that have none, which then stay as they are."""
    floats = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(np.log(np.where(floats > 0, floats, np.nan)))


def _looks(channel: ChannelModel) -> float:
    """Return the shape of the gamma distribution whose logarithm has the channel's noise."""
    variance = float(np.clip(channel.stabiliser.variance(np.array(channel.typical)), 1e-6, 1e3))
    return float(
        scipy.optimize.brentq(lambda looks: scipy.special.polygamma(1, looks) - variance, 1e-3, 1e7)
    )


def _targets(logs: Array, channel: ChannelModel) -> Array:
    """Find small or thin objects that are far brighter than speckle can make their ground.

    Their logarithms hardly stand out, so the passes would spread their light over the ground.
    """
    known, looks = np.isfinite(logs), _looks(channel)
    logs = np.where(known, logs - channel.typical, 0)
    blurred = local_mean(logs, known, _GROUND, 1e-3)
    padded = np.pad(blurred, [(0, 0)] * (logs.ndim - 2) + [(_DISTANCE, _DISTANCE)] * 2, "edge")
    before = slice(-2 * _DISTANCE)
    here = slice(_DISTANCE, -_DISTANCE)
    after = slice(2 * _DISTANCE, None)
    # Beside the edge of a wide object, one side is bright in both directions.
    ground = np.minimum(
        np.maximum(padded[..., before, here], padded[..., after, here]),
        np.maximum(padded[..., here, before], padded[..., here, after]),
    )
    ratios = np.exp(np.minimum(logs - ground, 50) + scipy.special.digamma(looks)) / looks * known
    is_target = np.zeros(logs.shape, bool)
    for taps in _SIZES:
        count = looks / min(channel.power.through(taps), 1)
        most = scipy.special.gammainccinv(count, _FALSE_TARGETS) / count
        is_target |= smooth(ratios, taps) > max(most, _LEAST_RATIO)
    return is_target


class Speckle(Stage):
    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        if findings.options.noise != "speckle":
            return None
        findings.sample = findings.sample.changed("logs", lambda each: _logarithms(each.values))
        findings.noise_remarks.append("This is the noise of the values' logarithms.")
        return cls()

    def backward_reads(self, target: Box) -> Box:
        return target.grown(len(_MEAN) // 2)

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(len(_GROUND) // 2 + _DISTANCE + 1)

    def forward(self, piece: Piece) -> Piece:
        """Take logarithms. Targets become gaps, so they stay as they are."""
        logs = _logarithms(piece.values)
        for c, planes in enumerate(logs):
            if channel := piece.treatment.channels.get(c):
                planes[_targets(planes, channel)] = np.nan
        return replace(piece, values=logs)

    def sigmas(self, piece: Piece, levels: Array, later: Chain) -> Array:
        """The logarithm of a gamma distribution spreads more than it does, relative to its mean."""
        sigmas = later.sigmas(replace(piece, values=_logarithms(piece.values)), _logarithms(levels))
        for c, channel in piece.treatment.channels.items():
            sigmas[c] /= np.sqrt(_looks(channel) * scipy.special.polygamma(1, _looks(channel)))
        return np.asarray(sigmas * levels)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        """Undo the logarithm. That gives too low a mean, so it is raised to the raw local mean."""
        wide = self.backward_reads(target).cut_to(piece.image)
        raw, index = piece.values[wide.inside(piece.box)], target.inside(wide)
        noisy_logs, denoised_logs = _logarithms(raw), np.subtract(*super().run(piece, wide, later))
        changed = np.isfinite(denoised_logs) & (noisy_logs != denoised_logs)
        # Dividing by a typical value lets the sums fit float32.
        channels = piece.treatment.channels.values()
        unit = float(np.exp(max((channel.typical for channel in channels), default=0)))
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                np.where(changed, np.exp(logs) / unit, 0) for logs in (noisy_logs, denoised_logs)
            )
            factors = smooth(before, _MEAN) / np.maximum(smooth(after, _MEAN), 1e-30)
            removed = np.ma.getdata(raw) - np.exp(denoised_logs) * factors
        return Result(raw, np.where(changed, removed, 0)).cut(index)

"""The crops as they are denoised with nothing planted, their noise, and what was removed."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._base.types import Array
from .._noise.power import WHITE, Power
from .._noise.sample import Sample
from .._noise.sparing import Sparing
from .._pipeline.plan import Plan
from .._pipeline.stages.check.statistic import RemovedPart
from .._tiling.runner import Runner
from .crops import Crops

_LEVEL, _LOCAL = 1.5, 5.0  # The level and the removed variance are averaged over these widths.
_DIMMEST = 0.25  # Sigma is at least this share of one photon's counts.


class Removed(NamedTuple):
    """What was removed from one channel."""

    channel: int
    amount: float  # This is its root mean square, in the image's units.
    share_of_noise: float  # It is this share of the noise's sigma,
    share_of_contrast: float  # and this share of the raw values' standard deviation.
    excess: float  # Over 1, shapes stand out of it that noise would not make.


def _blurred(values: Array, known: Array, width: float) -> Array:
    sums, weights = (
        ndimage.gaussian_filter(each, width, axes=(-2, -1))
        for each in (np.where(known, values, 0), known.astype(float))
    )
    return np.asarray(sums / np.maximum(weights, 1e-6))


def _rms(values: Array) -> float:
    largest = np.abs(values).max(initial=0)  # The squares of extreme values would overflow.
    return float(largest * np.sqrt(np.mean(np.square(values / largest)))) if largest else 0.0


@dataclass(frozen=True)
class Baseline:
    """Each array has the crops' axes (crop, channel, t, z, y, x)."""

    plan: Plan
    crops: Crops
    before: Array  # Corrections that the user asked for are made already.
    after: Array
    known: Array  # Where there is a measurement, and not a gap, fill or saturation.

    @classmethod
    def of(cls, plan: Plan, sample: Sample, crops: Crops, runner: Runner) -> Self:
        sparing, known = Sparing.in_sample(sample), np.zeros(crops.raw.shape, bool)
        for c in range(sample.channels):
            planes = crops.raw[:, c]
            spared = sparing.spared(planes.reshape(-1, *planes.shape[-2:]), c)
            known[:, c] = ~spared.reshape(planes.shape)
        return cls(plan, crops, crops.corrected(runner), crops.denoised(crops.raw, runner), known)

    def power(self, c: int) -> Power:
        covariances = self.plan.findings.noise.covariances((c,))
        return WHITE if covariances is None else Power(covariances[..., 0, 0])

    def difference(self, c: int) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            difference = self.before[:, c] - self.after[:, c]
        return np.asarray(np.nan_to_num(difference, posinf=0, neginf=0))

    def sigma(self, c: int) -> Array:
        """Return the noise's standard deviation at each pixel of one channel."""
        findings, known = self.plan.findings, self.known[:, c]
        channel = findings.noise.channels[c]
        if given := self.crops.image.maps.get("sigma"):
            return np.asarray(given.data[:, c], float)
        levels = _blurred(self.after[:, c], known, _LEVEL)
        modelled = np.maximum(channel.deviation(levels), _DIMMEST * abs(channel.slope))
        if not (channel.by_place or findings.per_plane or self.plan.options.noise == "speckle"):
            return np.asarray(modelled)
        # One model does not give these kinds of noise in the image's units.
        removed = self.difference(c)
        unit = _rms(removed)
        return unit * np.sqrt(_blurred((removed / unit) ** 2, known, _LOCAL)) if unit else modelled

    def removed(self, c: int, sigma: Array, runner: Runner, tests: int) -> Removed:
        """Check one channel. `tests` is the number of channels that share the false alarms."""
        known, difference = self.known[:, c] & (sigma > 0), self.difference(c)
        if not known.any():
            return Removed(c, 0.0, 0.0, 0.0, 0.0)
        # Saturated pixels count too. Without them, their neighbours would all seem too dark.
        scaled = np.divide(difference, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        # Each series holds the planes at one place, through time or else through depth.
        series = scaled.swapaxes(1, 2) if scaled.shape[1] > 1 else scaled
        series = series.reshape(-1, *series.shape[2:])
        checks = (
            RemovedPart.in_sigmas(planes, self.power(c), runner, tests * len(series))
            for planes in series
        )
        values, amount = self.before[:, c][known], _rms(difference[known])
        contrast = _rms(values - np.median(values))
        share = amount / contrast if contrast else 0.0
        return Removed(c, amount, _rms(scaled[known]), share, max(map(max, checks)))

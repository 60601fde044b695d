"""The crops as they are denoised with nothing planted, their noise, and what was removed."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._base.types import Array
from .._pipeline.plan import Plan
from .._pipeline.sigmas import NoiseScale
from .._pipeline.stages.check.statistic import signal_in
from .._sampling.unmeasured import Unmeasured
from .._tiling.runner import Runner
from .crops import Crops

_LEVEL = 1.5  # The level is averaged over this width.
_DIMMEST = 0.25  # Sigma is at least this share of one photon's counts.


class Removed(NamedTuple):
    """What was removed from one channel."""

    channel: int
    amount: float  # This is its root mean square, in the image's units.
    share_of_contrast: float  # It is this share of the raw values' standard deviation.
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
    sigmas: Array  # The noise's standard deviation in each pixel.

    @classmethod
    def of(cls, plan: Plan, crops: Crops, runner: Runner) -> Self:
        sample, after = plan.sample, crops.denoised(crops.raw, runner)
        unmeasured, known = Unmeasured.in_sample(sample), np.zeros(crops.raw.shape, bool)
        for c in range(sample.channels):
            planes = crops.raw[:, c]
            spared = unmeasured.spared(planes.reshape(-1, *planes.shape[-2:]), c)
            known[:, c] = ~spared.reshape(planes.shape)
        levels = _blurred(after, known, _LEVEL)
        sigmas = NoiseScale.of(crops.pipeline, crops.image).sigmas(crops.raw, levels, runner)
        for c, channel in enumerate(plan.noise.channels if plan.options.noise != "speckle" else ()):
            sigmas[:, c] = np.maximum(sigmas[:, c], _DIMMEST * abs(channel.slope))
        return cls(plan, crops, crops.corrected(runner), after, known, sigmas)

    def difference(self, c: int) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            difference = self.before[:, c] - self.after[:, c]
        return np.asarray(np.nan_to_num(difference, posinf=0, neginf=0))

    def removed(self, c: int, runner: Runner, tests: int) -> Removed:
        """Check one channel. `tests` is the number of channels that share the false alarms."""
        sigma = self.sigmas[:, c]
        known, difference = self.known[:, c] & (sigma > 0), self.difference(c)
        if not known.any():
            return Removed(c, 0.0, 0.0, 0.0)
        # Saturated pixels count too. Without them, their neighbours would all seem too dark.
        scaled = np.divide(difference, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        # Each series holds the planes at one place, through time or else through depth.
        series = scaled.swapaxes(1, 2) if scaled.shape[1] > 1 else scaled
        series = series.reshape(-1, *series.shape[2:])
        checks = (
            signal_in(planes, self.plan.noise.power(c), runner, tests * len(series))
            for planes in series
        )
        values, amount = self.before[:, c][known], _rms(difference[known])
        contrast = _rms(values - np.median(values))
        share = amount / contrast if contrast else 0.0
        return Removed(c, amount, share, max(checks))

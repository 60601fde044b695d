"""Cuts a few small crops out of an image, denoises them with its plan, and measures what goes."""

from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._base.axes import Layout, Plane
from .._base.boxes import Array, Box, span
from .._base.values import stacked
from .._pipeline.pipeline import NoiseScale, Pipeline
from .._pipeline.plan import Plan
from .._pipeline.stages.check.pursuit import signal_in
from .._sampling.sample import Sample, spread
from .._sampling.unmeasured import Unmeasured, as_floats
from .._tiling.compute import compute_in_memory
from .._tiling.planes import PixelMap, Place, Planes
from .._tiling.runner import Runner

_TRIES = 6  # This many places are examined for each crop, because some may be blank.
_LEVEL = 1.5  # The level is averaged over this width.
_DIMMEST = 0.25  # Sigma is at least this share of one photon's counts.


class Size(NamedTuple):
    """How many crops are cut, and their largest extent."""

    crops: int
    frames: int
    planes: int
    side: int


def _around(middle: int, wanted: int, length: int) -> range:
    return span(min(max(middle - wanted // 2, 0), max(length - wanted, 0)), min(wanted, length))


def _within(axis: range, share: float, side: int, cell: int) -> range:
    """Return a part of a window's axis. It starts with a whole cell, if the image is a mosaic."""
    start = int(share * max(len(axis) - side - cell + 2, 0))
    start += -(axis.start + start) % cell
    return span(start, min(side, len(axis) - cell + 1))


def _flat_places(sample: Sample, size: Size, cell: int) -> list[Place]:
    """Spread the crops evenly over the sample's windows, where those hold measurements."""
    places, shares = [], []
    for choice, *corner in spread(_TRIES * size.crops, 0):
        k = int(choice * len(sample.places))
        (plane, window), values = sample.places[k], sample.measured[k]
        y, x = (_within(*each, size.side, cell) for each in zip(window[-2:], corner, strict=True))
        shares.append(np.isfinite(values[:, y.start : y.stop : 4, x.start : x.stop : 4]).mean())
        places.append(
            (plane, window.replace(y=window.y[y.start : y.stop], x=window.x[x.start : x.stop]))
        )
    usable = np.minimum(shares, max(shares) / 2)
    return [places[k] for k in np.argsort(-usable, kind="stable")[: size.crops]]


@dataclass(frozen=True)
class Crops:
    """An image of its own with the axes (crop, channel, t, z, y, x), and a pipeline for it."""

    image: Planes
    pipeline: Pipeline

    @classmethod
    def of(cls, plan: Plan, size: Size) -> Self:
        whole, flat = plan.image.layout, _flat_places(plan.sample, size, plan.pipeline.cell)

        def deepened(plane: Plane, box: Box) -> Place:
            t = _around(box.t.start, size.frames, len(whole.box.t))
            return plane, box.replace(t=t, z=_around(box.z.start, size.planes, len(whole.box.z)))

        if whole.has_single_planes:  # A lazy image would compute its chunks again.
            crops = list(starmap(plan.sample.read_again, flat))
        else:
            crops = plan.image.read([deepened(*whole.block_at(*place)) for place in flat])
        values = as_floats(stacked([each.values for each in crops]))
        layout = Layout(values.shape, 1, whole.alpha).with_axes(
            time=None if whole.time_axis is None else 2,
            depth=None if whole.depth_axis is None else 3,
        )
        axes = {axis: axis for axis in range(values.ndim)}
        maps = {
            name: PixelMap(stacked([each.maps[name] for each in crops]), axes)
            for name in plan.image.maps
        }
        # Floats leave room for bright spots.
        pipeline = replace(plan.pipeline, image=layout.box, dtype=np.dtype(np.float64))
        return cls(Planes(values, layout, maps=maps), pipeline)

    @property
    def raw(self) -> Array:
        return self.image.data  # type: ignore[no-any-return]

    def denoised(self, values: Array, runner: Runner) -> Array:
        return compute_in_memory(
            self.pipeline, replace(self.image, data=values), runner, None
        ).values

    def corrected(self, runner: Runner) -> Array:
        """Return the raw values less what is removed and is no noise, such as stripes."""
        corrections = replace(self, pipeline=self.pipeline.corrections())
        return corrections.denoised(self.raw, runner)


class Removed(NamedTuple):
    """What was removed from one channel."""

    channel: int
    amount: float  # This is its root mean square, in the image's units.
    share_of_contrast: float  # It is this share of the raw values' standard deviation.
    excess: float  # Over 1, shapes stand out of it that noise would not make.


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
        sums, weights = ndimage.gaussian_filter(
            [np.where(known, after, 0), known], _LEVEL, axes=(-2, -1)
        )
        levels = sums / np.maximum(weights, 1e-6)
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

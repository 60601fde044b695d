"""Subtracts electrical pick-up: waves over the whole field, with a new phase in each frame.

A lattice in the specimen keeps its phase or follows the specimen's brightness, and so it stays.
Planes are centred, and NaN where they hold no measurement.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage

from ...._base.advice import Offer, minor, warn
from ...._base.boxes import Array, Box
from ...._core.pixels import smooth
from ...._sampling.fill import FILL_REACH
from ...._sampling.sample import Sample
from ...._sampling.unmeasured import as_floats
from ...._tiling.filters import gaussian, local_mean
from ...stage import Findings, Piece, Stage
from .stage import Destriper

SIDE = 128  # Waves are sought in windows of at most this side.
_SHORTEST_SIDE, _FEWEST_PAIRS, _MOST_WAVES = 24, 3, 4
_TREND = gaussian(3.0)  # The specimen's slow changes are taken off first, as they would leak.
_LOWEST = 0.06  # Slower waves, in cycles per pixel, are too much like the specimen.
_NEAR_ITS_MIRROR = 0.02  # A wave this close to the highest frequency has no measurable phase.
_PEAK = 10.0  # A wave has this many times the power of the frequencies around it.
_KEEPS_PHASE = 0.5  # Neighbouring frames of pick-up correlate less than this.
_EVEN = 0.65  # Its amplitude in any frame, and any half of the field, is this share of the largest.
_WINDOW = gaussian(20.0)  # Amplitude and phase are fitted in this window, so they may drift.
REACH = len(_TREND) // 2 + len(_WINDOW) // 2

Pairs = Sequence[tuple[Array, Array]]
_WINDOWS = 8  # This many windows are examined.
_WARNED_CHANNELS = 4  # For a warning, only this many channels are.


class Wave(NamedTuple):
    """A frequency, in cycles per pixel."""

    y: float
    x: float

    def over(self, rows: range, columns: range) -> tuple[Array, Array]:
        """Return the cosine and the sine. A pixel's values do not depend on the ranges."""
        down, across = (
            np.array(
                [(math.cos(angle := 2 * math.pi * f * k), math.sin(angle)) for k in places], "f4"
            ).T
            for f, places in ((self.y, rows), (self.x, columns))
        )
        cosine = np.outer(down[0], across[0]) - np.outer(down[1], across[1])
        return cosine, np.outer(down[1], across[0]) + np.outer(down[0], across[1])

    @property
    def share_in_detail(self) -> float:
        """The share of its amplitude that `_detail` keeps."""
        angles = 2 * np.pi * np.outer(self, np.arange(len(_TREND)) - len(_TREND) // 2)
        return float(1 - np.prod(np.sum(np.cos(angles) * _TREND, axis=1)))


def _detail(planes: Array) -> Array:
    """Return the planes without their trend, and with 0 in the gaps."""
    return np.asarray(np.nan_to_num(planes - local_mean(planes, ~np.isnan(planes), _TREND, 1e-3)))


def _refined(tapered: Array, wave: Wave) -> Wave:
    """Move a frequency to where the planes' power is highest, to a sixtieth of the FFT's step."""
    for span in (0.6, 0.15, 0.04):
        ys, xs = (
            at + np.linspace(-span, span, 7) / length
            for at, length in zip(wave, tapered.shape[1:], strict=True)
        )
        down, across = (
            np.exp(-2j * np.pi * np.outer(f, np.arange(length)))
            for f, length in zip((ys, xs), tapered.shape[1:], strict=True)
        )
        sums = np.einsum("iy,nyj->nij", down, np.einsum("nyx,jx->nyj", tapered, across))
        i, j = divmod(int(np.square(np.abs(sums)).sum(axis=0).argmax()), len(xs))
        wave = Wave(float(ys[i]), float(xs[j]))
    return wave


def _peaks(planes: Array) -> list[Wave]:
    height, width = planes.shape[1:]
    tapered = _detail(planes) * np.outer(*(np.hanning(n + 2)[1:-1] for n in (height, width)))
    power = np.square(np.abs(fft.fft2(tapered))).mean(axis=0) + 1e-60
    around = np.exp(ndimage.uniform_filter(np.log(power), 9, mode="wrap"))
    is_peak = (power > _PEAK * around) & (power == ndimage.maximum_filter(power, 5, mode="wrap"))
    y, x = np.meshgrid(fft.fftfreq(height), fft.fftfreq(width), indexing="ij")
    is_peak &= ((x > 0) | ((x == 0) & (y > 0))) & (np.hypot(y, x) > _LOWEST)
    is_peak &= np.hypot(y - np.rint(2 * y) / 2, x - np.rint(2 * x) / 2) > _NEAR_ITS_MIRROR
    strongest = np.argsort(-power[is_peak], kind="stable")[:_MOST_WAVES]
    return [_refined(tapered, Wave(*at)) for at in np.c_[y[is_peak], x[is_peak]][strongest]]


def _is_pick_up(wave: Wave, pairs: Array) -> bool:
    """Judge a wave in `pairs` (n, 2, h, w) of neighbouring frames."""
    cosine, sine = wave.over(*map(range, pairs.shape[2:]))
    terms, known = _detail(pairs) * (cosine - 1j * sine), ~np.isnan(pairs)

    def amplitudes(part: Array) -> Array:
        counts = np.sum(known & part, axis=(2, 3))
        return np.asarray(np.sum(terms * part, axis=(2, 3)) / np.maximum(counts, 1))

    whole = amplitudes(known)
    sizes = np.abs(whole)
    alike = np.sum(whole[:, 0] * whole[:, 1].conj()).real
    if alike >= _KEEPS_PHASE * np.sum(sizes[:, 0] * sizes[:, 1]) or sizes.min() < _EVEN * np.median(
        sizes
    ):
        return False
    y, x = np.indices(pairs.shape[2:])
    levels = smooth(np.nan_to_num(pairs), _TREND)
    halves = y < y.mean(), x < x.mean(), levels < np.median(levels, axis=(2, 3), keepdims=True)
    for half in halves:
        one, other = (np.sum(amplitudes(part) * whole.conj()).real for part in (half, ~half))
        if min(one, other) < _EVEN * max(one, other):
            return False
    return True


def waves_in(
    windows: Sequence[Array], neighbours: Callable[[], Pairs], plane_of: Callable[[Array], Array]
) -> tuple[Wave, ...]:
    """Return the pick-up in one plane of each window. `neighbours` are read only for a peak."""
    planes = np.array(list(map(plane_of, windows)))
    if len(planes) < _FEWEST_PAIRS or min(planes.shape[1:]) < _SHORTEST_SIDE:
        return ()
    peaks = _peaks(planes)
    pairs = [list(map(plane_of, pair)) for pair in (neighbours() if peaks else ())]
    known = np.array([pair for pair in pairs if np.isnan(pair).mean() < 0.5])
    return tuple(each for each in peaks if len(known) >= _FEWEST_PAIRS and _is_pick_up(each, known))


def pick_up_of(planes: Array, waves: Sequence[Wave], rows: range, columns: range) -> Array:
    """Fit the waves to `planes` (..., h, w), which lie at these rows and columns of the image."""
    detail, total = _detail(planes), np.zeros(planes.shape, np.float32)
    weights = np.maximum(smooth(~np.isnan(planes), _WINDOW), 0.05)
    for wave in waves:
        for carrier in wave.over(rows, columns):
            total += carrier * smooth(detail * carrier, _WINDOW) * (2 / wave.share_in_detail)
    return np.asarray(total / weights)


def _waves(sample: Sample, destriper: Destriper, channels: range) -> dict[int, tuple[Wave, ...]]:
    """Return the pick-up of those `channels` that have any."""
    stack, windows = sample.image.layout.stack, sample.windows
    pixels = _WINDOWS * windows[0][0].size

    some, found = windows[:: max(len(windows) // _WINDOWS, 1)], {}
    axis = max(k for k, n in enumerate(stack) if n > 1)
    pairs = cache(partial(sample.pairs, axis, 1, pixels))

    def cropped(c: int, window: Array) -> Array:
        return destriper.measurable(window[c, :SIDE, :SIDE], c)

    for c in channels:
        if waves := waves_in(some, pairs, partial(cropped, c)):
            found[c] = waves
    return found


@dataclass(frozen=True, eq=False)
class PickUp(Stage):
    destriper: Destriper
    waves: dict[int, tuple[Wave, ...]]
    is_correction = True

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options = findings.sample, findings.options
        if findings.layout.plane_count < 2 or not (options.remove_stripes or options.sigma is None):
            return None
        step = 1 if options.remove_stripes else -(-sample.channels // _WARNED_CHANNELS)
        destriper = Destriper.of(sample)
        waves = _waves(sample, destriper, range(0, sample.channels, step))
        if waves and options.remove_stripes:
            stage = cls(destriper, waves)
            findings.sample = sample.changed("no pick-up", lambda each: stage._without(each.values))
            return stage
        if waves:
            problem = (
                "Waves with a new phase in each frame cover the field, as electrical pick-up does. "
                "They stay, and more noise with them."
            )
            warn(minor(problem, Offer("remove_stripes", True), " to take them off."))
        return None

    def _without(self, values: Array, box: Box | None = None) -> Array:
        rows, columns = box[-2:] if box else map(range, values.shape[-2:])
        result = as_floats(values)
        for c, waves in self.waves.items():
            planes = self.destriper.measurable(values[c], c)
            taken = pick_up_of(planes, waves, rows, columns) * np.float64(self.destriper.units[c])
            self.destriper.subtract(np.ma.getdata(result)[c], taken, ~np.isnan(planes), c)
        return result

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(REACH + FILL_REACH)

    def forward(self, piece: Piece) -> Piece:
        return replace(piece, values=self._without(piece.values, piece.box))

"""Checks what would be removed from many frames or bands, and finds the shapes in it.

All frames together show what a faint shape looks like. Each frame is then projected on it alone,
so nothing moves to another frame. The search is a matching pursuit (Mallat and Zhang, 1993).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...._base.boxes import Array, Box, even_cuts
from ...._core.pixels import smooth
from ...._core.transforms import cosines
from ...._noise.power import Power
from ...._tiling.filters import gaussian
from ...._tiling.runner import Runner
from .excess import (
    BLOB_WIDTH,
    Check,
    blob_heights,
    blob_power,
    halved,
    level_count,
    most_energy,
    wave_heights,
)

_BAND_GROWTH = 4  # Each band pools the energy of this many narrower ones.
_SLOWEST = 6  # The pictures of this many slow cosines are also tested, down to single pixels.
# Once a trace is known to be real, its picture may have this many false parts of each size.
_FALSE_PARTS = 0.2
_AROUND = 10  # A blob's shape is sought within this many of its widths.
_DRIFT = gaussian(1.0)  # The slopes over time are blurred with this.
_ROUNDS = 4
_MOST_WORK = 60  # The search stops when its boxes add up to this many times the clip.
_SAMPLES = 2**18  # The work is cut into parts of this size, which stay in the cache.
_FALSE_ALARMS = 0.002  # Noise passes each of the tests this often in all the planes together.


def _cosines(series: Array) -> Array:
    return np.asarray(fft.dct(series, axis=0, n=fft.next_fast_len(len(series), True), norm="ortho"))


def _bands(cosines: Array) -> Iterator[tuple[int, Array]]:
    """Yield the width of ever wider bands of frequencies, and the energy in each of them."""
    energies, width = np.square(cosines), 1
    yield width, energies
    while len(energies) > 1:
        sums = energies[::_BAND_GROWTH].copy()
        for k in range(1, _BAND_GROWTH):
            part = energies[k::_BAND_GROWTH]
            sums[: len(part)] += part
        energies, width = sums, width * _BAND_GROWTH
        yield width, energies


def _bursts(series: Array) -> Iterator[tuple[int, Array]]:
    """Yield the length of ever longer runs of frames, and the sums of half-overlapping runs."""
    sums, length = series, 1
    yield length, sums
    while len(sums) > 3:
        sums, length = sums[:-1] + sums[1:], 2 * length
        yield length, sums
        sums = sums[::2]


def _tests(series: Array, probability: float) -> Iterator[tuple[bool, int, Array, float, float]]:
    """Yield whether a test is of a band, its length, its energies, their mean and their limit."""
    for width, energies in _bands(_cosines(series)):
        count = min(width, len(series))
        yield True, width, energies, count, most_energy(probability * count**0.5, count)
    for length, sums in _bursts(series):
        yield False, length, np.square(sums), length, length * most_energy(probability * length)


def strengths(series: Array, probability: float) -> Array:
    """Return how far each of the `series` (t, n) is from unit noise.

    Noise passes 1 with about this probability per frame.
    """
    strongest = np.zeros(series.shape[1], np.float32)
    for _, _, energies, mean, most in _tests(series, probability):
        np.maximum(strongest, (energies.max(axis=0) - mean) / (most - mean), out=strongest)
    return strongest


def clearest_part(series: Array, probability: float) -> Array | None:
    """Return the band or burst of one series that stands out most, or None if it is all noise."""
    strength, is_band, length, k = max(
        ((energies.max() - mean) / (most - mean), is_band, length, int(energies.argmax()))
        for is_band, length, energies, mean, most in _tests(series, probability)
    )
    if strength < 1:
        return None
    if is_band:
        cosines = _cosines(series)
        cosines[: k * length], cosines[(k + 1) * length :] = 0, 0
        return np.asarray(fft.idct(cosines, norm="ortho")[: len(series)])
    burst, start = np.zeros_like(series), k * max(length // 2, 1)
    burst[start : start + length] = 1
    return burst


class Lead(NamedTuple):
    """A blob or wave whose series over time does not look like noise."""

    strength: float  # Noise stays below 1.
    level: int  # This is -1 for a wave.
    y: float  # A wave has its frequencies here.
    x: float
    phase: float = 0.0


def _around(centre: float, reach: float, length: int) -> range:
    return range(max(int(centre - reach), 0), min(int(centre + reach) + 1, length))


class Shape(NamedTuple):
    """It adds `trace` (t,) times `picture` (h, w) to `box` of the frames."""

    box: Box
    trace: Array
    picture: Array


class Pursuit:
    """Moves shapes out of `rest` (t, h, w), which is what would be removed, with a noise of 1.

    Noise alone passes each test `false_alarms` times per sample.
    """

    def __init__(self, rest: Array, power: Power, false_alarms: float, runner: Runner) -> None:
        self.rest, self.power, self.false_alarms, self.runner = rest, power, false_alarms, runner
        self.plane, self.work = Box.whole(rest.shape[1:]), 0.0
        self.batches = even_cuts(len(rest), max(_SAMPLES // self.plane.volume, 1))
        self.shapes: list[Shape] = []

    def _strengths(self, series: Array, level: int) -> Array:
        flat, width = series.reshape(len(series), -1), max(_SAMPLES // len(series), 16)
        parts = self.runner.each(
            lambda k: strengths(flat[:, k : k + width], self.false_alarms * 4**level),
            range(0, flat.shape[1], width),
        )
        return np.concatenate(parts).reshape(series.shape[1:])

    def leads(self) -> Iterator[Lead]:
        """Yield the places, sizes and waves whose series stand out."""
        levels = level_count(self.rest.shape)

        def views(batch: slice) -> list[Array]:
            """Return every other blob of each level, and the waves of the halved frames."""
            blobs = blob_heights(self.rest[batch], self.power, levels)
            waves = wave_heights(halved(self.rest[batch]), self.power, 1)
            return [*(heights[:, ::2, ::2].copy() for heights in blobs), waves.view(np.float32)]

        batches = self.runner.each(views, self.batches)
        for level, parts in enumerate(zip(*batches, strict=True)):
            is_wave = level == levels
            found = self._strengths(np.concatenate(parts), 0 if is_wave else level)
            peaks = (found > 1) & (found == ndimage.maximum_filter(found, 1 if is_wave else 3))
            for y, x in np.argwhere(peaks).tolist():
                if is_wave:
                    height, width = (side + side % 2 for side in self.rest.shape[1:])
                    rows = fft.fftfreq(height // 2)[y] / 2
                    yield Lead(found[y, x], -1, rows, x // 2 / width, x % 2 * np.pi / 2)
                else:
                    y_, x_ = ((2 * k + 0.5) * 2**level - 0.5 for k in (y, x))
                    yield Lead(found[y, x], level, y_, x_)

    def _follow(self, lead: Lead) -> None:
        """Take the lead's shape, unless shapes that were taken since have explained it."""
        _, height, width = self.plane.shape
        if lead.level < 0:
            near = box = self.plane
            y, x = np.ogrid[:height, :width]
            picture = np.cos(2 * np.pi * (lead.y * (y - 0.5) + lead.x * (x - 0.5)) + lead.phase)
            variance = self.power.at(np.abs([2 * lead.y]), np.array([2 * lead.x]))[0, 0]
        else:
            size = BLOB_WIDTH * 2**lead.level
            near, box = (
                Box(_around(lead.y, reach, height), _around(lead.x, reach, width))
                for reach in (2.5 * size, _AROUND * size)
            )
            y, x = np.ogrid[near.slices[1:]]
            picture = np.exp(-((y - lead.y) ** 2 + (x - lead.x) ** 2) / (2 * size**2))
            variance = blob_power(self.power, lead.level)
        picture = (picture / np.sqrt(variance * np.sum(picture**2) + 1e-20)).astype(np.float32)
        series = np.einsum("tyx,yx->t", self.rest[:, *near.slices[1:]], picture)
        self.work += near.volume / 4
        if (
            trace := clearest_part(series, self.false_alarms * 4 ** max(lead.level, 0))
        ) is not None:
            self._take(trace, box)

    def _shape(self, check: Check, trace: Array, box: Box) -> tuple[Array, Array] | None:
        """Return each frame's amount of what stands out under `trace`, and that picture."""
        rest = self.rest[:, *box.slices[1:]]
        mean = np.einsum("tyx,t->yx", rest, (trace / np.sqrt(np.sum(trace**2))).astype(np.float32))
        picture = check.clearest_first(mean)
        if picture is None or (overlap := np.sum(mean * picture)) <= 0:
            return None
        return np.einsum("tyx,yx->t", rest, picture / overlap), picture

    def _take(self, trace: Array, box: Box) -> None:
        """Fit a picture to the trace and a trace to the picture in turn, and take that shape."""
        check = Check(self.power, _FALSE_PARTS / box.volume, level_count(box.shape))
        self.work += box.volume
        if first := self._shape(check, trace, box):
            self.subtract(*(self._shape(check, first[0], box) or first), box)

    def subtract(self, trace: Array, picture: Array, box: Box) -> None:
        for batch in self.batches:
            self.rest[batch, *box.slices[1:]] -= trace[batch, None, None] * picture
        self.shapes.append(Shape(box, trace, picture))

    def _take_slow_changes(self) -> None:
        slow = cosines(len(self.rest), _SLOWEST + 1)[1:].astype(np.float32)
        per_pixel = self.false_alarms * len(self.rest) / len(slow)
        check = Check(self.power, per_pixel, level_count(self.rest.shape), textures=True)
        pictures = np.array(
            self.runner.each(lambda trace: np.einsum("tyx,t->yx", self.rest, trace), slow)
        )
        if (excess := check.excess(pictures)) is None:
            return
        for trace in slow[excess.any(axis=(1, 2))]:
            if self._shape(check._replace(textures=False), trace, self.plane):
                self._take(trace, self.plane)
            if fine := self._shape(check, trace, self.plane):
                self.subtract(*fine, self.plane)

    def take_drift(self, counted: Array) -> None:
        """Give each place its slope over the `counted` frames, however weak it is."""
        ramp = (np.arange(len(counted)) - np.flatnonzero(counted).mean()) * counted
        ramp = (ramp / np.sqrt(np.sum(ramp**2))).astype(np.float32)
        self.subtract(ramp, smooth(np.einsum("tyx,t->yx", self.rest, ramp), _DRIFT), self.plane)

    def run(self) -> list[Shape]:
        """Take all that stands out, and return the shapes."""
        for _ in range(_ROUNDS):
            count = len(self.shapes)
            for lead in sorted(self.leads(), reverse=True):
                if self.work < _MOST_WORK * self.plane.volume:
                    self._follow(lead)
            # Another round pays only if this one found much, as of something that moves.
            if len(self.shapes) - count < 3:
                break
        self._take_slow_changes()
        return self.shapes


def signal_in(removed: Array, power: Power, runner: Runner, tests: int = 1) -> float:
    """Return the energy of the clearest shape in planes whose noise is 1, or across them.

    It is relative to the most that noise gives in this many `tests`, so over 1 means signal.
    """
    removed = np.clip(np.nan_to_num(removed, posinf=0, neginf=0), -1e6, 1e6).astype(np.float32)
    rate, levels = _FALSE_ALARMS / (tests * removed.size), level_count(removed.shape)
    limits = [*(most_energy(rate * 4**level) for level in range(levels)), most_energy(rate, 2)]
    energies = Check(power, rate, levels).peaks(removed) ** 2
    leads = Pursuit(removed, power, rate, runner).leads() if len(removed) > 1 else ()
    return float(max([*energies / limits, *(lead.strength for lead in leads)]))

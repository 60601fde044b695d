"""One channel of a clip in units of its noise, and the means over its frames."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._base.boxes import Array, even_cuts
from ...._core.frames import add_unless, mark
from ...._noise.power import Power
from ...._tiling.filters import gaussian, local_mean
from ...._tiling.runner import Runner
from ...channels import FARTHEST_SCALED, ChannelModel, Units
from ..background import heights_of

_PIXELS = 2**18  # Frames are worked on this many pixels at a time. Fewer would queue for the GIL.
_PAIRS = 192  # The noise is measured in at most this many pairs of frames.
# These were chosen on simulated particles and flashes.
_EVENT, _AROUND = 3.0, 2  # An event exceeds this many standard errors, and spreads this far.
# _ENOUGH is the share of a pixel's frames that must be free of events.
_ROUNDS, _ENOUGH, _FILL = 4, 0.25, gaussian(2.0)


def _batches(count: int, pixels: int) -> list[slice]:
    return even_cuts(count, max(_PIXELS // pixels, 1))


@dataclass(frozen=True)
class Frames:
    """One channel of one plane over a clip. Blank frames and copies of a frame count as gaps."""

    values: Array  # (t, h, w), with 0 in the gaps
    known: Array | None  # Where there is no gap, or None if there is none at all.
    blank: Array  # (t,): The frames that hold one value or none.
    originals: Array  # (t,): Each frame's number. A copy has its original's.
    units: Units
    power: Power
    runner: Runner
    per_plane: bool  # Whether frames differ in their noise by more than their level explains.

    @classmethod
    def of(cls, raw: Array, channel: ChannelModel, runner: Runner, *, per_plane: bool) -> "Frames":
        units, values = Units.of(channel), np.empty(raw.shape, np.float32)
        known, (blank, copied) = np.ones(raw.shape, bool), np.zeros((2, len(raw)), bool)

        def convert(batch: slice) -> None:
            values[batch] = part = units.scaled(raw[batch])
            gaps = channel.gaps(raw[batch])
            # A clipped value counts as a gap, and so is left to its own frame.
            if max(part.max(), -part.min()) >= FARTHEST_SCALED:
                gaps = (np.abs(part) >= FARTHEST_SCALED) | (False if gaps is None else gaps)
            if gaps is not None:
                known[batch], part[gaps] = ~gaps, np.nan
            ends = (extreme.reduce(part, axis=(1, 2)) for extreme in (np.fmin, np.fmax))
            blank[batch] = ~np.less(*ends)
            # Acquisition software repeats a frame that it lost.
            for t in range(max(batch.start, 1), batch.stop):
                copied[t] = all(
                    a.tobytes() == b.tobytes() for a, b in zip(*raw[t - 1 : t + 1], strict=True)
                )
            known[batch][blank[batch] | copied[batch]] = False
            values[batch][~known[batch]] = 0

        runner.each(convert, _batches(len(raw), raw[0].size))
        originals = np.maximum.accumulate(np.arange(len(raw)) * ~copied)
        unless_all = None if known.all() else known
        return cls(values, unless_all, blank, originals, units, channel.power, runner, per_plane)

    @property
    def batches(self) -> list[slice]:
        return _batches(len(self.values), self.values[0].size)

    @cached_property
    def relative_sigma(self) -> Array:
        """Each frame's noise relative to the model's, as (t, 1, 1), from its finest detail."""
        ratios, (_, height, width) = np.ones(len(self.values), np.float32), self.values.shape
        if not self.per_plane or min(height, width) < 8:
            return ratios[:, None, None]
        for t in np.flatnonzero(self.counted):
            frame = np.where(True if self.known is None else self.known[t], self.values[t], np.nan)
            squares = np.square(np.diff(np.diff(frame, axis=0), axis=1)) / 4
            if (squares := squares[squares == squares]).any():
                noise, level = self.units.noise.averaged(squares.size), np.array(np.nanmean(frame))
                expected = squares.size * noise.variance(level)
                ratios[t] = np.minimum(squares, 20 * squares.mean()).mean() / expected
        # Correlated noise is weak in the finest detail.
        if self.power.variances is not None and self.count:
            ratios /= np.median(ratios[self.counted])
        return np.asarray(np.sqrt(np.maximum(ratios, 1e-2))[:, None, None])

    def least_variance(self) -> Array:
        """Return a lower bound on each pixel's variance, from its finest, fastest changes."""
        (times,), size = np.nonzero(self.counted[1:] & self.counted[:-1]), self.values.shape[1:]
        if not len(times) or min(size) < 3:
            return np.zeros(size, np.float32)
        times = times[:: -(-len(times) // _PAIRS)]
        changes = (self.values[times + 1] - self.values[times]) / self.relative_sigma.max()
        if self.known is not None:
            changes *= self.known[times + 1] & self.known[times]
        squares = np.square(np.diff(np.diff(changes, axis=1), axis=2)) / 8
        # Each square belongs to four pixels. The cap keeps single events out.
        means = np.minimum(squares, 10 * squares.mean(axis=0)).mean(axis=0)
        means = np.pad(means, 1, "edge")
        means = (means[1:, 1:] + means[1:, :-1] + means[:-1, 1:] + means[:-1, :-1]) / 4
        return np.asarray(means / (1 + np.sqrt(1 / len(times))), np.float32)

    @property
    def weight(self) -> float:
        """The number of frames with the model's noise that would give as good a mean."""
        return float(np.sum(self.relative_sigma[self.counted] ** -2)) or 1.0

    @cached_property
    def counted(self) -> Array:
        return np.asarray(~self.blank & (self.originals == np.arange(len(self.blank))))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.counted))

    def minus(self, batch: slice, background: Array) -> Array:
        """Return some frames minus a background, with 0 in the gaps."""
        difference = self.values[batch] - background
        return np.asarray(difference if self.known is None else difference * self.known[batch])

    def _mean(
        self, marked: Callable[[slice], Array], otherwise: Array | float
    ) -> tuple[Array, Array]:
        """Return the mean and the count of the values that are neither gaps nor `marked`.

        A noisier frame counts for less. Where the count is 0, the mean is `otherwise`.
        """
        weights = self.relative_sigma.ravel() ** -2

        def sums(batch: slice) -> Array:
            values, skipped = self.values[batch], marked(batch)
            if self.known is not None:
                skipped |= ~self.known[batch]
            totals = np.zeros((2, values[0].size))
            flat, skips = (array.reshape(len(values), -1) for array in (values, skipped))
            add_unless(flat, skips, weights[batch], totals)
            return totals.reshape(2, *values.shape[1:])

        total, counts = self.runner.sum(sums, self.batches)
        mean = np.where(counts > 0, total / np.maximum(counts, 1e-9), otherwise)
        return mean.astype(np.float32), counts

    @cached_property
    def mean(self) -> tuple[Array, Array]:
        """Each pixel's mean and its count of frames. The mean is NaN where the count is 0."""
        return self._mean(lambda batch: np.zeros(self.values[batch].shape, bool), np.nan)

    def quiet_mean(self) -> Array:
        """Return each pixel's mean over the frames in which nothing passes by or flashes.

        Events are mostly brighter or mostly darker, and only that kind is left out. Then a particle
        that lingers is not taken for the scene. Where it never leaves, the surroundings fill in.
        """
        still, everywhere = np.nan_to_num(self.mean[0]), np.maximum(self.mean[1], 1e-9)

        def heights(batch: slice) -> Array:
            return heights_of(self.minus(batch, still), still, self.units.noise, self.power, 1.1)

        def lean(batch: slice) -> Array:
            in_errors = heights(batch)
            return np.array(np.sign(in_errors[np.abs(in_errors) > 2 * _EVENT]).sum())

        def events(batch: slice) -> Array:
            is_event = np.zeros(self.values[batch].shape, bool)
            mark(heights(batch), np.full(still.shape, _EVENT, np.float32), sign, _AROUND, is_event)
            return is_event

        sign = -1 if self.runner.sum(lean, self.batches) < 0 else 1
        for _ in range(_ROUNDS):
            still, counts = self._mean(events, still)
            shares = (counts / everywhere).astype(np.float32)
            around = local_mean(still, shares**2, _FILL, 1e-9)
            still = still + np.maximum(1 - shares / _ENOUGH, 0) * (around - still)
        return np.where(self.mean[1] > 0, still, np.nan)

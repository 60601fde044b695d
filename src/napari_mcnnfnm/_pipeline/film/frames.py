"""One channel of a clip, in units of its noise, and the pictures of what stays in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.boxes import even_cuts
from ..._base.types import Array
from ..._core.outliers import add_unless, mark
from ..._core.pixels import smooth
from ..._noise.power import Power
from ..._noise.stabiliser import Stabiliser
from ..._tiling.filters import gaussian
from ..._tiling.runner import Runner
from ..channels import Channel
from .changes import spot_heights

_PIXELS = 2**18  # of the frames that are worked on at a time: fewer queue for the GIL
_FARTHEST = 1e5  # deviations; what lies beyond counts as a gap, and so is left to its own frame
# Chosen on made-up particles and flashes.
_EVENT, _AROUND = 3.0, 2  # standard errors; pixels around those that exceed them
_ROUNDS, _ENOUGH, _FILL = 4, 0.25, gaussian(2.0)  # the second is a share of a pixel's frames


def runs_of(count: int, pixels: int) -> list[slice]:
    return even_cuts(count, max(_PIXELS // pixels, 1))


def summed(runner: Runner, part: Callable[[slice], Array], runs: list[slice]) -> Array:
    """Always in one order, whichever thread is first."""
    groups = even_cuts(len(runs), -(-len(runs) // 8))
    sums: dict[int, Array] = {}

    def add(group: slice) -> None:
        total: Array = np.zeros(())
        for run in runs[group]:
            runner.checkpoint()
            total = total + part(run)
        sums[group.start] = total

    runner.each(add, groups)
    return np.asarray(sum(sums[group.start] for group in groups))


@dataclass(frozen=True)
class Units:
    """Small numbers, which float32 holds to far less than the noise."""

    zero: float
    unit: float
    noise: Stabiliser  # in these units

    @classmethod
    def of(cls, channel: Channel, unit: float | None = None) -> "Units":
        given, zero = channel.stabiliser, channel.typical
        unit = unit or given.base
        knee = (given.knee - zero) / unit if given.slope else 0.0
        return cls(zero, unit, Stabiliser(given.base / unit, given.slope / unit, knee))

    def given(self, values: Array) -> Array:
        out = np.empty(values.shape, np.float32)
        Stabiliser(self.unit, knee=self.zero).for_block(np.ma.getdata(values), 0, _FARTHEST, out)
        return out

    def undone(self, values: Array) -> Array:
        return np.asarray(np.multiply(values, self.unit, dtype=np.float64) + self.zero)


@dataclass(frozen=True)
class Frames:
    values: Array  # (t, h, w), with 0 in the gaps
    known: Array | None  # where there are none; None if everywhere
    blank: Array  # (t,): frames that hold one value or none, which count as gaps
    originals: Array  # (t,): each frame's number; for a copy, which is a gap too, its original's
    units: Units
    power: Power
    runner: Runner
    per_plane: bool  # whether frames differ in their noise by more than their level explains

    @classmethod
    def of(cls, given: Array, channel: Channel, runner: Runner, *, per_plane: bool) -> "Frames":
        units, values = Units.of(channel), np.empty(given.shape, np.float32)
        known, (blank, copied) = np.ones(given.shape, bool), np.zeros((2, len(given)), bool)

        def convert(run: slice) -> None:
            values[run] = part = units.given(given[run])
            gaps = channel.gaps(given[run])
            if max(part.max(), -part.min()) >= _FARTHEST:
                gaps = (np.abs(part) >= _FARTHEST) | (False if gaps is None else gaps)
            if gaps is not None:
                known[run], part[gaps] = ~gaps, np.nan
            ends = (each.reduce(part, axis=(1, 2)) for each in (np.fmin, np.fmax))
            blank[run] = ~np.less(*ends)
            for t in range(max(run.start, 1), run.stop):  # software repeats a frame that it lost
                copied[t] = (
                    given[t, 0].tobytes() == given[t - 1, 0].tobytes()
                    and given[t].tobytes() == given[t - 1].tobytes()
                )
            known[run][blank[run] | copied[run]] = False
            values[run][~known[run]] = 0

        runner.each(convert, runs_of(len(given), given[0].size))
        originals = np.maximum.accumulate(np.arange(len(given)) * ~copied)
        return cls(
            values,
            None if known.all() else known,
            blank,
            originals,
            units,
            channel.power,
            runner,
            per_plane,
        )

    @property
    def runs(self) -> list[slice]:
        return runs_of(len(self.values), self.values[0].size)

    @cached_property
    def loudness(self) -> Array:
        """(t, 1, 1): each frame's deviation against the model's, by its finest detail."""
        ratios, (_, height, width) = np.ones(len(self.values), np.float32), self.values.shape
        if not self.per_plane or min(height, width) < 8:
            return ratios[:, None, None]
        for t in np.flatnonzero(self.counted):
            frame = (
                self.values[t]
                if self.known is None
                else np.where(self.known[t], self.values[t], np.nan)
            )
            squares = np.square(np.diff(np.diff(frame, axis=0), axis=1)) / 4
            if (squares := squares[squares == squares]).any():
                expected = self.units.noise.averaged(squares.size).variance(
                    np.array(np.nanmean(frame))
                )
                ratios[t] = np.minimum(squares, 20 * squares.mean()).mean() / (
                    squares.size * expected
                )
        if self.power.variances is not None and self.count:  # whose finest detail is weak
            ratios /= np.median(ratios[self.counted])
        return np.asarray(np.sqrt(np.maximum(ratios, 1e-2))[:, None, None])

    @property
    def mean_noise(self) -> Stabiliser:
        return self.units.noise.averaged(self.weight)

    @property
    def weight(self) -> float:
        """As many frames with the model's noise would give as good a mean."""
        return float(np.sum(self.loudness[self.counted] ** -2)) or 1.0

    @cached_property
    def counted(self) -> Array:
        return np.asarray(~self.blank & (self.originals == np.arange(len(self.blank))))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.counted))

    def less(self, run: slice, background: Array) -> Array:
        """With 0 in the gaps."""
        difference = self.values[run] - background
        return np.asarray(difference if self.known is None else difference * self.known[run])

    def _mean(
        self, marked: Callable[[slice], Array], otherwise: Array | float
    ) -> tuple[Array, Array]:
        """Of the known values that are not `marked`. A noisier frame counts for less."""
        weights = self.loudness.ravel() ** -2

        def sums(run: slice) -> Array:
            values, skipped = self.values[run], marked(run)
            if self.known is not None:
                skipped |= ~self.known[run]
            found = np.zeros((2, values[0].size))
            flat, skips = (each.reshape(len(values), -1) for each in (values, skipped))
            add_unless(flat, skips, weights[run], found)
            return found.reshape(2, *values.shape[1:])

        total, counts = summed(self.runner, sums, self.runs)
        mean = np.where(counts > 0, total / np.maximum(counts, 1e-9), otherwise)
        return mean.astype(np.float32), counts

    @cached_property
    def mean(self) -> tuple[Array, Array]:
        """And of how many frames. NaN where of none."""
        return self._mean(lambda run: np.zeros(self.values[run].shape, bool), np.nan)

    def quiet_mean(self) -> Array:
        """Of each pixel's frames in which nothing passes by or flashes.

        Events go one way, and only those are left out: then a particle that lingers is not taken
        for the scene. Where it never leaves, the surroundings fill in.
        """
        still, everywhere = np.nan_to_num(self.mean[0]), np.maximum(self.mean[1], 1e-9)

        def heights(run: slice) -> Array:
            return spot_heights(self.less(run, still), still, self.units.noise, self.power)

        def lean(run: slice) -> Array:
            found = heights(run)
            return np.array(
                np.count_nonzero(found > 2 * _EVENT) - np.count_nonzero(found < -2 * _EVENT)
            )

        def events(run: slice) -> Array:
            found = np.zeros(self.values[run].shape, bool)
            mark(heights(run), np.full(still.shape, _EVENT, np.float32), sign, _AROUND, found)
            return found

        sign = -1 if summed(self.runner, lean, self.runs) < 0 else 1
        for _ in range(_ROUNDS):
            still, counts = self._mean(events, still)
            shares = (counts / everywhere).astype(np.float32)
            around = smooth(still * shares**2, _FILL) / np.maximum(smooth(shares**2, _FILL), 1e-9)
            still = still + np.maximum(1 - shares / _ENOUGH, 0) * (around - still)
        return np.where(self.mean[1] > 0, still, np.nan)

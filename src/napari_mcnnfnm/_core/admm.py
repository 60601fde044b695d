"""The paper's pass: it solves the weighted NNFN problem by ADMM, for 16 groups at once.

The steps are those of Shan, Hu, Wang and Jia, Signal Processing 207 (2023), 108959.
"""

import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .._base.boxes import Array
from .jit import kernel, step
from .matching import Grouping, Matcher
from .memory import scratch
from .patches import add_term, gather, remove_mean
from .shrinkage import (
    SINGLE_PRECISION_RANGE,
    Batch,
    decompose,
    gram,
    make_batch,
    subtract_shrunk,
    transpose_all,
)
from .simd import LANES, fma, like, load, load_row, store, total
from .tile import Tile

_LARGEST_TERM = 2e9  # It fits 32 bits, so the 64-bit sums cannot wrap.
# This is a weight of 1 in fixed point. It resolves 6e-5 of the noisiest channel's sigma, and caps a
# pixel's change at 120,000 sigmas, as a channel with weight 0 may lose all its contrast.
_UNIT = float(2**14)


class Problem(NamedTuple):
    lam: float
    alpha: float
    rho: float
    mu: float
    steps: int
    tolerance: float  # If it is negative, ADMM never stops early and measures no residuals.


class Placing(NamedTuple):
    """How patches lie in a tile's flat planes (C, n), and where their changes are added up."""

    patch: int
    pitch: int
    weight: float
    sums: Array
    weights: Array


class Iterates(NamedTuple):
    """ADMM's variables for 16 groups. The multiplier A is rho * (T - Z), and needs no array."""

    y: Array  # (16, M, d)
    t: Array  # T = X + A / rho, which shrinkage turns into Z.
    rest: Array  # T - Z
    x: Array  # The previous X and Z are kept only for the residuals.
    z: Array
    squared_weights: Array  # (16, d)
    mean: Array  # (d,)
    running: Array  # (16,)
    within: Array  # Eight ones and eight zeros, which mask what lies beyond a patch's row.


def make_work(size: int, length: int, dtype: npt.DTypeLike) -> tuple[Batch, Iterates]:
    batch = make_batch(size, length + 8, dtype)  # `gather` writes past a patch's end.
    shape = (LANES, *batch.columns.shape[::-1])
    arrays = (scratch(shape, dtype) for _ in range(5))
    return batch, Iterates(
        *arrays,
        scratch(shape[::2], dtype),
        scratch(shape[2:], dtype),
        np.zeros(LANES, bool),  # type: ignore[call-arg]
        np.repeat([1, 0], 8).astype(dtype),
    )


@step
def _start(
    image: Array, place: Placing, corners: Array, levels: Array, state: Iterates, lane: int
) -> None:
    """Set Y to the group minus its mean patch, W to s_min / s_c, and X, Z and A to 0."""
    y, pixels, least = state.y[lane], place.patch**2, min(levels)
    for c in range(len(image)):
        gather(image[c], place.pitch, corners, place.patch, y, c * pixels)
        for j in range(c * pixels, (c + 1) * pixels):
            state.squared_weights[lane, j] = (least / levels[c]) ** 2 if levels[c] > 0 else 1.0
    for m in range(len(corners)):
        for j in range(len(image) * pixels, y.shape[1]):
            y[m, j] = 0
        for j in range(0, y.shape[1], LANES):
            for array in (state.t, state.x, state.z, state.rest):
                store(array, (lane, m, j), like(load(y, (0, 0)), 0))
    remove_mean(y, len(corners), state.mean)


@step
def _update_x(
    batch: Batch, state: Iterates, lane: int, length: int, rho: float, mu: float, measure: bool
) -> float:
    """Set X = (W^2 Y + (rho Z - A) / 2) / (W^2 + rho / 2), then T. Return |X - previous X|^2."""
    moved = like(load(state.y, (0, 0, 0)), 0)
    for j in range(0, length, LANES):
        weight = load(state.squared_weights, (lane, j))
        pull = (rho / 2) / (weight + rho / 2)
        fit = weight / (weight + rho / 2)
        for m in range(len(batch.gains)):
            rest = load(state.rest, (lane, m, j))
            z, scaled_a = load(state.t, (lane, m, j)) - rest, rest * (1 / mu)
            x = fma(fit, load(state.y, (lane, m, j)), pull * (z - scaled_a))
            store(state.t, (lane, m, j), x + scaled_a)
            store(state.rest, (lane, m, j), x + scaled_a)
            if measure:
                change = x - load(state.x, (lane, m, j))
                moved = fma(change, change, moved)
                store(state.x, (lane, m, j), x)
    return total(moved)  # type: ignore[no-any-return]


@step
def _measure_z(batch: Batch, state: Iterates, lane: int, length: int, residuals: Array) -> None:
    gap = moved = like(load(state.y, (0, 0, 0)), 0)
    for m in range(len(batch.gains)):
        for j in range(0, length, LANES):
            z = load(state.t, (lane, m, j)) - load(state.rest, (lane, m, j))
            apart, change = load(state.x, (lane, m, j)) - z, z - load(state.z, (lane, m, j))
            gap, moved = fma(apart, apart, gap), fma(change, change, moved)
            store(state.z, (lane, m, j), z)
    residuals[0], residuals[2] = np.sqrt(total(gap)), np.sqrt(total(moved))


@step
def _iterate(
    levels: Array,
    length: int,
    problem: Problem,
    limit: float,
    batch: Batch,
    state: Iterates,
    skipped: Array,
    residuals: Array,
) -> None:
    rho, size, measure = problem.rho, len(batch.gains), problem.tolerance >= 0
    for k in range(problem.steps):
        shrinking = False
        for lane in range(LANES):
            batch.threshold[lane] = np.inf
            if not state.running[lane]:
                continue
            moved = _update_x(batch, state, lane, length, rho, problem.mu, measure)
            residuals[lane, k, 1] = np.sqrt(moved)
            b = min(levels[lane]) * np.sqrt(4 * np.sqrt(2.0 * size) / rho)
            if b > 0:
                transpose_all(state.rest[lane], batch.columns)
                if gram(batch.columns, length, batch.grams[lane]) > limit:
                    skipped[lane], state.running[lane] = True, False
                else:
                    batch.threshold[lane], batch.offset[lane] = 2 * problem.lam * b, b
                    shrinking = True
        if shrinking:
            decompose(batch, problem.alpha)
        for lane in range(LANES):
            if not state.running[lane]:
                continue
            if batch.threshold[lane] < np.inf:
                subtract_shrunk(batch, lane, state.rest[lane])
            else:  # With a threshold of 0, Z equals T.
                for m in range(size):
                    for j in range(0, length, LANES):
                        store(state.rest, (lane, m, j), like(load(state.y, (0, 0, 0)), 0))
            if measure:
                _measure_z(batch, state, lane, length, residuals[lane, k])
                state.running[lane] = max(residuals[lane, k]) > problem.tolerance
        rho *= problem.mu


@step
def _aggregate(removed: Array, corners: Array, place: Placing, within: Array, c: int) -> None:
    """Add one channel of a group's `removed` patches to the sums in their places."""
    patch, pitch, weight, sums = place.patch, place.pitch, place.weight, place.sums[c]
    for m in range(len(corners)):
        place.weights[c, corners[m]] += int(weight)
        for column in range(0, patch, 8):
            factor = load_row(within, 8 - min(patch - column, 8)) * weight
            for row in range(patch):
                term = load_row(removed, (m, (c * patch + row) * patch + column))
                add_term(sums, corners[m] + row * pitch + column, term * factor, _LARGEST_TERM)


@kernel
def solve_groups(
    current: Array,
    place: Placing,
    groups: Array,
    levels: Array,
    problem: Problem,
    limit: float,
    batch: Batch,
    state: Iterates,
    removed: Array,
    residuals: Array,
    skipped: Array,
) -> None:
    """Solve `groups` (n, M) of `current` at noise `levels` (n, C), and aggregate Y - Z.

    Also fills `removed` (n, C) with the RMS of Y - Z, and `residuals` (n, steps, 3) with
    |X - Z|, |X - last X| and |Z - last Z|. Groups with a trace above `limit` are only marked.
    """
    size, pixels = groups.shape[1], place.patch**2
    for first in range(0, len(groups), LANES):
        lanes = min(LANES, len(groups) - first)
        for lane in range(LANES):
            state.running[lane] = lane < lanes
        for lane in range(lanes):
            _start(current, place, groups[first + lane], levels[first + lane], state, lane)
        length, marks = pixels * len(current), skipped[first:]
        _iterate(levels[first:], length, problem, limit, batch, state, marks, residuals[first:])
        for lane in range(lanes):
            index = first + lane
            if skipped[index]:
                continue
            y, t, rest, corners = state.y[lane], state.t[lane], state.rest[lane], groups[index]
            for c in range(len(current)):
                squares = 0.0
                for m in range(size):
                    for j in range(c * pixels, (c + 1) * pixels):
                        y[m, j] -= t[m, j] - rest[m, j]
                        squares += y[m, j] ** 2
                removed[index, c] = np.sqrt(squares / (size * pixels))
                if place.weight:
                    _aggregate(y, corners, place, state.within, c)


@dataclass(frozen=True, kw_only=True)
class AdmmPass:
    """One of the paper's passes over all channels together."""

    grouping: Grouping
    sigma: Array  # (C,), in the tile's units
    problems: tuple[Problem, ...]  # Each further one takes its noise from what the last removed.
    feedback: float
    inertia, widest_tile, total_type = 0.0, sys.maxsize, np.int64

    @property
    def taper(self) -> Array:
        return np.ones(self.grouping.patch, np.float32)

    @property
    def cost(self) -> float:
        steps = sum(problem.steps for problem in self.problems)
        return steps * self.grouping.size / self.grouping.step**2

    def __call__(self, tile: Tile) -> None:
        current = tile.blend(self.feedback)
        groups, levels = self.groups(tile, current), self._noise_left(tile, current)
        for index, problem in enumerate(self.problems, 1):
            weight = _UNIT if index == len(self.problems) else 0.0
            levels, _ = self.solve(tile, current, groups, levels, problem, weight)

    def groups(self, tile: Tile, current: Array) -> Array:
        keys = tile.keys @ (tile.slab, tile.pitch, 1)
        if tile.offsets is not None:
            return np.asarray(tile.offsets @ (tile.pitch, 1) + keys[:, None], np.int32)
        penalty = tile.missing_per_patch(self.grouping)
        if penalty is not None:  # Filled values lack noise, and would match too well.
            penalty *= 2 * np.sum(self.sigma**2)
        guides = [(plane, np.ones(1)) for plane in current]
        match = Matcher(guides, tile.width, self.grouping, penalty)
        work = 16 * len(current) * (self.grouping.patch * self.grouping.radius) ** 2
        groups = np.concatenate([match(tile.keys[run]) for run in tile.runs(len(tile.keys), work)])
        if self.grouping.is_kept:
            corners = np.stack(np.divmod(groups % tile.slab, tile.pitch), axis=-1)
            tile.offsets = (corners - tile.keys[:, None, 1:]).astype(np.int16)
        return groups

    def _noise_left(self, tile: Tile, current: Array) -> Array:
        """Return the sigma (n, C) that is left in each key patch after what is already removed."""
        gone = tile.noisy[..., : tile.width] - current[..., : tile.width]
        squares, patch = np.square(gone, dtype=np.float64), self.grouping.patch
        z, y, x = tile.keys.T
        sums: Any = sum(squares[:, z, y + i, x + j] for i in range(patch) for j in range(patch))
        return np.asarray(np.sqrt(np.maximum(self.sigma**2 - np.transpose(sums) / patch**2, 0)))

    def solve(
        self,
        tile: Tile,
        current: Array,
        groups: Array,
        levels: Array,
        problem: Problem,
        weight: float,
    ) -> tuple[Array, Array]:
        """Solve the groups, and return what `solve_groups` calls `removed` and `residuals`."""
        patch, size = self.grouping.patch, self.grouping.size
        flat, sums, weights = (
            each.reshape(len(current), -1) for each in (current, tile.sums, tile.weights)
        )
        place, length = Placing(patch, tile.pitch, weight, sums, weights), len(current) * patch**2
        removed, residuals = np.zeros(levels.shape), np.zeros((len(groups), problem.steps, 3))
        # Groups with no noise left need no decomposition, so they share their batches.
        unsolved = np.argsort(levels.min(axis=1) == 0, kind="stable")
        edge = self.sigma.min() ** 2 * (np.sqrt(size) + np.sqrt(length)) ** 2
        for dtype, limit in ((np.float32, SINGLE_PRECISION_RANGE * edge), (np.float64, np.inf)):
            if not len(unsolved):
                break
            work = make_work(size, length, dtype)
            skipped = np.zeros(len(unsolved), bool)
            for run in tile.runs(len(unsolved), 3 * problem.steps * size**2 * (size + length)):
                chosen = unsolved[run]
                outputs = removed[chosen], residuals[chosen]
                inputs = groups[chosen], np.ascontiguousarray(levels[chosen]), problem, limit
                solve_groups(flat, place, *inputs, *work, *outputs, skipped[run])
                removed[chosen], residuals[chosen] = outputs
            unsolved = unsolved[skipped]
        return removed, residuals

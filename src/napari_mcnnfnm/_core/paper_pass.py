"""Runs one of the paper's passes on a tile: finds the groups and their noise, and solves."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array
from .admm import Placing, Problem, make_work, solve_groups
from .matching import Grouping, Matcher
from .shrinkage import SINGLE_PRECISION_RANGE
from .tile import Tile

# This is a weight of 1 in fixed point. It resolves 6e-5 of the noisiest channel's sigma, and caps a
# pixel's change at 120,000 sigmas, as a channel with weight 0 may lose all its contrast.
_UNIT = float(2**14)


@dataclass(frozen=True, kw_only=True)
class AdmmPass:
    """One of the paper's passes over all channels together."""

    grouping: Grouping
    sigma: Array  # (C,), in the tile's units
    problems: tuple[Problem, ...]  # Each further one takes its noise from what the last removed.
    feedback: float
    rematch: bool  # If False, the groups of the previous pass are used again.
    hand_on: bool  # Whether the next pass uses these groups again.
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
        if not self.rematch:
            return np.asarray(tile.state["offsets"] @ (tile.pitch, 1) + keys[:, None], np.int32)
        penalty = tile.missing_per_patch(self.grouping)
        if penalty is not None:  # Filled values lack noise, and would match too well.
            penalty *= 2 * np.sum(self.sigma**2)
        guides = [(plane, np.ones(1)) for plane in current]
        match = Matcher(guides, tile.width, self.grouping, penalty)
        work = 16 * len(current) * (self.grouping.patch * self.grouping.radius) ** 2
        groups = np.concatenate([match(tile.keys[run]) for run in tile.runs(len(tile.keys), work)])
        if self.hand_on:
            corners = np.stack(np.divmod(groups % tile.slab, tile.pitch), axis=-1)
            tile.state["offsets"] = (corners - tile.keys[:, None, 1:]).astype(np.int16)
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

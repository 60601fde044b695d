"""The two kinds of pass behind `fast`, `balanced` and `best`: NNFN in closed form, and Wiener.

Both work on one colour component at a time, in units of its noise, with 8x8 patches.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array
from .jit import kernel, per_thread, scratch, step
from .matching import Grouping, Matcher
from .patches import aggregate, gather, remove_mean
from .shrinkage import (
    SINGLE_PRECISION_RANGE,
    Batch,
    decompose,
    gram,
    make_batch,
    subtract_shrunk,
    transpose_all,
)
from .simd import LANES, NATIVE, at, fma, like, load, load_native, load_wide, minimum, store, total
from .tile import Tile, window_of
from .transforms import dct, haar, inverse_dct, inverse_haar

PATCH = 8
PIXELS = PATCH * PATCH
# A weight of 1 in fixed point. It resolves 2e-7 sigma, and caps a pixel's change at 477 sigma.
_UNIT = float(2**22)


@step
def _keep_noise_of_means(means: Array, columns: Array, variances: Array, level: float) -> None:
    """Replace 16 mean patches by what a garrote at `level` takes from their DCT coefficients."""
    transpose_all(means, columns)
    dct(columns)
    for f in range(1, PIXELS):
        c = load(columns, (f, 0))
        store(columns, (f, 0), c * minimum(level * variances[f] / fma(c, c, 1e-30), 1))
    store(columns, (0, 0), like(load(columns, (0, 0)), 0))  # brightness is never shrunk
    inverse_dct(columns)
    transpose_all(columns, means)


@step
def _whiten(columns: Array, variances: Array) -> None:
    """W for correlated noise. Shrinkage mixes only whole patches, so it needs no undoing."""
    dct(columns)
    for f in range(PIXELS):
        factor = 1 / np.sqrt(variances[f])
        for m in range(0, columns.shape[1], NATIVE):
            store(columns, (f, m), load_native(columns, (f, m)) * factor)


@kernel
def _nnfn(
    plane: Array,
    groups: Array,
    variances: Array,
    white: bool,
    tau: float,
    alpha: float,
    mean_level: float,
    limit: float,
    batch: Batch,
    means: Array,
    mean_columns: Array,
    window: Array,
    sums: Array,
    weights: Array,
    skipped: Array,
) -> None:
    """Filter and aggregate `groups` (n, M, 2), but mark those with a trace above `limit`."""
    size = groups.shape[1]
    for first in range(0, len(groups), LANES):
        lanes = min(LANES, len(groups) - first)
        for lane in range(LANES):
            batch.threshold[lane] = np.inf
        for lane in range(lanes):
            group = batch.groups[lane]
            gather(plane, groups[first + lane], PATCH, group, 0)
            remove_mean(group, size, means[lane])
            transpose_all(group, batch.columns)
            if not white:
                _whiten(batch.columns, variances)
            skipped[first + lane] = gram(batch.columns, PIXELS, batch.grams[lane]) > limit
            if not skipped[first + lane]:
                batch.threshold[lane] = tau
        decompose(batch, alpha)
        _keep_noise_of_means(means, mean_columns, variances, mean_level / size)
        for lane in range(lanes):
            if skipped[first + lane]:
                continue
            group, kept = batch.groups[lane], 1.0
            subtract_shrunk(batch, lane)
            for m in range(size):
                store(group, (m, 0), load_wide(group, (m, 0)) + load_wide(means, (lane, 0)))
            for k in range(int(batch.solver.counts[lane])):
                kept += batch.gains[k, lane] ** 2
            aggregate(group, 0, groups[first + lane], _UNIT / kept, window, sums, weights)


@step
def _spectrum(plane: Array, corners: Array, group: Array, columns: Array) -> None:
    gather(plane, corners, PATCH, group, 0)
    haar(group)
    transpose_all(group, columns)
    dct(columns)


@kernel
def _wiener(
    plane: Array,
    estimate: Array,
    groups: Array,
    variances: Array,
    level: float,
    group: Array,
    spectra: Array,
    window: Array,
    sums: Array,
    weights: Array,
) -> None:
    noisy, pilot = spectra[0], spectra[1]
    for corners in groups:
        _spectrum(plane, corners, group, noisy)
        _spectrum(estimate, corners, group, pilot)
        pilot[0, 0] = 1e18  # brightness is never shrunk
        kept = like(load(noisy, (0, 0)), 0)
        for m in range(0, len(group), LANES):
            for f in range(PIXELS):
                q, noise = load(pilot, (f, m)), like(kept, level * at(variances, f))
                taken = noise / fma(q, q, noise)
                kept = fma((1 - taken) * (1 - taken), at(variances, f), kept)
                store(noisy, (f, m), load(noisy, (f, m)) * taken)
        inverse_dct(noisy)
        transpose_all(noisy, group)
        inverse_haar(group)
        aggregate(group, 0, corners, _UNIT / (1 + total(kept)), window, sums, weights)


@per_thread
def _nnfn_work(size: int, dtype: type) -> tuple[Batch, Array, Array]:
    means = scratch((LANES, PIXELS), dtype), scratch((PIXELS, LANES), dtype)
    return make_batch(size, PIXELS, dtype), *means


@per_thread
def _wiener_work(size: int) -> tuple[Array, Array]:
    return scratch((size, PIXELS), np.float32), scratch((2, PIXELS, size), np.float32)


@dataclass(frozen=True, kw_only=True)
class _ClosedFormPass:
    step: int
    radius: int
    size: int
    beta: float = 1.5  # of the Kaiser window
    phase: int = 0
    overlap_cost: float = 10.0
    feedback: float = 1.0
    guide_feedback: float = 0.3  # how much of the removed noise matching sees again
    strides: tuple[int, ...] = (1,)  # matching reads these components, at every so many pixels
    variances: Array | None = None  # (C, 64) per DCT frequency, None is white

    @property
    def grouping(self) -> Grouping:
        return Grouping(PATCH, self.step, self.radius, self.size, self.phase, self.overlap_cost)

    @property
    def cost(self) -> float:
        return self.size / self.step**2

    @cached_property
    def taper(self) -> Array:
        return np.kaiser(PATCH, self.beta)

    @cached_property
    def _window(self) -> Array:
        return window_of(self.taper)

    def _variances(self, component: int) -> Array:
        return np.ones(PIXELS, np.float32) if self.variances is None else self.variances[component]

    def _groups(self, tile: Tile) -> Array:
        strides = self.strides[: len(tile.noisy)]
        guide = tile.blend(self.guide_feedback, len(strides))
        for plane, stride in zip(guide, strides, strict=True):
            if stride == 2:  # each sample stands for the 2x2 pixels from it on
                pairs = plane[:-1] + plane[1:]
                plane[:-1, :-1] = (pairs[:, :-1] + pairs[:, 1:]) * np.float32(0.5)
        match = Matcher(guide[..., : tile.width], strides, self.grouping, tile.penalty(PATCH, 2))
        runs = tile.runs(len(tile.keys), 16 * PIXELS * self.radius**2)
        return np.concatenate([match(tile.keys[run]) for run in runs])


@dataclass(frozen=True, kw_only=True)
class NnfnPass(_ClosedFormPass):
    """One proximal step of the nuclear norm minus the Frobenius norm on each whitened group."""

    edge: float = 1.0  # the threshold, against the largest singular value of pure noise
    alpha: float = 4.0
    mean_level: float = 2.0  # where the mean patch's coefficients vanish, in their variances

    def __call__(self, tile: Tile) -> None:
        groups = self._groups(tile)
        for c, plane in enumerate(tile.blend(self.feedback)):
            self._shrink(tile, c, plane, groups)

    def _shrink(self, tile: Tile, c: int, plane: Array, groups: Array) -> None:
        size, white = self.size, self.variances is None
        tau = self.edge * (np.sqrt(size) + PATCH)
        for dtype, limit in ((np.float32, SINGLE_PRECISION_RANGE * tau**2), (np.float64, np.inf)):
            if not len(groups):
                break
            work, skipped = _nnfn_work(size, dtype), np.zeros(len(groups), bool)
            for run in tile.runs(len(groups), 30 * PIXELS * size**2):
                _nnfn(
                    plane,
                    groups[run],
                    self._variances(c),
                    white,
                    tau,
                    float(self.alpha),
                    float(self.mean_level),
                    limit,
                    *work,
                    self._window.astype(dtype),
                    tile.sums[c],
                    tile.weights[c],
                    skipped[run],
                )
            groups = groups[skipped]


@dataclass(frozen=True, kw_only=True)
class WienerPass(_ClosedFormPass):
    """Wiener's filter on each group's 3-D spectrum, with the estimate so far as the signal."""

    beta: float = 2.0
    overlap_cost: float = 3.0
    level: float = 0.9  # the noise variance that the gains assume

    def __call__(self, tile: Tile) -> None:
        groups, size = self._groups(tile), self.size
        for c in range(len(tile.noisy)):
            for run in tile.runs(len(groups), 200 * PIXELS * size):
                _wiener(
                    tile.noisy[c],
                    tile.estimate[c],
                    groups[run],
                    self._variances(c),
                    float(self.level),
                    *_wiener_work(size),
                    self._window,
                    tile.sums[c],
                    tile.weights[c],
                )

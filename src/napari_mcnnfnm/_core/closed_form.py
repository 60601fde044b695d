"""The two kinds of pass behind `fast`, `balanced` and `best`: NNFN in closed form, and Wiener.

Both work on one colour component at a time, in units of its noise, with patches of 8x8 pixels in
one or more planes. A DCT across a patch's planes gives components that are each shrunk alone.
"""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np

from .._base.boxes import Array
from . import nnfn, wiener
from .ahead import wait_for
from .matching import Grouping, Matcher
from .patches import CUBE, LARGEST_CHANGE, PATCH, PITCH, PIXELS, SLACK, Frame
from .tile import Tile
from .transforms import cosines, in_spectrum_order

_kaiser = lru_cache(64)(np.kaiser)  # It is slow, and every run makes its passes anew.


@dataclass(frozen=True, kw_only=True)
class _ClosedFormPass:
    step: int
    radius: int
    size: int
    cubes: bool = False  # Use patches of 4x4x4. This needs a `depth` of 4, and white noise.
    depth: int = 1
    depth_step: int = 1
    depth_radius: int = 0
    depth_spacing: int = 1
    beta: float = 1.5  # The shape parameter of the Kaiser window.
    phase: int = 0
    overlap_cost: float = 10.0
    feedback: float = 1.0
    # Two estimates err differently, so this share of the previous one is kept.
    inertia: float = 0.0
    guide_feedback: float = 0.3  # Matching sees this share of the removed noise again.
    guides: int = 1  # Matching reads this many colour components.
    depth_guides: int = 1  # Of the first one, it reads this many components across planes.
    stride: int = 2
    margin: int = 0
    variances: Array | None = None  # (C, 64): The noise per DCT frequency, or None for white noise.
    depth_variances: Array | None = None  # (depth,): These are set if planes share their noise.
    total_type, is_kept = np.int32, False

    @cached_property
    def grouping(self) -> Grouping:
        shared = {field.name: getattr(self, field.name) for field in fields(Grouping)}
        return Grouping(**shared)

    @property
    def patch(self) -> int:
        return CUBE if self.cubes else PATCH

    @property
    def _components(self) -> int:
        return 1 if self.cubes else self.depth

    @property
    def cost(self) -> float:
        return self.size * self._components / self.depth_step / self.step**2

    @property
    def widest_tile(self) -> int:
        return PITCH - SLACK - PATCH - 2 * (self.radius + self.margin) - self.step

    @cached_property
    def taper(self) -> Array:
        return _kaiser(self.patch, self.beta).astype(np.float32)

    @cached_property
    def _blank_frame(self) -> Frame:
        basis, shared = cosines(self._components), self.depth_variances
        deviations = np.ones(len(basis)) if shared is None else np.sqrt(shared)
        window = np.outer(self.taper, self.taper)
        return Frame(
            self.cubes,
            0,
            np.ascontiguousarray(basis / deviations[:, None], np.float32),
            np.ascontiguousarray(basis.T * deviations, np.float32),
            np.ones(PIXELS, np.float32),
            np.tile(window, (2, 2) if self.cubes else 1).reshape(-1),
            float(int(2**31 / LARGEST_CHANGE / self.grouping.most_terms) - 1),
        )

    def _frame(self, tile: Tile, c: int) -> Frame:
        frame = self._blank_frame._replace(slab=tile.slab)
        if self.variances is None:
            return frame
        return frame._replace(variances=in_spectrum_order(self.variances[c]))

    def _groups(self, tile: Tile) -> Array:
        keys, missing = tile.keys, tile.missing_per_patch(self.grouping)
        planes = tile.blend(self.guide_feedback, self.guides)
        basis = cosines(self.depth, self.depth_guides)
        guides = [(planes[0], row) for row in basis]
        guides += [(plane, basis[0]) for plane in planes[1 : self.guides]]
        if missing is not None:
            keys = keys[missing[*keys.T] < self.patch**2 * self.depth]
            # Filled values lack noise, and would match too well.
            missing *= np.float32(2 / self.depth)
        match = Matcher(guides, tile.width, self.grouping, missing)
        work = 16 * PIXELS * self.radius**2 * (2 * self.depth_radius + 1)
        groups = [match(keys[run]) for run in tile.runs(len(keys), work)]
        return np.concatenate(groups) if groups else np.empty((0, self.size), np.int32)


@dataclass(frozen=True, kw_only=True)
class NnfnPass(_ClosedFormPass):
    """Takes one proximal step of the nuclear norm minus the Frobenius norm on each group."""

    edge: float = 1.0  # The threshold, relative to the largest singular value of pure noise.
    alpha: float = 4.0
    mean_level: float = 2.0  # The mean patch's coefficients vanish below this many variances.
    # A group is not decomposed if its energy is this close to that of noise, in standard errors,
    # or if its largest singular value seems to be below this share of the threshold.
    quiet_energy: float = 0.0
    quiet_value: float = 1.0

    def _limits(self) -> nnfn.Limits:
        tau, noise = float(self.edge * (np.sqrt(self.size) + PATCH)), (self.size - 1) * PIXELS
        white = self.variances is None
        energy = (
            noise + self.quiet_energy * (2 * noise) ** 0.5 if white and self.feedback == 1 else 0
        )
        numbers = tau, self.alpha, self.mean_level, energy, (self.quiet_value * tau) ** 2
        return nnfn.Limits(*map(float, numbers), white)  # type: ignore[call-arg,arg-type]

    def __call__(self, tile: Tile) -> None:
        groups, work = self._groups(tile), nnfn.make_work(self._components, self.size)
        limits = self._limits()
        wait_for(nnfn.nnfn)
        for c, planes in enumerate(tile.blend(self.feedback)):
            frame, totals = self._frame(tile, c), (tile.sums[c].ravel(), tile.weights[c].ravel())
            for run in tile.runs(len(groups), 10 * PIXELS * self.depth * self.size**2):
                nnfn.nnfn(planes.ravel(), groups[run], frame, limits, work, *totals)


@dataclass(frozen=True, kw_only=True)
class WienerPass(_ClosedFormPass):
    """Applies a Wiener filter to each group's spectrum, with the estimate so far as the signal."""

    beta: float = 2.0
    overlap_cost: float = 3.0
    level: float = 0.9  # The noise variance that the gains assume.
    mean_level: float = 1.0  # A factor on `level` for the mean patch, whose members overlap.
    change_level: float = 1.0  # A factor on `level` for what changes from plane to plane.
    quiet: float = 1.0  # With less energy in the estimate, a row of the spectrum is all noise.

    def __call__(self, tile: Tile) -> None:
        groups, work = self._groups(tile), wiener.make_work(self._components, self.size)
        across = np.where(np.arange(self._components), self.change_level, 1.0)
        levels = self.level * np.outer(across, (self.mean_level, 1.0))
        wait_for(wiener.wiener)
        for c, estimate in enumerate(tile.blend(0)):
            planes = tile.noisy[c].ravel(), estimate.ravel()
            frame, totals = self._frame(tile, c), (tile.sums[c].ravel(), tile.weights[c].ravel())
            for run in tile.runs(len(groups), 70 * PIXELS * self.depth * self.size):
                wiener.wiener(*planes, groups[run], frame, levels, float(self.quiet), work, *totals)


def compile_kernels() -> None:
    """Compile the two largest kernels, by calling them with no groups."""
    one_pass, groups = NnfnPass(step=8, radius=7, size=16), np.empty((0, 16), np.int32)
    plane, totals = np.empty(0, np.float32), np.empty((2, 0), np.int32)
    nnfn.nnfn(
        plane, groups, one_pass._blank_frame, one_pass._limits(), nnfn.make_work(1, 16), *totals
    )
    work = wiener.make_work(1, 16)
    wiener.wiener(plane, plane, groups, one_pass._blank_frame, np.ones((1, 2)), 1.0, work, *totals)

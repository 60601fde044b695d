"""Measures up to which frequency an image has signal, and so which smaller copies it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import fft

from .._base.boxes import PLANE, Array, Axes
from .._noise.survey import COLUMN, ROW
from .._tiling.filters import gaussian, halve, local_mean, squares_of

_TILE = 8  # Each tile of this many coarse pixels a side is judged by itself.
_SHORTEST = 12  # An axis is halved only if it keeps this many pixels, and so holds a group.
_LARGEST_STEP = 12.0  # Squared steps are clipped to this, so that a few edges cannot decide.
_DIM = 1.3  # A tile is dim if its steps have less than this many times the noise's energy.
# A copy pays for its time if this share of its tiles is dim. Most photographs stay below all three.
_DIM_SHARES = 0.8, 0.4, 0.3
# Slopes matter if this share of the tiles is dim only without them. The specimens, the native
# planes and Kodak stay below it.
_TREND, _SLOPED = gaussian(4.0), 0.25
_SURE = 4.0  # A direction is rougher than another only by what passes this many standard errors.
_SIDE, _PATCHES = 16, 256  # The spectrum is measured in at least this many patches of this side.
_CYCLES = np.hypot(*np.ogrid[:_SIDE, :_SIDE]) / (2 * _SIDE)  # Each frequency, per pixel.
_COARSE, _FINE, _FINEST = (
    (low <= _CYCLES) & (high > _CYCLES) for low, high in ((0.04, 0.12), (0.18, 0.25), (0.45, 1))
)
# With this much signal in the second of those bands, all detail is expected to go on.
_SHARP, _LEAST_CARRY_OVER = 0.3, 0.01
_SOFT = 0.2  # If less than this share goes on, even a bright image needs a copy.
_BUSIEST = 10.0  # A patch with more power in the first band is scaled down to this.


def squared_steps(planes: Array, axis: int) -> Array:
    """Return the squared differences of neighbours, whose mean is 1 for noise of variance 1."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.minimum(np.square(np.diff(planes, axis=axis)) / 2, _LARGEST_STEP))


def octaves_rougher(steps: Sequence[Array], smoother: Sequence[Array]) -> int:
    """Return by how many octaves the signal of some `squared_steps` reaches beyond that of others.

    A picture that is twice as fine has steps of four times the energy.
    """
    signals, errors = [], []
    for parts in (steps, smoother):
        known = np.concatenate(
            [np.empty(0, np.float32), *(part[~np.isnan(part)] for part in parts)]
        )
        if not len(known):
            return 0
        signals.append(float(known.mean()) - 1)
        errors.append(float(np.sqrt(3 / len(known))))
    margin = _SURE * float(np.linalg.norm(errors))
    return int(np.log2(max((signals[0] - margin) / (max(signals[1], 0) + margin), 1)) / 2 + 0.2)


def _noise_in_steps(variances: Array | None, halvings: int) -> float:
    if variances is None:
        return 1.0
    halvings = min(halvings, len(variances) - 1)
    weights = 2 - np.cos(np.pi * ROW / 8) - np.cos(np.pi * COLUMN / 8)
    return float(np.average(variances[halvings, 0], weights=weights) * 4**halvings)


def _without_slopes(plane: Array) -> Array:
    """Take off the smooth light, whose slopes would pass for detail."""
    return np.asarray(plane - local_mean(plane, ~np.isnan(plane), _TREND, 1e-6))


def _dim_share(planes: Sequence[Array], axes: Axes, most: float) -> float:
    energies = []
    for plane in planes:
        rows, columns = ((length - 1) // _TILE for length in plane.shape)
        steps = sum(squared_steps(plane, axis)[: rows * _TILE, : columns * _TILE] for axis in axes)
        tiles = np.reshape(steps, (rows, _TILE, columns * _TILE)).sum(axis=1)
        energies.append(tiles.reshape(-1, _TILE).sum(axis=1) / (len(axes) * _TILE**2))
    known = np.concatenate(energies)
    known = known[~np.isnan(known)]
    return float(np.mean(known < most)) if len(known) else 0.0


def _halved(planes: Sequence[Array]) -> list[Array]:
    return [2 * halve(plane, PLANE, "reflect") for plane in planes]


def _patches(planes: Sequence[Array]) -> Array:
    step, parts = max(sum(plane.size for plane in planes) // (_PATCHES * _SIDE**2), 1) | 1, []
    for plane in planes:
        squares = squares_of(plane, _SIDE)
        rows, columns = squares.shape[:2]
        parts.append(squares[np.divmod(np.arange(0, rows * columns, step), max(columns, 1))])
    return np.concatenate(parts)


def _carry_over(planes: Sequence[Array]) -> float:
    """Measure the signal just below the finest octave, in the patches that have detail.

    The very finest frequencies stand for the noise, whose level then need not be exact.
    """
    power = np.square(fft.dctn(_patches(planes), axes=PLANE, norm="ortho"), dtype=float)
    power = power[np.isfinite(power[:, 0, 0])]
    coarse, fine, finest = (power[:, band].mean(axis=1) for band in (_COARSE, _FINE, _FINEST))
    weights = np.clip(coarse - _DIM, 0, _BUSIEST)
    signals = np.minimum((fine - finest) / np.maximum(coarse / _BUSIEST, 1), _BUSIEST)
    signal = np.average(signals, weights=weights) if weights.any() else 0
    return float(np.clip(signal / _SHARP, _LEAST_CARRY_OVER, 1))


@dataclass(frozen=True)
class Bandwidth:
    """The smaller copies that an image can have, and how many of them it needs."""

    halvings: tuple[Axes, ...]  # Each copy is the one before, halved along these axes.
    needed: int
    carry_over: float = 1.0  # This share of the first copy's detail goes on into finer detail.
    has_slopes: bool = False  # Whether much of the image holds nothing but steep, smooth light.
    may_skip: bool = True  # Whether the full size may run only where it counts.
    is_sparse: bool = False  # Whether most pixels have too few photons for uniform noise.

    def with_short_border(self) -> "Bandwidth":
        """Allow only one copy, for blocks that hold many frames or bands."""
        return replace(self, halvings=self.halvings[:1], may_skip=False)

    @classmethod
    def lowest(cls, side: int = _SHORTEST << len(_DIM_SHARES)) -> "Bandwidth":
        """Return that of a picture which needs all the copies that its shorter `side` allows."""
        count = sum(side >> (level + 1) >= _SHORTEST for level in range(len(_DIM_SHARES)))
        return cls((PLANE,) * count, count)

    @classmethod
    def of(cls, planes: Sequence[Array], variances: Array | None = None) -> "Bandwidth":
        """Measure stabilised `planes` with NaN in their gaps.

        Correlated noise has these `variances` (scales, C, 64), where the planes are component 0.
        """
        carry_over = _carry_over(planes) if variances is None else 1.0
        planes = _halved(planes)
        rows = [squared_steps(plane[:, ::3], -2) for plane in planes]
        columns = [squared_steps(plane[::3], -1) for plane in planes]
        waits = octaves_rougher(rows, columns), octaves_rougher(columns, rows)
        quarters, most = _halved(planes), _DIM * _noise_in_steps(variances, 2)
        flat = list(map(_without_slopes, quarters))
        has_slopes = _dim_share(flat, PLANE, most) - _dim_share(quarters, PLANE, most) > _SLOPED
        planes = list(map(_without_slopes, planes)) if has_slopes else planes
        halvings: list[Axes] = []
        needed = int(carry_over < _SOFT)
        for level, least_share in enumerate(_DIM_SHARES):
            if min(planes[0].shape) < _SHORTEST:
                break
            is_halved = [level >= wait or variances is not None for wait in waits]
            halvings.append(axes := tuple(compress(PLANE, is_halved)))
            most = _DIM * _noise_in_steps(variances, level + 1)
            needed = level + 1 if _dim_share(planes, axes, most) >= least_share else needed
            planes = _halved(planes)
        return cls(tuple(halvings), needed, carry_over, has_slopes)

"""Measures how alike neighbouring planes are, and whether they lie in depth or in time.

Small cubes of the sample are shrunk in a DCT with the non-negative garrote (Gao, 1998), plane by
plane and with depth. Stein's unbiased risk estimate (1981) gives the error of each without a clean
image.

A z-stack must pass three tests. Optics make it smooth along its axis, so planes differ with the
square of their distance, which diffusion and spikes do not. Far planes show different things. And
coarse structure changes too, which it hardly does where things only move.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...._base.boxes import PLANE, VOLUME, Array
from ...._base.ranks import median
from ...._core.transforms import cosines
from ...._noise.survey import COSINES, ORDER
from ...._tiling.filters import halve, squares_of
from ...bandwidth import octaves_rougher, squared_steps
from ...recipes import variances_across

DEPTH, SIDE = 8, 64  # This is the size of a cube.

GARROTE = 7.0  # The garrote's threshold, in variances.
_LEAST_RISK = 0.01  # This is added to each risk, so that empty cubes decide nothing.
_FEWEST = 12  # With fewer patches, nothing is measured.
_SHARED = 0.25  # From here on, a correlation of the noise between planes matters.
# Each limit is the geometric mean of the figures for five real volumes and for simulated
# time-lapses.
_SMOOTH = 2**1.5  # The change over two planes, relative to one, is 4 if smooth and 2 for diffusion.
_UNRELATED = 0.4  # The change between far planes, relative to unrelated ones.
_ONLY_MOVES = 0.11  # The relative change of coarse structure, divided by that of fine.
# These bands are in shares of the highest frequency.
_COARSE, _FINE = (0, 5 / 64), (10 / 64, 24 / 64)


@dataclass(frozen=True)
class Likeness:
    """How much neighbouring planes have in common. Gains are in dB, against separate planes."""

    pairs: float = 0.0  # The gain with two planes at a time.
    deep: float = 0.0  # The gain with all of a cube's planes.
    shared: float = 0.0  # The correlation of neighbouring planes' noise.
    related: float = 0.0  # The correlation of their pictures, minus what chance could give.
    lingering: float = 0.0  # `shared`, minus what copied planes and a fixed pattern explain.
    octaves_rougher: int = 0  # The signal reaches this much higher across planes than within them.


def patch_spectra(cube: Array, variances: Array) -> Array:
    """Return the whitened DCTs (d, n, 64) of the 8x8 patches of `cube` (d, h, w) that have no gap.

    Planes that are missing altogether are left out.
    """
    patches = squares_of(cube[np.isfinite(cube).any(axis=(1, 2))], 8)
    patches = patches[:, np.isfinite(patches).all(axis=(0, 3, 4))]
    spectra = COSINES @ patches @ COSINES.T
    return np.asarray(spectra.reshape(*patches.shape[:2], 64) / np.sqrt(variances))


def _shared(spectra: list[Array], distance: int = 1) -> float:
    """Return the correlation of the noise between planes that are `distance` apart.

    Planes that differ by less than independent noise would make them must share it.
    """
    fine = [cube[..., ORDER > 5] for cube in spectra]
    alone = median(np.concatenate([np.abs(cube).ravel() for cube in fine]))
    lags = (min(distance, len(cube) - 1) for cube in fine)
    steps = [np.abs(a[k:] - a[:-k]) / np.sqrt(2) for a, k in zip(fine, lags, strict=True)]
    per_step = np.concatenate([np.median(cube, axis=(1, 2)) for cube in steps])
    shared = 1 - float(np.mean(np.minimum(per_step / max(min(alone, 0.6745), 1e-9), 1.2) ** 2))
    return shared if shared > _SHARED else 0.0


def _lingering(spectra: list[Array]) -> float:
    distinct = [cube[np.r_[True, np.diff(cube, axis=0).any(axis=(1, 2))]] for cube in spectra]
    distinct = [cube for cube in distinct if len(cube) > 1]
    return _shared(distinct) - _shared(distinct, DEPTH - 1) if distinct else 1.0


def _related(spectra: list[Array], shared: float) -> float:
    coarse = [np.clip(cube[..., (ORDER > 0) & (ORDER < 4)], -8, 8) for cube in spectra]
    products = np.concatenate([(cube[1:] * cube[:-1]).ravel() - shared for cube in coarse])
    energy = np.concatenate([cube.ravel() ** 2 for cube in coarse]).mean() - 1
    return float((products.mean() - 4 * products.std() / len(products) ** 0.5) / max(energy, 0.05))


def _risk(spectra: list[Array], weights: list[Array], depth: int, shared: float) -> float:
    """Return the mean squared error that patches of this depth leave, in variances of the noise."""
    total = count = 0.0
    for cube, weight in zip(spectra, weights, strict=True):
        planes = min(depth, len(cube))
        basis, variances = cosines(planes), variances_across(planes, shared)
        variances = np.maximum(variances, 1e-3)[:, None, None]
        runs = cube[: len(cube) // planes * planes].reshape(-1, planes, *cube.shape[1:])
        energy = np.einsum("kd,rdnf->rknf", basis, runs) ** 2 / variances
        kept = 1 + (GARROTE**2 + 2 * GARROTE) / np.maximum(energy, GARROTE)
        total += float((np.where(energy < GARROTE, energy - 1, kept) * variances * weight).sum())
        count += energy.size
    return total / count


def _related_when_halved(cubes: list[Array]) -> float:
    """Compare dim planes under white noise an octave lower, where they have more signal."""
    spectra = [patch_spectra(2 * halve(cube, odd="reflect"), np.ones(64)) for cube in cubes]
    spectra = [cube for cube in spectra if len(cube) > 1 and cube.size]
    return _related(spectra, 0) if spectra else 0.0


def likeness_of(cubes: Iterable[tuple[Array, Array]]) -> Likeness:
    """Measure stabilised cubes with NaN in their gaps, each with its noise's variances (64,)."""
    cubes = list(cubes)
    measured = [(patch_spectra(cube, variances), variances) for cube, variances in cubes]
    measured = [pair for pair in measured if len(pair[0]) > 1 and pair[0].size]
    spectra, weights = ([pair[k] for pair in measured] for k in range(2))
    if sum(cube.shape[1] for cube in spectra) < _FEWEST:
        return Likeness()
    shared = _shared(spectra)
    risks = np.array([_risk(spectra, weights, depth, shared) for depth in (1, 2, DEPTH)])
    risks += _LEAST_RISK - min(risks.min(), 0)  # Too high a sigma lowers all the risks alike.
    pairs, deep = 10 * np.log10(risks[0] / risks[1:])
    if risks[1] < 3 * _LEAST_RISK:  # So small an error is chance, and shows no unlikeness.
        pairs = max(pairs, 0)
    means = [halve(cube, VOLUME, "reflect") * np.float32(8**0.5) for cube, _ in cubes]
    within = [squared_steps(cube, axis) for cube in means for axis in PLANE]
    rougher = octaves_rougher([squared_steps(cube, -3) for cube in means], within)
    related = _related(spectra, shared)
    if not shared and all(np.all(variances == 1) for variances in weights):
        related = max(related, _related_when_halved([cube for cube, _ in cubes]))
    return Likeness(float(pairs), float(deep), shared, related, _lingering(spectra), rougher)


def _changes(near: Array, far: Array, noise: float) -> Array:
    """Return the signal's energy in steps of 1 and 2 planes, in steps to `far`, and in `near`."""
    steps = (near[1:] - near[:-1], near[2:] - near[:-2], near - far, near * 2**0.5)
    return np.array([np.nansum(np.mean(step**2 / 2 - noise, axis=0)) for step in steps])


def _by_size(cube: Array, noise: float) -> Array:
    """Return `_changes` for coarse and for fine structure, under a taper that hides the edges."""
    rows, columns = (cosines(side) * np.hanning(side + 2)[1:-1] for side in cube.shape[1:])
    spectra = rows @ np.nan_to_num(cube - np.nanmean(cube)) @ columns.T
    spectra /= np.sqrt(np.sum(rows**2, axis=1)[:, None] * np.sum(columns**2, axis=1))
    sizes = np.hypot(*np.ix_(*(np.arange(side) / side for side in cube.shape[1:])))
    bands = (spectra[:, (low <= sizes) & (sizes < high)] for low, high in (_COARSE, _FINE))
    return np.array([_changes(band[:-1], band[-1], noise) for band in bands])


def is_z_stack(cubes: Iterable[tuple[Array, Array]]) -> bool:
    """Test cubes as `likeness_of` takes them, whose last plane lies far from the others."""
    changes, by_size, error = np.zeros(4), np.zeros((2, 4)), 0.0
    for cube, variances in cubes:
        spectra = patch_spectra(cube, variances)
        if len(spectra) < max(len(cube), 4) or not spectra.size:
            continue
        noise = min(float(np.mean(np.diff(spectra[:-1, :, ORDER > 8], axis=0) ** 2)) / 2, 1)
        coarse = spectra[..., (ORDER > 0) & (ORDER < 5)]
        changes += _changes(coarse[:-1], coarse[-1], noise)
        by_size += _by_size(cube, noise * variances[1])
        error += 2 * _SMOOTH**2 * noise**2 * coarse[0].size / (len(coarse) - 2)
    one, two, far, whole = changes
    (_, coarse_step, _, coarse_whole), (_, fine_step, _, fine_whole) = by_size
    return bool(
        two > max(_SMOOTH * one, 3 * error**0.5)
        and far > _UNRELATED * whole
        and coarse_step * fine_whole > _ONLY_MOVES * fine_step * coarse_whole
    )

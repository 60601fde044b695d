"""Tells a z-stack from a time-lapse where no name or unit does. In doubt, it is a time-lapse.

A z-stack must pass three tests. Optics make it smooth along its axis, so planes differ with the
square of their distance, which diffusion and spikes do not. Far planes show different things. And
coarse structure changes too, which it hardly does where things only move.
"""

from collections.abc import Iterable

import numpy as np

from ...._base.types import Array
from ...._core.transforms import cosines
from ...._noise.survey import ORDER
from .likeness import patch_spectra

# Each limit is the geometric mean of the figures for five real volumes and for simulated
# time-lapses.
_SMOOTH = 2**1.5  # The change over two planes, relative to one, is 4 if smooth and 2 for diffusion.
_UNRELATED = 0.4  # The change between far planes, relative to unrelated ones.
_ONLY_MOVES = 0.11  # The relative change of coarse structure, divided by that of fine.
# These bands are in shares of the highest frequency.
_COARSE, _FINE = (0, 5 / 64), (10 / 64, 24 / 64)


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

"""Tells a z-stack from a film, where no name or unit does. In doubt, it is a film.

Three things must all hold. Optics make a z-stack smooth along its axis, so planes differ with the
square of their distance; diffusion and spikes do not. Far planes show different things. And coarse
structure changes too, which it hardly does where things only move.
"""

from collections.abc import Iterable

import numpy as np

from .._base.types import Array
from .._core.transforms import cosines
from .._noise.survey import ORDER
from .likeness import patch_spectra

# Each lies halfway between the five volumes of the stacks and made-up films, as a ratio.
_SMOOTH = 2**1.5  # the change over two planes against one: 4 if smooth, and 2 under diffusion
_UNRELATED = 0.4  # the change between far planes, as a share of that between unrelated ones
_ONLY_MOVES = 0.11  # the share that changes of coarse structure, against that of fine
_COARSE, _FINE = (0, 5 / 64), (10 / 64, 24 / 64)  # of the finest frequency


def _changes(near: Array, far: Array, noise: float) -> Array:
    """Sums of half the squared steps over 1 and 2 planes and to `far`, and of the squares."""
    steps = (near[1:] - near[:-1], near[2:] - near[:-2], near - far, near * 2**0.5)
    return np.array([np.nansum(np.mean(each**2 / 2 - noise, axis=0)) for each in steps])


def _by_size(cube: Array, noise: float) -> Array:
    """`_changes` of coarse and of fine structure, under a taper that hides the edges."""
    rows, columns = (cosines(side) * np.hanning(side + 2)[1:-1] for side in cube.shape[1:])
    spectra = rows @ np.nan_to_num(cube - np.nanmean(cube)) @ columns.T
    spectra /= np.sqrt(np.sum(rows**2, axis=1)[:, None] * np.sum(columns**2, axis=1))
    sizes = np.hypot(*np.ix_(*(np.arange(side) / side for side in cube.shape[1:])))
    bands = (spectra[:, (low <= sizes) & (sizes < high)] for low, high in (_COARSE, _FINE))
    return np.array([_changes(each[:-1], each[-1], noise) for each in bands])


def is_z_stack(cubes: Iterable[tuple[Array, Array]]) -> bool:
    """Of cubes as `likeness_of` takes them, whose last plane lies far from the others."""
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

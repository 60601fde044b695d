"""Stein's unbiased estimate (1981) of the error that a simple denoiser would leave."""

import numpy as np

from ...._base.types import Array
from ...._core.outliers import add_garrote_risks
from ...._core.product import product
from ...._core.transforms import cosines
from ..along.likeness import GARROTE

PATCH = 8
_BASIS = np.kron(cosines(PATCH), cosines(PATCH)).T


def patch_risks(planes: Array, powers: Array) -> Array:
    """Return each patch's risk per pixel, summed over `planes` (..., h, w).

    The noise has `powers` (64,) in the DCT of a patch.
    """
    height, width = planes.shape[-2:]
    planes = planes.reshape(-1, height, width)
    if height % PATCH or width % PATCH:
        planes = np.pad(planes, [(0, 0), (0, -height % PATCH), (0, -width % PATCH)])
    grid = planes.shape[1] // PATCH, planes.shape[2] // PATCH
    patches = planes.reshape(-1, grid[0], PATCH, grid[1], PATCH).swapaxes(2, 3)
    coefficients = product(patches.reshape(-1, PATCH**2), _BASIS / np.sqrt(powers))
    risks = np.zeros((*grid, PATCH**2), np.float32)
    add_garrote_risks(coefficients.reshape(len(planes), -1), GARROTE, risks.reshape(-1))
    return np.asarray(np.mean(risks * powers, axis=-1))


def per_patch(planes: Array) -> Array:
    """Return the mean of each patch in the last two axes."""
    *others, height, width = planes.shape
    if height % PATCH or width % PATCH:
        padding = [(0, 0)] * len(others) + [(0, -height % PATCH), (0, -width % PATCH)]
        planes = np.pad(planes, padding, "symmetric")
    rows = planes.reshape(*others, -1, PATCH, planes.shape[-1]).sum(axis=-2, dtype=np.float32)
    return np.asarray(rows.reshape(*rows.shape[:-1], -1, PATCH).sum(axis=-1) / PATCH**2)

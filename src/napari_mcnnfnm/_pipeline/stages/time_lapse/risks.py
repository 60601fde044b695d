"""Stein's unbiased estimate (1981) of the error that a simple denoiser would leave."""

from typing import Any

import numpy as np

from ...._base.boxes import Array
from ...._core.frames import add_garrote_risks
from ...._core.pixels import product
from ...._core.transforms import cosines
from ...._tiling.filters import squares_of
from ..along.likeness import GARROTE

PATCH = 8
_BASIS = np.kron(cosines(PATCH), cosines(PATCH)).T


def _in_whole_patches(planes: Array, mode: Any) -> Array:
    padding = [(0, 0)] * (planes.ndim - 2) + [(0, -side % PATCH) for side in planes.shape[-2:]]
    return np.pad(planes, padding, mode) if np.any(padding) else planes


def patch_risks(planes: Array, powers: Array) -> Array:
    """Return each patch's risk per pixel, summed over `planes` (..., h, w).

    The noise has `powers` (64,) in the DCT of a patch.
    """
    patches = squares_of(_in_whole_patches(planes, "constant"), PATCH)
    coefficients = product(patches.reshape(-1, PATCH**2), _BASIS / np.sqrt(powers))
    risks = np.zeros((*patches.shape[-4:-2], PATCH**2), np.float32)
    add_garrote_risks(coefficients.reshape(-1, risks.size), GARROTE, risks.reshape(-1))
    return np.asarray(np.mean(risks * powers, axis=-1))


def per_patch(planes: Array) -> Array:
    """Return the mean of each patch in the last two axes."""
    planes = _in_whole_patches(planes, "symmetric")
    rows = planes.reshape(*planes.shape[:-2], -1, PATCH, planes.shape[-1]).sum(-2, np.float32)
    return np.asarray(rows.reshape(*rows.shape[:-1], -1, PATCH).sum(axis=-1) / PATCH**2)

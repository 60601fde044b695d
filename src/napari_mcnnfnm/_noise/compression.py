"""Tells whether an array was a JPEG, whose quantisation removes the finest noise."""

from collections.abc import Sequence

import numpy as np

from .._base.boxes import Array
from .._tiling.filters import squares_of
from .survey import COSINES

_LUMA = np.array([0.299, 0.587, 0.114])
_STEPS = np.arange(2, 41)
_FEWEST = 20  # A frequency needs this many coefficients that are not zero.
_ON_STEPS = 0.5  # The mean cosine of their phases is 0 by chance, and 1 for exact multiples.
_PER_LEVEL = 4  # Their histogram has this many bins per grey level.
_PHASES = 2 * np.pi / _PER_LEVEL * np.arange(100 * _PER_LEVEL + 1) / _STEPS[:, None]
# Small values lie near a multiple of every large step, but that multiple is zero.
_AGREEMENT = np.where(np.pi < _PHASES, np.cos(_PHASES), -1)


def _grid_start(plane: Array) -> int:
    """Return the column at which JPEG's blocks begin, which follows the largest jumps."""
    jumps = np.minimum(np.abs(np.diff(plane[::2])), 6).mean(axis=0)
    return int(jumps[: len(jumps) // 8 * 8].reshape(-1, 8).mean(axis=0).argmax() + 1) % 8


def _low_coefficients(plane: Array, top: int, left: int) -> Array:
    """Return each block's lowest 3 x 3 DCT coefficients without the mean, as (8, n)."""
    down = np.einsum("ky,rcyx->krcx", COSINES[:3], squares_of(plane[top:, left:], 8))
    return np.asarray(np.einsum("lx,krcx->klrc", COSINES[:3], down).reshape(9, -1)[1:])


def _step(coefficients: Array) -> float:
    """Return the step of which the coefficients are multiples, or 0."""
    sizes = np.abs(coefficients)
    sizes = sizes[(sizes > 1.5) & (sizes < 100)]
    if len(sizes) < _FEWEST:
        return 0.0
    counts = np.bincount(np.rint(sizes * _PER_LEVEL).astype(int), minlength=_PHASES.shape[1])
    scores = np.einsum("sb,b->s", _AGREEMENT, counts / len(sizes))
    return float(_STEPS[scores.argmax()]) if scores.max() > _ON_STEPS else 0.0


def jpeg_step(windows: Sequence[Array], rounding: float) -> float:
    """Return the mean quantisation step of the lowest frequencies in grey levels, or 0 if none.

    `windows` (C, h, w) hold multiples of `rounding`.
    """
    for window in windows[:: len(windows) // 3 + 1]:
        part = window[:, :384, :384].astype(np.float64)
        if min(part.shape[1:]) < 32 or len(part) not in (1, 3) or not rounding:
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            luma = (np.einsum("c,cyx->yx", _LUMA, part) if len(part) == 3 else part[0]) / rounding
        if not np.fmax.reduce(luma, axis=None) - np.fmin.reduce(luma, axis=None) < 256:
            continue
        known = np.nan_to_num(luma)
        for corner in dict.fromkeys([(0, 0), (_grid_start(known.T), _grid_start(known))]):
            steps = [step for step in map(_step, _low_coefficients(luma, *corner)) if step]
            if len(steps) >= 4:
                return float(np.mean(steps))
    return 0.0

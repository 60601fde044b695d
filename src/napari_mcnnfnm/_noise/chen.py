"""Estimates white noise as the paper does, by Chen, Zhu and Heng's method (ICCV 2015)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.boxes import Array
from .._sampling.sample import Sample

_PATCH, _STRIDE = 6, 3


def _patches(plane: Array) -> Array:
    """Return the patches (n, 36) that are not constant and hold no NaN."""
    if min(plane.shape) < _PATCH:
        return np.empty((0, _PATCH**2))
    patches = sliding_window_view(plane, (_PATCH, _PATCH))[::_STRIDE, ::_STRIDE]
    patches = patches.reshape(-1, _PATCH**2).astype(np.float64)
    return np.asarray(patches[patches.max(axis=1) > patches.min(axis=1)])


def _sigma(patches: Array) -> float:
    """Drop the covariance's largest eigenvalues until the rest's mean is also their median."""
    if len(patches) < 2 * _PATCH**2:
        return 0.0
    spreads = np.ptp(patches, axis=1)
    unit = np.median(spreads)
    patches = patches[spreads < 1e5 * unit] / unit  # An outlier would drown the small eigenvalues.
    patches -= patches.mean(axis=0)
    values = np.linalg.eigvalsh(np.einsum("ni,nj->ij", patches, patches) / len(patches))
    while len(values) > 1 and np.sum(values > values.mean()) < np.sum(values < values.mean()):
        values = values[:-1]
    variance = values.mean()
    return float(unit * np.sqrt(variance)) if variance > 1e-13 else 0.0


def chen_sigma(sample: Sample) -> tuple[float, ...]:
    return tuple(
        _sigma(np.concatenate([_patches(window[c]) for window in sample.windows]))
        for c in range(sample.channels)
    )

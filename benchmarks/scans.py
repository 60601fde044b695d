"""Bright scans with detail down to one voxel, whose texture is most easily taken for noise."""

import numpy as np
from scipy import ndimage


def _tissue(seed: int, shape: tuple[int, ...], blur: tuple[float, ...]) -> np.ndarray:
    random, total = np.random.default_rng(seed), np.full(shape, 600.0)
    for width, contrast in ((blur, 50), (5, 30)):
        field = ndimage.gaussian_filter(random.standard_normal(shape), width)
        total += contrast * field / field.std()
    return total


def registered_scan(seed: int, repeats: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Volumes (repeats, 8, 100, 110) that were moved and masked, their truth, and the mask."""
    truth = np.array([_tissue(seed, (8, 100, 110), (0.2, 0.5, 0.5))] * repeats)
    noisy = truth + np.random.default_rng(seed + 1000).normal(0, 10, truth.shape)
    y, x = np.ogrid[-50:50, -55:55]
    inside = np.broadcast_to(np.hypot(y, x) < 46, truth.shape)
    noisy, truth = (
        ndimage.shift(each, (0, 0, 0.4, 0.25), order=1, mode="mirror") * inside
        for each in (noisy, truth)
    )
    return noisy.round().squeeze(), truth.squeeze(), inside.squeeze()


def slices_last(seed: int, sigma: float = 4) -> tuple[np.ndarray, np.ndarray]:
    """A volume (x, y, z) of thick slices, in the order that nibabel gives, and its truth."""
    truth = _tissue(seed, (90, 80, 20), (1.2, 1.2, 0.3))
    return truth + np.random.default_rng(seed + 1000).normal(0, sigma, truth.shape), truth

"""Made-up scans and corrected frames, whose noise is easily misjudged."""

import numpy as np
from scipy import ndimage, signal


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


def zero_filled_scan(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A magnitude image whose spectrum was padded to twice its size, its truth, and the body."""
    random, (y, x) = np.random.default_rng(seed), np.ogrid[-48:48, -48:48]
    body = _tissue(seed, (96, 96), (2, 2)) * (np.hypot(y, x) < 40)
    samples = body + 40 * (
        random.standard_normal(body.shape) + 1j * random.standard_normal(body.shape)
    )
    noisy, truth = (
        np.abs(signal.resample(signal.resample(each, 192), 192, axis=1)) for each in (samples, body)
    )
    return noisy, truth, ndimage.binary_erosion(truth > 200, iterations=3)


def back_projected(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Planes whose noise rises with the frequency along x and falls along y, and their truth."""
    truth = _tissue(seed, (8, 128, 128), (3, 3, 3)) - 600
    white = np.random.default_rng(seed + 1000).standard_normal((8, 128, 129))
    ramp = white[..., 1:] - 0.7 * white[..., :-1]
    return truth + 400 * ndimage.gaussian_filter(ramp, (0, 0.6, 0.5)), truth


def flat_fielded(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A frame that was lit ten times as much on one side, divided by that light, and its truth."""
    truth, light = _tissue(seed, (200, 230), (3, 3)) / 12, np.geomspace(1, 0.1, 230)
    return np.random.default_rng(seed + 1000).poisson(truth * light) / light, truth


def slices_last(seed: int, sigma: float = 4) -> tuple[np.ndarray, np.ndarray]:
    """A volume (x, y, z) of thick slices, in the order that nibabel gives, and its truth."""
    truth = _tissue(seed, (90, 80, 20), (1.2, 1.2, 0.3))
    return truth + np.random.default_rng(seed + 1000).normal(0, sigma, truth.shape), truth

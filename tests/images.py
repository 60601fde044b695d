"""Small test images with known truth."""

import numpy as np
from scipy import ndimage
from skimage import data

CLOSED_FORMS = ("fast", "balanced", "best")
PRESETS = (*CLOSED_FORMS, "paper", "paper-real")
_ASTRONAUT = data.astronaut()


def photo(height=96, width=112):
    return _ASTRONAUT[30 : 30 + height, 140 : 140 + width].astype(float)


def noise(shape, sigma=1.0, seed=0):
    return np.random.default_rng(seed).standard_normal(shape) * sigma


def noisy_photo(height=96, width=112, sigma=20.0):
    return photo(height, width) + noise((height, width, 3), sigma)


def bytes_photo(height=96, width=112):
    return np.clip(noisy_photo(height, width), 0, 255).round().astype(np.uint8)


def blobs(shape, seed=0, size=6):
    """Smooth shapes from 0 to 1, with flat ground between them."""
    field = ndimage.gaussian_filter(noise(shape, seed=seed + 100), size)
    return np.clip(field / field.std() / 2, 0, 1)


def shared_noise(shape, sigma=1.0, seed=0):
    """Noise that neighbours share, as after demosaicing."""
    field = ndimage.gaussian_filter(noise(shape, seed=seed), (0.9, 0.9, 0)[: len(shape)])
    return field / field.std() * sigma


def camera_photo(height=200, width=232):
    """With noise that grows with the level and that neighbours share: every part of the model."""
    clean = 20 + 200 * blobs((height, width), size=12)[..., None] * (1, 0.8, 0.6)
    return clean + shared_noise(clean.shape) * np.sqrt(clean), clean


def in_false_colour(levels):
    """From black over red and yellow to white."""
    return np.clip(3 * np.rint(levels)[..., None] - [0, 255, 510], 0, 255).astype("u1")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def psnr(result, clean):
    return 20 * np.log10(255 / rms(np.subtract(result, clean, dtype=float)))


def same_bits(first, second):
    first, second = np.asarray(first), np.asarray(second)
    return (first.dtype, first.shape, first.tobytes()) == (
        second.dtype,
        second.shape,
        second.tobytes(),
    )

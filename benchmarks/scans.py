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


def in_a_coil(truth: np.ndarray, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Planes with three times as much noise in their middle, and the map of its sigma."""
    y, x = (np.linspace(-1, 1, length) for length in truth.shape[-2:])
    sigma = 4 + 8 * np.exp(-(y[:, None] ** 2 + x**2) / 0.25)
    return truth + sigma * np.random.default_rng(seed + 1000).standard_normal(truth.shape), sigma


def ct_slice(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A filtered back-projection in Hounsfield units, its truth, and the body."""
    from skimage.transform import iradon, radon

    (y, x), angles = np.ogrid[-1:1:176j, -1:1:176j], np.arange(0, 180, 0.75)
    radius = np.hypot(y / 0.7, x / 0.9)
    paths = radon(_tissue(seed, radius.shape, (2, 2)) * (radius < 1) * 0.025 / 600, angles)
    counts = np.random.default_rng(seed + 1000).poisson(6000 * np.exp(-paths)).clip(1)
    noisy, truth = (
        iradon(each, angles, filter_name="shepp-logan") * 1000 / 0.025 - 1000
        for each in (np.log(6000 / counts), paths)
    )
    return noisy, truth, radius < 0.95


class Chip:
    """An sCMOS chip, each of whose pixels has its own gain, offset and read noise in electrons."""

    def __init__(self, size: tuple[int, ...], seed: int = 0) -> None:
        self.random = random = np.random.default_rng(seed)
        self.gain = random.normal(2.2, 0.1, size)
        self.offset = 100 + random.normal(0, 1, size) + random.normal(0, 1, size[-1])
        self.read_noise = 0.8 + 0.3 * random.pareto(2.5, size)

    def record(self, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return its counts, and the noiseless ones of a chip with its mean gain and offset."""
        electrons = self.random.normal(self.random.poisson(light), self.read_noise)
        counts = np.rint(self.gain * electrons + self.offset).clip(0).astype(np.uint16)
        return counts, self.gain.mean() * light + self.offset.mean()

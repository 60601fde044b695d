"""Writes the simulated images that the guides use into the current folder."""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal
from skimage import color, data

GAIN, OFFSET = 2.0, 100.0  # These are in counts per photon, and in counts.


def recorded(photons: np.ndarray, gain: float = GAIN, seed: int = 0) -> np.ndarray:
    random = np.random.default_rng(seed)
    counts = OFFSET + gain * random.normal(random.poisson(photons), 1)
    return np.rint(counts).astype(np.uint16)


def _texture(shape: tuple[int, ...], size: float, depth: float) -> np.ndarray:
    field = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(shape), size)
    return np.exp(depth * field / field.std())


def nuclei() -> tuple[np.ndarray, np.ndarray]:
    """Return the photons of nine nuclei in a z-stack, and their labels."""
    random, shape = np.random.default_rng(2), (24, 160, 160)
    axes, labels = np.indices(shape, sparse=True), np.zeros(shape, int)
    for label, (row, column) in enumerate(np.ndindex(3, 3), 1):
        centre = random.normal((12, 28 + 52 * row, 28 + 52 * column), (1, 1.5, 1.5))
        radii = random.uniform((6, 14, 14), (9, 22, 22))
        distance = sum(((a - c) / r) ** 2 for a, c, r in zip(axes, centre, radii, strict=True))
        labels[distance < 1] = label
    return 1 + ndimage.gaussian_filter(2.5 * (labels > 0) * _texture(shape, 2, 0.12), 1), labels


def spots() -> tuple[np.ndarray, np.ndarray]:
    """Return the photons of 100 faint spots, and their places."""
    grid = np.mgrid[20:240:24, 20:240:24].reshape(2, -1).T
    places = grid + np.random.default_rng(3).uniform(-6, 6, grid.shape)
    y, x = np.ogrid[:256, :256]
    squares = np.array([(y - row) ** 2 + (x - column) ** 2 for row, column in places])
    return 20 + 18 * np.exp(-squares / (2 * 1.3**2)).sum(axis=0), places


def neurons() -> tuple[np.ndarray, np.ndarray]:
    """Return the photons of nine neurons that fire at random, and their places."""
    random, shape = np.random.default_rng(4), (300, 96, 96)
    places = np.mgrid[18:96:30, 18:96:30].reshape(2, -1).T + random.integers(-5, 6, (9, 2))
    calcium = np.zeros(shape)
    spikes = random.random((shape[0], len(places))) < 0.03
    calcium[:, *places.T] = 1 + signal.lfilter([2], [1, -0.88], spikes, axis=0)
    cells = 110 * ndimage.gaussian_filter(calcium, (0, 3, 3))
    return (1 + cells) * _texture(shape[1:], 1.3, 0.15), places


def tissue() -> np.ndarray:
    """Return the two stains of scikit-image's section of colon, from 0 to about 1."""
    stains = color.rgb2hed(data.immunohistochemistry())[..., [2, 0]]
    stains = ndimage.gaussian_filter(stains, (1, 1, 0))
    return stains / np.quantile(stains, 0.99, axis=(0, 1))


def scmos() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an sCMOS camera's dark frames, one of its images, and that image's photons."""
    random, photons = np.random.default_rng(5), 6 * tissue()[:160, :160, 0]
    offsets = random.normal(0, 3, photons.shape) + random.normal(0, 2, photons.shape[1])
    read_noise = 0.8 + 0.5 * random.pareto(2.5, photons.shape).clip(max=12)
    light = np.concatenate([np.zeros((200, *photons.shape)), photons[None]])
    counts = OFFSET + offsets + GAIN * random.normal(random.poisson(light), read_noise)
    frames = np.rint(counts).astype(np.uint16)
    return frames[:-1], frames[-1], photons


def main() -> None:
    images = {f"{make.__name__}.tif": recorded(make()[0]) for make in (nuclei, spots, neurons)}
    images["dark.tif"], images["scmos.tif"], _ = scmos()
    stain = tissue()[..., 0]
    for number, (row, column) in enumerate(np.ndindex(2, 3), 1):
        field = stain[128 * row : 128 * (row + 1), 128 * column : 128 * (column + 1)]
        gain = 3 * GAIN if number == 3 else GAIN  # The report should flag this well.
        images[f"wells/A{number}.tif"] = recorded(30 * field, gain, number)
    if taken := [name for name in images if Path(name).exists()]:
        raise SystemExit(f"{taken[0]} exists already. Run this script in an empty folder.")
    Path("wells").mkdir(exist_ok=True)
    for name, image in images.items():
        tifffile.imwrite(name, image)


if __name__ == "__main__":
    main()

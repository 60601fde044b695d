"""The benchmark sets, their noise and their score."""

from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

KODAK = range(1, 25)
KODAK_TUNING = range(1, 25, 3)
KODAK_SIX = (3, 5, 8, 15, 20, 23)  # none of them is a tuning image
UNEQUAL = (30.0, 10.0, 50.0)

Pair = tuple[np.ndarray, np.ndarray]


def read(path: Path) -> np.ndarray:
    return imagecodecs.png_decode(path.read_bytes())


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    error = np.clip(np.asarray(result, float), 0, 255) - clean
    return float(10 * np.log10(255**2 / max(np.mean(error**2), 1e-12)))


def kodak(
    data: Path,
    number: int,
    sigma: float | tuple[float, ...],
    *,
    grey: bool = False,
    shared_field: bool = False,
) -> Pair:
    """A Kodak photograph with seeded noise, and without."""
    clean = read(data / "kodak" / f"kodim{number:02}.png").astype(float)
    if grey:
        clean = clean @ [0.299, 0.587, 0.114]
    shape = (*clean.shape[:2], 1) if shared_field else clean.shape
    return clean + np.random.default_rng(number).standard_normal(shape) * sigma, clean


def cc15(data: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for path in sorted((data / "cc15").glob("*_real.png")):
        name = path.name.removesuffix("_real.png")
        yield name, read(path), read(path.with_name(f"{name}_mean.png"))


def fmd(data: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for path in sorted((data / "fmd" / "raw").glob("*.png")):
        yield path.stem, read(path), read(data / "fmd" / "gt" / path.name)

"""The benchmark sets, their noise and their score."""

import io
from collections.abc import Iterator
from functools import cache, reduce
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image
from scipy import fft, ndimage

KODAK = range(1, 25)
KODAK_TUNING = range(1, 25, 3)
KODAK_SIX = (3, 5, 8, 15, 20, 23)  # none of them is a tuning image
UNEQUAL = (30.0, 10.0, 50.0)
STACKS_TUNING = ("brain_mri", "calcium", "comets", "hela", "sections_em")
STACKS_HELD_OUT = ("nuclei", "nucleus", "plant", "tennis")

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


def polyu(data: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for path in sorted((data / "polyu").glob("*_real.JPG")):
        name = path.name.removesuffix("_real.JPG")
        with Image.open(path) as noisy, Image.open(path.with_name(f"{name}_mean.JPG")) as clean:
            yield name, np.asarray(noisy), np.asarray(clean)


def specimens(data: Path) -> Iterator[tuple[str, np.ndarray]]:
    for path in sorted((data / "specimens").glob("*.tif")):
        yield path.stem, tifffile.imread(path).astype(float)


def native(data: Path, kind: str) -> list[np.ndarray]:
    """The "planes" or "volumes" that were neither binned nor blurred, from 0 to about 1."""
    paths = sorted((data / "native" / kind).glob("*.tif"))
    return [tifffile.imread(path) / 50000 for path in paths]


def with_white_noise(clean: np.ndarray, sigma: float) -> Pair:
    return clean + np.random.default_rng(0).standard_normal(clean.shape) * sigma, clean


def stack(data: Path, name: str, sigma: float = 20.0) -> Pair:
    return with_white_noise(tifffile.imread(data / "stacks" / f"{name}.tif").astype(float), sigma)


def scene(data: Path, name: str) -> dict[str, np.ndarray]:
    with np.load(data / "scenes" / f"{name}.npz") as saved:
        return dict(saved)


def gain(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """The squared error before over that after, in dB, with nothing clipped."""
    before, after = (np.mean((np.asarray(each, float) - clean) ** 2) for each in (noisy, result))
    return float(10 * np.log10(before / after))


def _blur_response(length: int, width: float) -> np.ndarray:
    """Return what a Gaussian blur leaves of each DCT frequency. This makes wide blurs fast."""
    return fft.dct(ndimage.gaussian_filter(fft.idct(np.ones(length)), width))


def best_blurred(
    noisy: np.ndarray, clean: np.ndarray, inside: np.ndarray | None = None
) -> np.ndarray:
    """Return the Gaussian blur that comes closest to the truth.

    It has one width for y and x, and one for each axis before them. Colours on a last axis stay
    apart. With the mask `inside`, only its pixels are averaged and scored.
    """
    widths = [0, *np.geomspace(0.25, 64, 33)]
    colours = [0] if noisy.ndim > 2 and noisy.shape[-1] <= 8 else []
    weights = np.ones(noisy.shape)
    if inside is not None:
        weights[~inside] = 0
    spectra = [fft.dctn(array) for array in (weights * noisy, weights)]

    def blurred(choice: tuple[int, ...]) -> np.ndarray:
        sigmas = [widths[k] for k in (*choice, choice[-1])] + colours
        response = reduce(np.multiply.outer, map(_blur_response, noisy.shape, sigmas))
        total = fft.idctn(response * spectra[0])
        if inside is None:
            return total
        counts = fft.idctn(response * spectra[1])
        return np.divide(total, counts, out=np.array(noisy, float), where=weights > 0)

    @cache
    def error(choice: tuple[int, ...]) -> float:
        return float(np.sum(weights * (blurred(choice) - clean) ** 2))

    best = (9,) * (noisy.ndim - len(colours) - 1)  # The search starts at a width of 1 pixel.
    for step in (4, 1):
        while True:
            neighbours = (
                (*best[:axis], int(np.clip(k + change, 0, len(widths) - 1)), *best[axis + 1 :])
                for axis, k in enumerate(best)
                for change in (-step, step)
            )
            if error(better := min(neighbours, key=error)) >= error(best):
                break
            best = better
    return blurred(best)


def best_blur(noisy: np.ndarray, clean: np.ndarray) -> float:
    """Return the gain of the best Gaussian blur."""
    return gain(best_blurred(noisy, clean), noisy, clean)


def true_share(result: np.ndarray, clean: np.ndarray) -> float:
    """The slope of the truth's fine detail against the result's. Below 1, some was invented."""
    returned, true = (
        each - ndimage.gaussian_filter(each, 1.5, axes=(-2, -1))
        for each in (np.asarray(result, float), clean)
    )
    return float(np.vdot(returned, true) / np.vdot(returned, returned))


def finest_error(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """The largest error in periods below 4 pixels, in sigmas of the noise."""
    spectrum = fft.dctn(result - clean)
    rows, columns = np.ogrid[: len(clean), : clean.shape[1]]
    spectrum[np.hypot(rows / len(clean), columns / clean.shape[1]) <= 0.5] = 0
    return float(np.abs(fft.idctn(spectrum)).max() / np.std(noisy - clean))


def photographed(clean: np.ndarray, photons: float, seed: int = 0) -> Pair:
    """By a camera with a gain of 1, an offset of 100 and a read noise of 1.5."""
    light, random = clean * photons + 1, np.random.default_rng(seed)
    return random.poisson(light) + 100 + random.normal(0, 1.5, light.shape), light + 100


def as_jpeg(clean: np.ndarray, quality: int = 90) -> Pair:
    noisy, truth = ((each - 100) / 2 for each in photographed(clean, 400))
    file = io.BytesIO()
    pixels = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality, subsampling=0)
    return np.asarray(Image.open(file)), truth


def registered(clean: np.ndarray, photons: float, by: tuple[float, float] = (0.3, 0.5)) -> Pair:
    noisy, truth = (
        ndimage.shift(each, (*by, 0)[: clean.ndim], order=1, mode="nearest")
        for each in photographed(clean, photons)
    )
    return noisy, truth


def masked(clean: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At 40 photons, and zero but for the brightest 30%: the frame, its truth, and what is left."""
    noisy, truth = photographed(clean, 40)
    blurred = ndimage.gaussian_filter(np.atleast_3d(clean).mean(axis=2), 2)
    left = blurred > np.quantile(blurred, 0.7)
    noisy[~left] = 0
    return noisy, truth, left

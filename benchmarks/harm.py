"""`denoise(image)` on what is most easily taken for noise: texture, lattices and mosaics."""

import warnings
from pathlib import Path

import numpy as np
from datasets import (
    as_jpeg,
    best_blur,
    best_blurred,
    gain,
    masked,
    photographed,
    registered,
    scene,
    specimens,
)
from PIL import Image
from report import publish, table
from scans import flat_fielded, registered_scan, slices_last, zero_filled_scan
from scipy import ndimage, signal

from napari_mcnnfnm import NoiseModel, denoise

CAMERA = NoiseModel.from_camera(1, 100, 1.5)
TRUE_MODELS = {
    "small_cells": ("Small, crowded cells", 8),
    "grains": ("Fine grains", 6),
    "fine_stripes": ("Fine stripes", NoiseModel.from_camera(1)),
    "lattice": ("A lattice", NoiseModel.from_camera(1)),
    "raw_mosaic": ("A raw colour mosaic", NoiseModel.from_camera(1 / 8)),
}


def _one_click(noisy: np.ndarray, **options: object) -> tuple[np.ndarray, str]:
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = denoise(noisy, dtype=float, **options)
    return result, " ".join(str(each.message) for each in caught)


def _row(title: str, frames: list[tuple], true_model: NoiseModel | None = None) -> tuple:
    gains, blurs, losses, warned = [], [], [], 0
    for noisy, clean, *mask in frames:
        where, (result, words) = tuple(mask) or ..., _one_click(noisy)
        gains.append(gain(result[where], noisy[where], clean[where]))
        blurs.append(gain(best_blurred(noisy, clean, *mask)[where], noisy[where], clean[where]))
        warned += bool(words)
        if true_model:
            losses.append(gain(denoise(noisy, true_model), noisy, clean) - gains[-1])
    return title, np.mean(gains), min(gains), np.mean(blurs), max(losses, default=""), warned


def _scenes(data: Path) -> str:
    rows = []
    for name, (title, model) in TRUE_MODELS.items():
        noisy, clean = (scene(data, name)[key] for key in ("noisy", "clean"))
        results = (denoise(noisy, sigma, dtype=float) for sigma in (None, model))
        gains = (gain(result, noisy, clean) for result in (*results, best_blurred(noisy, clean)))
        rows.append((title, *gains))
    header = "Gain in dB", "no sigma", "true noise model", "best blur"
    return table(header, rows)


def _uneven_planes(data: Path) -> str:
    rows = []
    for name in ("two_detectors", "gain_with_depth"):
        noisy, clean = (scene(data, name)[key] for key in ("noisy", "clean"))
        results = [_one_click(noisy, per_plane=each)[0] for each in (None, False)]
        worst = (min(map(gain, e, noisy, clean)) for e in (*results, best_blurred(noisy, clean)))
        rows.append((name.replace("_", " ").capitalize(), *worst))
    header = "Worst plane's gain in dB", "default", "`per_plane=False`", "best blur"
    return table(header, rows)


def measure(data: Path) -> None:
    cleans, seeds = [clean for _, clean in specimens(data)], range(6)
    rows = [
        *(
            _row(f"Specimens at {n} photons", [photographed(each, n) for each in cleans], CAMERA)
            for n in (400, 40)
        ),
        _row("Specimens as JPEGs", list(map(as_jpeg, cleans))),
        *(
            _row(f"Registered specimens at {n} photons", [registered(each, n) for each in cleans])
            for n in (400, 40)
        ),
        _row("Masked specimens", list(map(masked, cleans))),
        _row("Registered, masked scans", list(map(registered_scan, seeds))),
        _row("Registered, masked scans, taken twice", [registered_scan(k, 2) for k in seeds]),
        _row("Frames after flat-field correction", list(map(flat_fielded, seeds))),
        _row("Zero-filled MRI images", list(map(zero_filled_scan, seeds))),
        _row("Scans with their slices on the last axis", list(map(slices_last, seeds))),
    ]
    header = "In dB", "mean gain", "least gain", "best blur's mean gain"
    header += "largest loss against the true noise model", "images with a warning"
    counts = scene(data, "sparse_counts")["noisy"]
    change = _one_click(counts)[0].mean() / counts.mean() - 1
    with Image.open(data / "scenes" / "epithelium.jpg") as file:
        cells = np.asarray(file)
    removed = np.sqrt(np.mean((cells - _one_click(cells)[0])[..., 0] ** 2))
    others = (
        f"The mean of very sparse counts changes by {change:+.1%}. A clean JPEG of cells changes "
        f"by {removed:.1f} grey\nlevels in red (root mean square)."
    )
    publish("harm", table(header, rows))
    publish("scenes", "\n\n".join([_scenes(data), _uneven_planes(data), others]))


def _shaped_noise(shape: tuple[int, ...], seed: int, blur: float, tail: float) -> np.ndarray:
    own, read = np.random.default_rng(seed).standard_normal((2, *shape))
    noise = signal.lfilter([1], [1, -tail], ndimage.gaussian_filter(own, blur))
    return 8 * (noise / noise.std() + 0.3 * read * (tail > 0))


def kinds_of_noise(data: Path) -> None:
    cleans, rows = [100 * clean for _, clean in specimens(data) if clean.ndim == 2][2::8], []
    points = [(blur, 0) for blur in (0, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)]
    for blur, tail in points + [(0, tail) for tail in (0.1, 0.3, 0.5, 0.7, 0.9)]:
        found = []
        for seed, clean in enumerate(cleans):
            noisy = clean + _shaped_noise(clean.shape, seed, blur, tail)
            runs = [_one_click(noisy, noise=each) for each in ("auto", "white", "correlated")]
            own, *forced = (gain(result, noisy, clean) for result, _ in runs)
            found.append((own, max(forced), best_blur(noisy, clean), "noise=" in runs[0][1]))
        own, better, blurred, warned = np.transpose(found)
        silent = max((better - own)[warned == 0], default="")
        title = f"Each pixel keeps {tail} of the last" if tail else f"Blurred with width {blur}"
        rows.append((title, own.mean(), better.mean(), blurred.mean(), int(warned.sum()), silent))
    header = "Gain in dB, by kind of noise", "default", "better `noise=`", "best blur"
    header += "images with a warning", "largest loss with no warning"
    publish("kinds", table(header, rows))

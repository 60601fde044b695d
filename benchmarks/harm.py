"""`denoise(image)` on what is most easily taken for noise: texture, lattices and mosaics."""

import warnings
from pathlib import Path

import numpy as np
from datasets import as_jpeg, gain, masked, photographed, registered, scene, specimens
from PIL import Image
from report import publish, table
from scans import flat_fielded, registered_scan, slices_last, zero_filled_scan
from scipy import ndimage, signal

from napari_mcnnfnm import NoiseModel, denoise

CAMERA = NoiseModel.from_camera(1, 100, 1.5)
TRUE_MODELS = {
    "small_cells": 8,
    "grains": 6,
    "fine_stripes": NoiseModel.from_camera(1),
    "lattice": NoiseModel.from_camera(1),
    "raw_mosaic": NoiseModel.from_camera(1 / 8),
}


def _one_click(noisy: np.ndarray, **options: object) -> tuple[np.ndarray, str]:
    """The result, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = denoise(noisy, dtype=float, **options)
    return result, " ".join(str(each.message) for each in caught)


def _row(title: str, frames: list[tuple], true_model: NoiseModel | None = None) -> tuple:
    gains, losses, warned = [], [], 0
    for noisy, clean, *part in frames:
        where, (result, words) = tuple(part) or ..., _one_click(noisy)
        gains.append(gain(result[where], noisy[where], clean[where]))
        warned += bool(words)
        if true_model:
            losses.append(gain(denoise(noisy, true_model), noisy, clean) - gains[-1])
    return title, np.mean(gains), min(gains), max(losses, default=""), warned


def _scenes(data: Path) -> list[tuple[str, str]]:
    rows = []
    for name, model in TRUE_MODELS.items():
        noisy, clean = (scene(data, name)[key] for key in ("noisy", "clean"))
        ours, true = (
            gain(denoise(noisy, each, dtype=float), noisy, clean) for each in (None, model)
        )
        rows.append(
            (f"`{name}`: gain, and that with the true model", f"{ours:.1f} and {true:.1f} dB")
        )
    for name in ("two_detectors", "gain_with_depth"):
        noisy, clean = (scene(data, name)[key] for key in ("noisy", "clean"))
        (shared, words), (own, _) = _one_click(noisy), _one_click(noisy, per_plane=True)
        worst = [min(map(gain, each, noisy, clean)) for each in (own, shared)]
        told = "a warning" if "per_plane" in words else "no warning"
        title = f"`{name}`: the worst plane's gain with `per_plane`, and without"
        rows.append((title, f"{worst[0]:.1f} dB, and {worst[1]:.1f} dB with {told}"))
    counts = scene(data, "sparse_counts")["noisy"]
    change = _one_click(counts)[0].mean() / counts.mean() - 1
    rows.append(("`sparse_counts`: change of the mean", f"{change:+.1%}"))
    with Image.open(data / "scenes" / "epithelium.jpg") as file:
        cells = np.asarray(file)
    removed = np.sqrt(np.mean((cells - _one_click(cells)[0])[..., 0] ** 2))
    return [*rows, ("`epithelium.jpg`: root mean square removed from red", f"{removed:.1f}")]


def measure(data: Path) -> None:
    cleans = [clean for _, clean in specimens(data)]
    rows = [
        *(
            _row(f"{n} photons", [photographed(each, n) for each in cleans], CAMERA)
            for n in (400, 40)
        ),
        _row("as JPEGs", list(map(as_jpeg, cleans))),
        *(
            _row(f"registered, {n} photons", [registered(each, n) for each in cleans])
            for n in (400, 40)
        ),
        _row("masked", list(map(masked, cleans))),
        _row("and 6 made-up scans, registered and masked", list(map(registered_scan, range(6)))),
        _row("the same, with 2 repeats", [registered_scan(seed, 2) for seed in range(6)]),
        _row("6 frames after flat-field correction", list(map(flat_fielded, range(6)))),
        _row("6 zero-filled magnitude images", list(map(zero_filled_scan, range(6)))),
        _row("6 scans with their slices on the last axis", list(map(slices_last, range(6)))),
    ]
    header = (
        f"{len(cleans)} specimens",
        "mean gain, dB",
        "least gain",
        "worst loss to the true model",
        "with a warning",
    )
    publish("harm", f"{table(header, rows)}\n\n{table(('scene', ''), _scenes(data))}")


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
            found.append((own, max(forced), "noise=" in runs[0][1]))
        own, better, warned = np.transpose(found)
        silent = max((better - own)[warned == 0], default="")
        title = f"a trail of {tail}" if tail else f"blurred by {blur}"
        rows.append((title, own.mean(), better.mean(), int(warned.sum()), silent))
    header = "", "gain, dB", "of the better choice", "warned of", "worst loss with no warning"
    publish("kinds", table(header, rows))

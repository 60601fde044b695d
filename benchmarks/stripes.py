"""`remove_stripes`: what it gains, what it costs, and what it leaves of a specimen's own lines."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import best_blur, gain, photographed, specimens
from PIL import Image
from report import DOCS, best_of, publish, table
from skimage import data as samples

from napari_mcnnfnm import denoise

_destriped = partial(denoise, remove_stripes=True)


def _striped(cleans: list[np.ndarray], deviation: float, axis: int = 0) -> tuple[np.ndarray, ...]:
    noisy, truth = np.swapaxes([photographed(each, 40) for each in cleans], 0, 1)
    offsets = np.random.default_rng(1).normal(0, deviation, noisy.shape[:2])
    return noisy + np.expand_dims(offsets, 2 - axis), truth


def _gains(call: object, given: np.ndarray, noisy: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.array([gain(call(a), b, c) for a, b, c in zip(given, noisy, truth, strict=True)])


def _is_warned_of(image: np.ndarray) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        denoise(image, preset="fast")
    return any("remove_stripes" in str(each.message) for each in caught)


def _fibre(noisy: np.ndarray) -> float:
    lit = noisy.copy()
    lit[90:92, 50:140] += np.random.default_rng(0).poisson(20, (2, 90))
    return float(np.sum((_destriped(lit) - _destriped(noisy))[88:94, 48:142]) / np.sum(lit - noisy))


def _picture() -> None:
    clean = samples.cell()[250:506, 260:516] / 255
    (noisy,), _ = _striped([clean], 4)
    views = np.hstack([noisy, denoise(noisy), _destriped(noisy)])
    pixels = np.clip((views - 100) * 255 / 42, 0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(DOCS / "images" / "stripes.png", optimize=True)


def _time_ratio(clean: np.ndarray) -> float:
    (striped,), (plain,) = (_striped([np.tile(clean, (5, 5))], sigma)[0] for sigma in (5, 0))
    calls = partial(_destriped, striped, workers=1), partial(denoise, plain, workers=1)
    return float(np.divide(*best_of(7, *calls)))


def measure(data: Path) -> None:
    cleans, rows = [clean for _, clean in specimens(data) if clean.shape == (192, 192)], []
    for deviation in (0, 2, 5):
        noisy, truth = _striped(cleans, deviation)
        plain, ours = (_gains(call, noisy, noisy, truth) for call in (denoise, _destriped))
        turned = _striped(cleans, deviation, axis=1)
        filtered = (peers.run("algotom", noisy, 0, radius=size)[0] for size in (5, 11, 21))
        rows.append(
            (
                deviation,
                plain.mean(),
                ours.mean(),
                _gains(_destriped, turned[0], *turned).mean(),
                max(_gains(denoise, each, noisy, truth).mean() for each in filtered),
                np.mean(list(map(best_blur, noisy, truth))),
                (ours - plain).min(),
                min(map(_fibre, noisy[::3])),
                sum(map(_is_warned_of, noisy)),
            )
        )
    header = (
        "Sigma of the stripes",
        "gain in dB without the option",
        "gain for striped rows",
        "gain for striped columns",
        "gain of `algotom` before `denoise`",
        "best blur's gain",
        "least gain due to the option",
        "least light kept of a fibre",
        "images with a warning",
    )
    gains = []
    for changes in (True, False):
        found, random = [], np.random.default_rng(0)
        for clean in cleans[::5]:
            truth = np.broadcast_to(40 * clean + 101, (32, *clean.shape))
            time_lapse = random.poisson(truth - 100) + random.normal(100, 1.5, truth.shape)
            time_lapse += random.normal(0, 5, (32 if changes else 1, len(clean), 1))
            found.append(gain(_destriped(time_lapse, along="auto"), time_lapse, truth))
        gains.append(np.mean(found))
    publish(
        "stripes",
        f"{table(header, rows)}\n\nWith stripes of sigma 5, 32 frames of a still scene gain "
        f"{gains[0]:.1f} dB if the stripes change with each\nframe, and {gains[1]:.1f} dB if they "
        f"are fixed. A striped plane takes {_time_ratio(cleans[0]):.2f} times as long as a plain "
        "one.",
    )
    _picture()

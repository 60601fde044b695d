"""`denoise(image)` and nothing else: on real noise, and against knowing the truth."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import KODAK, UNEQUAL, cc15, fmd, kodak, polyu, psnr
from report import best_of, publish, table
from skimage.restoration import estimate_sigma
from white_noise import PRESETS

from napari_mcnnfnm import denoise, estimate_noise

PHOTONS = np.array([1, 2, 5, 10, 20, 50])


def _bm3d(noisy: np.ndarray, clean: np.ndarray) -> float:
    return peers.score(
        noisy, clean, estimate_sigma(noisy, channel_axis=-1 if noisy.ndim == 3 else None)
    )


def real_sets(data: Path) -> None:
    crops, frames, rows = list(cc15(data)), list(fmd(data)), []
    tuned = np.array(
        [name.startswith(("Confocal_BPAE", "WideField_BPAE_R")) for name, _, _ in frames]
    )
    for title, images, tuning, few in (
        ("CC15", crops, np.arange(15) % 2 == 0, slice(1, None, 4)),
        ("FMD", frames, tuned, slice(12, None, 8)),
    ):
        scores = np.array(
            [
                [
                    psnr(noisy, clean),
                    *(psnr(denoise(noisy, preset=name), clean) for name in PRESETS),
                ]
                for _, noisy, clean in images
            ]
        )
        rival = np.mean([_bm3d(noisy, clean) for _, noisy, clean in images[few]])
        rows += [
            (f"**{title}, all {len(images)}**", *scores.mean(axis=0), ""),
            (f"the {tuning.sum()} tuned on", *scores[tuning].mean(axis=0), ""),
            (f"the other {(~tuning).sum()}", *scores[~tuning].mean(axis=0), ""),
            (f"{len(scores[few])} of those", *scores[few].mean(axis=0), rival),
            ("the least gain on one image", "", *(scores[:, 1:] - scores[:, :1]).min(axis=0), ""),
        ]
    scores = np.array(
        [
            [psnr(noisy, clean), *(psnr(denoise(noisy, preset=name), clean) for name in PRESETS)]
            for _, noisy, clean in polyu(data)
        ]
    )
    rows += [
        (f"**PolyU's JPEGs, {len(scores)}, all tuned on**", *scores.mean(axis=0), ""),
        ("the least gain on one image", "", *(scores[:, 1:] - scores[:, :1]).min(axis=0), ""),
    ]
    named, gains = {name: pair for name, *pair in frames}, []
    for first in (name for name in named if "BPAE_R" in name):
        pairs = [named[first.replace("_R_", f"_{channel}_")] for channel in "RGB"]
        together = denoise(np.dstack([noisy for noisy, _ in pairs]))
        gains += [
            psnr(together[..., c], clean) - psnr(denoise(noisy), clean)
            for c, (noisy, clean) in enumerate(pairs)
        ]
    rows.append(("BPAE's channels together, less apart", "", "", np.mean(gains), "", ""))
    publish("real", table(("PSNR in dB", "noisy", *PRESETS, "`bm3d`"), rows))


def _loss(data: Path, sigma: object, clipped: bool) -> float:
    losses = []
    for number in KODAK:
        noisy, clean = kodak(data, number, sigma)
        noisy = np.clip(np.rint(noisy), 0, 255).astype(np.uint8) if clipped else noisy
        losses.append(psnr(denoise(noisy, sigma), clean) - psnr(denoise(noisy), clean))
    return float(np.mean(losses))


def _photon_errors() -> tuple[float, float]:
    """The worst errors of the slope and of a flat region's mean, at gain 2 and offset 100."""
    photons, random = np.tile(np.repeat(PHOTONS, 160), (512, 1)), np.random.default_rng(0)
    slopes, means = [], []
    for read_noise in (0.5, 1.5):
        noisy = 100 + 2 * (random.poisson(photons) + random.normal(0, read_noise, photons.shape))
        slopes.append(estimate_noise(noisy).slope[0] / 2 - 1)
        for strength in (0.1, 0.5, 1):
            flats = denoise(noisy, strength=strength).reshape(512, 6, 160)[..., 16:-16]
            means.append((flats.mean(axis=(0, 2)) - 100) / 2 / PHOTONS - 1)
    return np.abs(slopes).max(), np.abs(means).max()


def estimates(data: Path) -> None:
    rows = [
        (
            f"Loss against the true sigma, Kodak24 at {name}{', clipped to 8 bits' * clipped}",
            f"{_loss(data, sigma, clipped):.3f} dB",
        )
        for clipped in (False, True)
        for name, sigma in (("25", 25.0), ("(30, 10, 50)", UNEQUAL))
    ]
    cleans = (kodak(data, number, 0)[1].astype(np.uint8) for number in KODAK)
    kept = [psnr(denoise(clean), clean) for clean in cleans]
    slope, mean = _photon_errors()
    rows += [
        (
            "Clean Kodak24 against itself: median, and least",
            f"{np.median(kept):.1f} and {min(kept):.1f} dB",
        ),
        ("1 to 50 photons: worst error of the slope", f"{slope:.1%}"),
        ("and of a flat region's mean, at strengths 0.1, 0.5 and 1", f"{mean:.1%}"),
    ]
    publish("estimates", table(("`balanced`", ""), rows))


def time_taken(data: Path) -> None:
    frames = {name: noisy for name, noisy, _ in fmd(data)}
    images = {
        "Kodak, white noise": (kodak(data, 5, 25.0)[0], 25),
        "CC15": (list(cc15(data))[13][1], 8),
        "FMD, confocal": (frames["Confocal_FISH_1"], 15),
        "FMD, wide-field": (frames["WideField_BPAE_G_1"], 15),
    }
    ratios = []
    for noisy, sigma in images.values():
        blind, given = best_of(
            9, partial(denoise, noisy, workers=1), partial(denoise, noisy, sigma, workers=1)
        )
        ratios.append(blind / given)
    publish("noise-time", table(("", *images), [("Time against a given white sigma", *ratios)]))

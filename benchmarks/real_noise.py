"""`denoise(image)` and nothing else: on real noise, and against knowing the truth."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import peers
from datasets import KODAK, KODAK_SIX, UNEQUAL, best_blurred, cc15, fmd, kodak, polyu, psnr
from report import best_of, publish, table
from skimage.restoration import estimate_sigma
from white_noise import PRESETS

from napari_mcnnfnm import denoise, estimate_noise

PHOTONS = np.array([1, 2, 5, 10, 20, 50])


def _bm3d(noisy: np.ndarray, clean: np.ndarray) -> float:
    return peers.score(
        noisy, clean, estimate_sigma(noisy, channel_axis=-1 if noisy.ndim == 3 else None)
    )


def _scores(images: list[tuple[str, np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return each image's PSNR: raw, with the best blur, and with each preset."""
    rows = []
    for _, noisy, clean in images:
        ours = (denoise(noisy, preset=name) for name in PRESETS)
        rows.append([psnr(result, clean) for result in (noisy, best_blurred(noisy, clean), *ours)])
    return np.array(rows)


def real_sets(data: Path) -> None:
    crops, frames, rows, least = list(cc15(data)), list(fmd(data)), [], np.inf
    tuned_frames = [name.startswith(("Confocal_BPAE", "WideField_BPAE_R")) for name, _, _ in frames]
    for title, images, is_tuned, compared in (
        ("FMD", frames, np.array(tuned_frames), slice(12, None, 8)),
        ("CC15", crops, np.arange(15) % 2 == 0, slice(1, None, 4)),
        ("PolyU", list(polyu(data)), None, None),
    ):
        scores = _scores(images)
        least = min(least, (scores[:, 2:] - scores[:, :1]).min())
        rows.append((f"**{title}, all {len(images)}**", *scores.mean(axis=0), ""))
        if is_tuned is not None:
            held_out, few = scores[~is_tuned], scores[compared]
            peer = np.mean([_bm3d(noisy, clean) for _, noisy, clean in images[compared]])
            rows.append((f"{title}, {len(held_out)} not tuned on", *held_out.mean(axis=0), ""))
            rows.append((f"{title}, {len(few)} given to `bm3d`", *few.mean(axis=0), peer))
    header = "PSNR in dB", "raw", "best blur", *PRESETS, "`bm3d`"
    publish("real", f"{table(header, rows)}\n\nEvery image gains at least {least:.2f} dB.")


def _loss(data: Path, sigma: object, clipped: bool) -> float:
    losses = []
    for number in KODAK_SIX:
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
    loss = max(_loss(data, *case) for case in product((25.0, UNEQUAL), (False, True)))
    rows = [("Largest mean loss against the true sigma, on six Kodak images", f"{loss:.3f} dB")]
    cleans = (kodak(data, number, 0)[1].astype(np.uint8) for number in KODAK)
    kept = [psnr(denoise(clean), clean) for clean in cleans]
    slope, mean = _photon_errors()
    rows += [
        (
            "PSNR of denoised clean Kodak24 images against themselves: median and least",
            f"{np.median(kept):.1f} and {min(kept):.1f} dB",
        ),
        ("Largest error of the measured gain, at 1 to 50 photons", f"{slope:.1%}"),
        ("Largest error of a flat region's mean there, at any of three strengths", f"{mean:.1%}"),
    ]
    publish("estimates", table(("With no sigma given", "result"), rows))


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
    publish(
        "noise-time", table(("", *images), [("Time with no sigma, against a given one", *ratios)])
    )

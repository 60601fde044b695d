"""Dim images against the best blur: what is gained, what is invented, and how long it takes."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import best_blur, finest_error, gain, native, photographed, true_share
from report import publish, seconds, table
from scipy import ndimage

from napari_mcnnfnm import denoise

PRESETS = "fast", "balanced", "best"
OPTIONS = {"planes": {}, "volumes": {"along": 0, "keep_timing": False}}


def _row(title: str, pairs: list, **options: object) -> tuple:
    results = {
        preset: [denoise(noisy, preset=preset, **options) for noisy, _ in pairs]
        for preset in PRESETS
    }
    gains = {
        preset: np.array([gain(result, *pair) for result, pair in zip(found, pairs, strict=True)])
        for preset, found in results.items()
    }
    blurs = np.array([best_blur(*pair) for pair in pairs])
    shares = list(map(true_share, results["balanced"], (truth for _, truth in pairs)))
    means = (each.mean() for each in (*gains.values(), blurs))
    return title, *means, f"{min(gains['balanced'] - blurs):+.2f}", np.mean(shares)


def quality(data: Path) -> None:
    planes, rows = native(data, "planes"), []
    for kind, levels in (("planes", (1, 5, 40)), ("volumes", (3, 20))):
        pictures = native(data, kind)
        for photons in levels:
            pairs = [photographed(clean, photons, k) for k, clean in enumerate(pictures)]
            title = f"{len(pairs)} {kind} at {photons} photon{'s' * (photons > 1)}"
            rows.append(_row(title, pairs, **OPTIONS[kind]))
            if kind == "planes" and photons < 40:
                rows.append(_row(f"{title}: the 8 not tuned on", pairs[1::2]))
    header = "Gain in dB", *PRESETS, "best blur", "least lead over the blur", "true share of detail"
    soft = [photographed(ndimage.gaussian_filter(clean, 2), 30) for clean in planes[1::2]]
    finest = np.mean([finest_error(denoise(noisy), noisy, truth) for noisy, truth in soft])
    publish(
        "dim",
        f"{table(header, rows)}\n\nIn planes at 30 photons that hold no period below 4 pixels, the"
        f" largest invented detail of such\nperiods averages {finest:.2f} sigmas.",
    )


def time_taken(data: Path) -> None:
    planes, rows = native(data, "planes"), []
    mosaic = np.block([planes[k : k + 4] for k in range(0, 16, 4)])
    volume = np.tile(native(data, "volumes")[0], (1, 4, 4))
    for title, kind, noisy, radius in (
        ("1024 x 1024 at 1 photon", "planes", photographed(mosaic, 1)[0], 0),
        ("32 x 384 x 384 at 3 photons", "volumes", photographed(volume, 3)[0], 3),
    ):
        calls = [
            partial(denoise, noisy, preset=name, workers=1, **OPTIONS[kind]) for name in PRESETS
        ]
        frames = noisy.reshape(-1, *noisy.shape[-2:])
        rounds = [
            [*map(seconds, calls), peers.run("vbm3d", frames, 1.85, radius=radius)[1]]
            for _ in range(2)
        ]
        *ours, peer = np.min(rounds, axis=0)
        rows.append((title, *np.divide(ours, peer)))
    publish("dim-time", table(("Time against `bm3dcpu`, or V-BM3D for the stack", *PRESETS), rows))

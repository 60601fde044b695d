"""How time scales, how long a start takes, and what must not harm a measurement."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from datasets import kodak, psnr
from report import best_of, publish, seconds, table
from skimage import data as samples
from white_noise import PRESETS

from napari_mcnnfnm import denoise


def _noise(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def _median_ratios(turns: int, base: Callable[[], object], *calls: Callable[[], object]) -> list:
    """Each call's time against `base`'s in the same turn, because the machine's speed drifts."""
    times = np.array([[seconds(call) for call in (base, *calls)] for _ in range(turns)])
    return list(np.median(times[:, 1:] / times[:, :1], axis=0))


def scaling(data: Path) -> None:
    noisy, clean = kodak(data, 5, 25.0)
    related = clean @ np.random.default_rng(0).dirichlet(np.ones(3), 8).T
    related += 25 * _noise(related.shape)
    numbers = (1, 2, 3, 5, 6, 7, 8, 11)
    unrelated = np.dstack([kodak(data, number, 25.0, grey=True)[0] for number in numbers])
    images = {
        "Ten times the pixels": np.tile(noisy, (5, 2, 1)),
        "8 related channels": related,
        "8 unrelated channels": unrelated,
    }
    calls = [partial(denoise, image, 25, workers=1) for image in (noisy, *images.values())]
    row = "Time against one RGB photograph", *_median_ratios(3, *calls)
    publish("scaling", table(("", *images), [row]))


def _safety(data: Path, preset: str) -> list[str]:
    run, (noisy, clean) = partial(denoise, preset=preset), kodak(data, 5, 25.0)
    noisy, clean = noisy[:256, :384], clean[:256, :384]
    plain = run(noisy, 25)
    counts = np.rint(clean + 50 + 3 * _noise(clean.shape)).astype(np.uint16)
    changes = [np.std(run(noisy * scale, 25 * scale) / scale - plain) / 25 for scale in (1e-6, 1e6)]
    changes.append(np.std(run(counts + 30_000, 3) - 30_000.0 - run(counts, 3)) / 3)

    spots = np.zeros((256, 256, 2))
    spots[8::16, 8::16, 0] = 100
    leak = run(spots + _noise(spots.shape), 1)[8::16, 8::16, 1].mean()

    pairs = [kodak(data, number, 25.0, grey=True) for number in (3, 5, 20)]
    mixed, truth = (np.dstack(each) for each in zip(*pairs, strict=True))
    apart = np.dstack([run(pair[0], 25) for pair in pairs])

    rest = np.ones(clean.shape, bool)
    rest[:, 16::32] = False
    lined = run(noisy + 20_000 * 25 * ~rest, 25)
    return [
        f"{max(changes):.2%}",
        f"{abs(leak):.3f}",
        f"{psnr(apart, truth) - psnr(run(mixed, 25), truth):.2f}",
        f"{psnr(plain[rest], clean[rest]) - psnr(lined[rest], clean[rest]):.2f}",
    ]


def safety(data: Path) -> None:
    names = (
        "Change of the result with other units or an offset, as a share of sigma",
        "Leak of spots of 100 sigmas into an empty channel, in sigmas",
        "Loss from denoising three unrelated channels together, in dB",
        "Loss between lines that are 20,000 sigmas bright, in dB",
    )
    publish(
        "safety",
        table(("", *PRESETS), zip(names, *(_safety(data, name) for name in PRESETS), strict=True)),
    )


def start(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(
            subprocess.run, check=True, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}
        )
        rows = []
        for preset in ("balanced", "paper"):
            code = (
                "import numpy as np; from napari_mcnnfnm import denoise;"
                f"denoise(np.random.default_rng(0).normal(size=(48, 48, 3)), preset={preset!r})"
            )
            cache = {"env": os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, preset))}}
            call = partial(run, [sys.executable, "-c", code], **cache)
            rows.append(
                (f"A script with `{preset}` on 48 x 48 pixels", seconds(call), *best_of(3, call))
            )
        noisy = np.clip(samples.camera() + 20 * _noise((512, 512)), 0, 255).astype(np.uint8)
        imagecodecs.imwrite(Path(folder, "a.png"), noisy)
        call = partial(
            run,
            [Path(sys.executable).with_name("mcnnfnm"), "a.png", "b.png", "--overwrite", "--quiet"],
        )
        rows.append(
            ("The command on a grey photograph of 512 x 512", seconds(call), *best_of(3, call))
        )
    publish("start", table(("Seconds, with imports", "first run", "later runs"), rows))

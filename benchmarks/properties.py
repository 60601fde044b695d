"""How time scales, how long a start takes, and what must not harm a measurement."""

import os
import subprocess
import sys
import tempfile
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


def scaling(data: Path) -> None:
    noisy, clean = kodak(data, 5, 25.0)
    mixtures = clean @ np.random.default_rng(0).dirichlet(np.ones(3), 8).T
    greys = [kodak(data, number, 25.0, grey=True)[0] for number in (1, 2, 3, 5, 6, 7, 8, 11)]
    images = [
        noisy,
        np.tile(noisy, (5, 2, 1)),
        mixtures + 25 * _noise(mixtures.shape),
        np.dstack(greys),
    ]
    columns = []
    for name in PRESETS:
        run = partial(denoise, sigma=25, preset=name, workers=1)
        turns = range(5 if name == "best" else 25)
        one, two = np.transpose(
            [[seconds(partial(run, noisy, workers=n)) for n in (1, 2)] for _ in turns]
        )
        base, *others = best_of(
            1 if name == "best" else 3, *(partial(run, image) for image in images)
        )
        columns.append([np.median(one / two), one.min() / two.min(), *(np.array(others) / base)])
    names = (
        "Speed of two workers against one, the median of alternating runs",
        "and from the best run of each",
        "Time for ten times the pixels",
        "Time for 8 related channels against RGB",
        "Time for 8 unrelated channels against RGB",
    )
    publish("scaling", table(("", *PRESETS), zip(names, *columns, strict=True)))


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
        "Change from units of 1e-6 or 1e6, or an offset of 30,000, against sigma",
        "Trace in a flat channel of spots of 100 sigma in another, in sigmas",
        "Loss on three unrelated channels together against apart, in dB",
        "Loss between lines 20,000 sigma brighter, 32 pixels apart, in dB",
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
        noisy = np.clip(samples.astronaut() + 20 * _noise((512, 512, 3)), 0, 255).astype(np.uint8)
        imagecodecs.imwrite(Path(folder, "a.png"), noisy)
        call = partial(
            run,
            [Path(sys.executable).with_name("mcnnfnm"), "a.png", "b.png", "--overwrite", "--quiet"],
        )
        rows.append(("The command on a 512 x 512 photograph", seconds(call), *best_of(3, call)))
    publish("start", table(("seconds, imports included", "empty cache", "later"), rows))

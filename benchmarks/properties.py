"""How time scales, how long a start takes, and what must not harm a measurement."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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


def _twice(call: Callable[[], object]) -> Callable[[], object]:
    def both() -> None:
        with ThreadPoolExecutor(1) as other:
            other.submit(call)
            call()

    return both


def _scaling(data: Path, preset: str) -> list[float]:
    noisy, clean = kodak(data, 5, 25.0)
    related = clean @ np.random.default_rng(0).dirichlet(np.ones(3), 8).T
    related += 25 * _noise(related.shape)
    numbers = (1, 2, 3, 5, 6, 7, 8, 11)
    unrelated = np.dstack([kodak(data, number, 25.0, grey=True)[0] for number in numbers])
    turns = 1 if preset == "best" else 5

    def run(image: np.ndarray, workers: int = 1) -> Callable[[], object]:
        return partial(denoise, image, 25, preset=preset, workers=workers)

    run(noisy)()
    workers, side_by_side = _median_ratios(5 * turns, run(noisy, 2), run(noisy), _twice(run(noisy)))
    (pixels,) = _median_ratios(
        turns, lambda: [run(noisy)() for _ in range(10)], run(np.tile(noisy, (5, 2, 1)))
    )
    eight_related, eight, three = _median_ratios(
        turns, run(noisy), run(related), run(unrelated), run(unrelated[..., :3].copy())
    )
    (large,) = _median_ratios(turns, *(run(np.tile(noisy, (2, 2, 1)), n) for n in (2, 1)))
    return [
        workers,
        large,
        2 * workers / side_by_side,
        10 * pixels,
        eight_related,
        eight / three,
        eight,
    ]


def scaling(data: Path) -> None:
    names = (
        "Speed of two workers against one, on 768 x 512 pixels",
        "and on four times as many",
        "The machine's limit: two separate runs at once",
        "Time for ten times the pixels",
        "Time for 8 related channels against RGB",
        "Time for 8 unrelated channels against 3",
        "and against RGB, whose channels share one search",
    )
    columns = (_scaling(data, name) for name in PRESETS)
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
        noisy = np.clip(samples.camera() + 20 * _noise((512, 512)), 0, 255).astype(np.uint8)
        imagecodecs.imwrite(Path(folder, "a.png"), noisy)
        call = partial(
            run,
            [Path(sys.executable).with_name("mcnnfnm"), "a.png", "b.png", "--overwrite", "--quiet"],
        )
        rows.append(
            ("The command on a grey photograph of 512 x 512", seconds(call), *best_of(3, call))
        )
    publish("start", table(("seconds, imports included", "empty cache", "later"), rows))


_SMALL_PLANES = """
import sys
import numpy as np
from napari_mcnnfnm import denoise
planes = np.load(sys.argv[1])
denoise(planes[:4], 25)
print(flush=True)
while True:
    denoise(planes, 25, workers=1)
"""


def _share_with_gil(planes: np.ndarray) -> float:
    """On one worker, which never waits: its share limits how many could run."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "planes.npy"), planes)
        counts = []
        with subprocess.Popen(
            [sys.executable, "-c", _SMALL_PLANES, path], stdout=subprocess.PIPE
        ) as child:
            try:
                child.stdout.readline()
                for only in (["--gil"], []):
                    spy = [Path(sys.executable).with_name("py-spy"), "record", "-p", str(child.pid)]
                    spy += ["-d", "15", "-r", "200", "-f", "raw", "-o", out := Path(folder, "out")]
                    subprocess.run([*spy, *only], check=True, stdout=subprocess.DEVNULL)
                    counts.append(
                        sum(int(line.split()[-1]) for line in out.read_text().splitlines())
                    )
            finally:
                child.kill()
    return counts[0] / counts[1]


def small_planes(data: Path) -> None:
    greys = (kodak(data, number, 25.0, grey=True)[0][:480, :480] for number in range(1, 17))
    planes = np.concatenate([each.reshape(5, 96, 5, 96).swapaxes(1, 2) for each in greys])
    planes = planes.reshape(400, 96, 96)
    (speed,) = _median_ratios(9, *(partial(denoise, planes, 25, workers=n) for n in (2, 1)))
    rows = [
        ("Speed of two workers against one", speed),
        ("Time with the GIL held", f"{_share_with_gil(planes):.1%}"),
    ]
    publish("small-planes", table(("400 planes of 96 x 96, `balanced`", ""), rows))

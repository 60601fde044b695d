"""The paper's presets beside the paper's own tables, and their speed."""

from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
from datasets import KODAK, UNEQUAL, cc15, kodak, psnr
from report import best_of, publish, table

from napari_mcnnfnm import Settings, denoise
from napari_mcnnfnm._base.blas import one_blas_thread

# From the paper's tables: Shan, Hu, Wang and Jia, Signal Processing 207 (2023), 108959.
PUBLISHED_KODAK = (
    "28.34 31.40 33.59 31.76 28.09 29.66 32.02 27.89 32.84 32.47 30.09 32.63 "
    "26.25 29.00 31.88 31.67 31.62 28.57 31.06 31.57 29.74 29.88 32.91 28.48"
)
PUBLISHED_CC15 = (
    "41.35 37.16 36.25 35.52 37.04 39.57 39.21 41.45 39.50 38.99 37.40 39.45 34.89 33.98 34.06"
)


def _column(names: list[object], published: str, ours: list[float]) -> list[tuple[object, ...]]:
    theirs = np.array(published.split(), float)
    return [("**mean**", theirs.mean(), np.mean(ours)), *zip(names, theirs, ours, strict=True)]


def tables(data: Path) -> None:
    pairs = (kodak(data, number, UNEQUAL, shared_field=True) for number in KODAK)
    simulated = [psnr(denoise(noisy, UNEQUAL, preset="paper"), clean) for noisy, clean in pairs]
    real = {
        name: psnr(denoise(noisy, preset="paper-real"), clean) for name, noisy, clean in cc15(data)
    }
    columns = (
        _column(list(KODAK), PUBLISHED_KODAK, simulated),
        _column(list(real), PUBLISHED_CC15, list(real.values())),
    )
    rows = (left + right for left, right in zip_longest(*columns, fillvalue=("",) * 3))
    header = "Kodak", "published", "`paper`", "CC15", "published", "`paper-real`"
    print(table(header, rows))
    titles = "Kodak with `paper`", "CC15 with `paper-real`"
    means = [
        (title, *mean[1:], max(abs(ours - theirs) for _, theirs, ours in images))
        for title, (mean, *images) in zip(titles, columns, strict=True)
    ]
    publish(
        "paper", table(("Mean PSNR in dB", "published", "ours", "largest gap in one image"), means)
    )


@one_blas_thread()
def _svd_seconds(noisy: np.ndarray) -> float:
    """For one float64 SVD per group, pass and ADMM step, from 300 patch matrices of each size."""
    s, total = Settings.paper(), 0.0
    groups = np.prod(
        [len({*range(0, side - 5, s.patch_step), side - 6}) for side in noisy.shape[:2]]
    )
    patches = np.lib.stride_tricks.sliding_window_view(noisy, (6, 6), axis=(0, 1))
    for k in range(s.passes):
        size = s.group_size - k // s.rematch_every * s.group_size_drop
        matrices = np.array([patches[y, 100 : 100 + size].reshape(size, -1).T for y in range(300)])
        (taken,) = best_of(3, partial(np.linalg.svd, matrices, full_matrices=False))
        total += taken / 300 * groups * s.admm_steps
    return total


def time_taken(data: Path) -> None:
    noisy, _ = kodak(data, 3, UNEQUAL, shared_field=True)
    denoise(noisy[:30, :30], UNEQUAL, preset="paper")
    one, two = best_of(
        2, *(partial(denoise, noisy, UNEQUAL, preset="paper", workers=n) for n in (1, 2))
    )
    peer, errors = _svd_seconds(noisy), []
    for path in sorted((data / "reference").glob("*.npz")):
        given = np.load(path)
        for count, expected in enumerate(given["passes"], 1):
            errors.append(
                psnr(
                    denoise(given["noisy"], given["sigma"], preset=Settings.paper(passes=count)),
                    expected,
                )
            )
    rows = [
        ("Least PSNR against the output of the authors' program", f"{min(errors):.1f} dB"),
        ("Time for 768 x 512 pixels on one worker", f"{one:.1f} s"),
        (
            "Speed against one float64 `numpy.linalg.svd` per group, pass and ADMM step",
            f"{peer / one:.1f}x",
        ),
        ("Speed of two workers against one", f"{one / two:.2f}x"),
    ]
    publish("paper-time", table(("The preset `paper`", "result"), rows))

"""The check of the removed part: how much of a faint signal comes back, by how clear it is."""

from pathlib import Path

import numpy as np
from faint_signals import KINDS, false_correlation, planted, silent_cells
from matplotlib.figure import Figure
from report import DOCS, publish, table

from napari_mcnnfnm import denoise

_ERRORS, _SEEDS = (7, 10, 20, 40), range(3)
_DRAWN = "a step in a quarter of the field", "a slanted wave", "a wide patch, for 3 frames"


def _kept(kind: str, name: str, errors: float) -> float:
    cases = (planted(kind, name, errors, seed) for seed in _SEEDS)
    return float(np.mean([case.kept(denoise(case.noisy, **case.options)) for case in cases]))


def _draw() -> None:
    figure = Figure((9, 6), layout="constrained")
    for axes, name in zip(figure.subplots(len(_DRAWN), sharex=True), _DRAWN, strict=True):
        case = planted("time-lapse", name, 20)
        pattern = case.signal[np.argmax(np.square(case.signal).sum(axis=(1, 2)))]
        for frames, style in (
            (case.noisy, {"c": "0.7", "lw": 2.5, "label": "raw"}),
            (denoise(case.noisy, **case.options), {"c": "C3", "lw": 1, "label": "denoised"}),
            (case.scene + case.signal, {"c": "k", "lw": 1, "label": "truth"}),
        ):
            amounts = np.sum((frames - case.scene) * pattern, axis=(1, 2)) / np.sum(pattern**2)
            axes.plot(amounts * pattern.max(), **style)
        axes.set(title=name.capitalize(), ylabel="photons per pixel")
    axes.set_xlabel("frame")
    axes.legend()
    figure.savefig(DOCS / "images" / "faint.png", dpi=80)


def measure(data: Path) -> None:
    rows = [
        (f"{kind.capitalize()}: {name}", *(_kept(kind, name, errors) for errors in _ERRORS))
        for kind, (signals, _, _) in KINDS.items()
        for name in signals
    ]
    before, after = np.mean(
        [
            [false_correlation(frames, masks) for frames in (noisy, denoise(noisy, along="auto"))]
            for noisy, masks in map(silent_cells, _SEEDS)
        ],
        axis=0,
    )
    header = (
        "Share of the signal that is kept",
        *(f"at {errors} standard errors" for errors in _ERRORS),
    )
    publish(
        "promise",
        f"{table(header, rows)}\n\nAmong nine cells of which six never fire, the largest false "
        f"correlation is {after:.2f}. In the raw data it is {before:.2f}.",
    )
    _draw()

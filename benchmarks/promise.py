"""The check of the removed part: how much of a faint signal comes back, by how clear it is."""

from pathlib import Path

import numpy as np
from faint_signals import KINDS, false_correlation, planted, silent_cells
from report import publish, table

from napari_mcnnfnm import denoise

_ERRORS, _SEEDS = (7, 10, 20, 40), range(3)


def _kept(kind: str, name: str, errors: float) -> float:
    cases = (planted(kind, name, errors, seed) for seed in _SEEDS)
    return float(np.mean([case.kept(denoise(case.noisy, **case.options)) for case in cases]))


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
    header = "Standard errors", *map(str, _ERRORS)
    publish(
        "promise",
        f"{table(header, rows)}\n\nAmong nine cells of which six never fire, the largest false "
        f"correlation is {after:.2f}. In the raw data it is {before:.2f}.",
    )

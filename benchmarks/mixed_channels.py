"""Channels that share their noise, against each channel alone. FMD's real frames are mixed."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from datasets import best_blur, fmd, gain
from report import best_of, publish, table

from napari_mcnnfnm import denoise

Mixing = Callable[[np.ndarray, np.random.Generator], np.ndarray]
SPILL = np.array([[1, 0.4, 0.1], [0.5, 1, 0.4], [0.15, 0.5, 1]])


def _heat(stains: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.clip(3 * stains[..., :1] - [0, 255, 510], 0, 255)


KINDS: dict[str, Mixing] = {
    "Three stains, as they are": lambda stains, _: stains,
    "One stain, saved as RGB": lambda stains, _: stains[..., [1, 1, 1]],
    "Two stains, as magenta and green": lambda stains, _: stains[..., [0, 1, 0]],
    "One stain in false colour": _heat,
    "After unmixing": lambda stains, _: stains @ np.linalg.inv(SPILL).T,
    "One stain subtracted from the others": lambda stains, _: stains[..., 1:] - stains[..., :1],
    "Mixed by random matrices": lambda stains, random: stains @ random.normal(np.eye(3), 0.5),
}


def _fields(data: Path) -> Iterator[np.ndarray]:
    """Yield noisy and clean frames (2, y, x, 3) of the three stains of each field of BPAE cells."""
    frames = {name: np.array(pair, float) for name, *pair in fmd(data)}
    for name in (each for each in frames if "BPAE_R" in each):
        yield np.stack([frames[name.replace("_R", f"_{colour}")] for colour in "RGB"], -1)


def measure(data: Path) -> None:
    rows, run = [], partial(denoise, channel_axis=-1, dtype=float)
    for title, mix in KINDS.items():
        found = []
        for seed, field in enumerate(_fields(data)):
            noisy, clean = (mix(each, np.random.default_rng(seed)) for each in field)
            ours, alone = (gain(run(noisy, channels_apart=e), noisy, clean) for e in (False, True))
            found.append((ours, alone, best_blur(noisy, clean), ours - alone))
        rows.append((title, *np.mean(found, axis=0)[:3], np.min(found, axis=0)[3]))
    header = (
        "Gain in dB",
        "default",
        "`channels_apart`",
        "best blur",
        "least lead over `channels_apart`",
    )
    grey = next(_fields(data))[0, ..., 1].astype("u1")
    thrice, once = best_of(
        9, *(partial(denoise, e, workers=1) for e in (np.dstack([grey] * 3), grey))
    )
    speed = f"Grey saved as RGB takes {thrice / once:.2f} times as long as grey."
    publish("mixed-channels", f"{table(header, rows)}\n\n{speed}")

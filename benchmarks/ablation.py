"""Switches off each rule of the noise measurement in turn, to show what it earns.

The cases are the corpus's fitting part, and simulated scans, because the corpus has no volumes.
"""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import corpus
import numpy as np
import scans
from datasets import gain
from noise_measurement import CASES, KINDS, WORSE
from report import publish, table

from napari_mcnnfnm import denoise, estimate_noise

SCANS = (
    scans.ct_slice,
    scans.slices_last,
    scans.flat_fielded,
    partial(scans.registered_scan, repeats=2),
)
# Each rule has a name in `_noise`, and what takes its place to switch it off.
RULES = {
    "The floor between a pattern's peaks": ("grain.Levelled.under_a_pattern", lambda _: None),
    "A smooth grain that is all the image": ("channels._MOST", math.inf),
    "A JPEG's step": ("channels._LEFT_BY_JPEG", 1e9),
    "Lowering where the networks disagree": ("channels._CAUTION", 0),
    "Less trust where the picture outweighs": ("network.Description.trust", lambda *_: 1),
    "Reading odd mixtures alone": ("channels._UNFAMILIAR", math.inf),
    "Trusting the line near the networks' level": ("channels._BELOW", 1e-9),
    "A second line for white noise": (
        "channels.Channels._white",
        lambda self, c, variance, flat: self.lines[c].times(float(variance)),
    ),
    "A second line for correlated noise": ("channels._STEEPER", 0),
    "A bound on that line": ("channels._STEEPER", math.inf),
    "A slope must fit better": ("levels._BETTER_FIT", 1),
    "A small slope in dim images": ("levels._DIM", 0),
    "Leaving out clipped levels": ("levels._MOST_CLIPPED", 1),
    "Zeros that are counted photons": ("levels._COUNTS", 0),
    "Noise maps": ("places.map_of", lambda *_: None),
    "Maps only of Gaussian grain": ("places._GAUSSIAN", math.inf),
    "Maps only of even grain": ("places._PATCHY", math.inf),
    "The air around a body": ("scans._OTHER_KIND", math.inf),
    "Differences between planes": ("scans.distant_pairs", lambda _: []),
    "Measuring across thick slices": ("scans.across_slices", lambda _: None),
}


def _changes(noisy: np.ndarray, clean: np.ndarray, channel_axis: int | None) -> np.ndarray:
    """Return the gain with each rule off, and last with all on."""
    measure = partial(estimate_noise, noisy, channel_axis=channel_axis)
    models = []
    for name, stand_in in RULES.values():
        with patch(f"napari_mcnnfnm._noise.{name}", stand_in):
            models.append(measure())
    models.append(measure())
    run = partial(denoise, noisy, channel_axis=channel_axis, dtype=float, workers=1)
    firsts = [models.index(model) for model in models]
    gains = {k: gain(run(models[k]), noisy, clean) for k in set(firsts)}
    return np.array([gains[k] for k in firsts])


def _of_a_kind(data: Path, kind: str) -> list[np.ndarray]:
    warnings.simplefilter("ignore")
    if kind == "scans":
        return [_changes(*make(seed)[:2], None) for make in SCANS for seed in range(4)]
    pool = corpus.pictures(data, held_out=False)
    randoms = (np.random.default_rng([2, number]) for number in range(CASES // 2))
    return [_changes(*corpus.case(random, pool, kind, 256), 0) for random in randoms]


def measure(data: Path) -> None:
    with ProcessPoolExecutor(2) as pool:
        gains = np.vstack(list(pool.map(partial(_of_a_kind, data), [*KINDS, "clean", "scans"])))
    rows, usual = [], gains[:, -1]
    for title, without in zip(RULES, gains.T, strict=False):
        earned = usual - without
        harmed = int(np.sum(without < WORSE) - np.sum(usual < WORSE))
        counts = int(np.sum(np.abs(earned) > 0.1)), harmed
        rows.append((title, earned.sum(), earned.max(), earned.min(), *counts))
    header = f"dB that a rule earns, in {len(gains)} cases", "in all", "most", "least"
    publish("ablation", table([*header, "cases changed", "cases saved from harm"], rows))

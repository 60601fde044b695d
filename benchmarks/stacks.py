"""Volumes and time-lapses as z-stacks, beside planes apart and the peers."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import STACKS_HELD_OUT, STACKS_TUNING, psnr, stack
from report import best_of, publish, seconds, table
from white_noise import PRESETS

from napari_mcnnfnm import denoise


def _scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    along, apart = (
        [
            psnr(denoise(noisy, 20, preset=name, along=axis, keep_timing=False), clean)
            for name in PRESETS
        ]
        for axis in (0, None)
    )
    vbm3d = max(psnr(peers.run("vbm3d", noisy, 20.0, radius=radius)[0], clean) for radius in (1, 3))
    auto = psnr(denoise(noisy, 20, along="auto"), clean)
    rivals = vbm3d, peers.score(noisy, clean, 20.0, peer="bm4d")
    return [apart[1], *along, auto, *rivals, min(np.subtract([*along, auto], [*apart, apart[1]]))]


def quality(data: Path) -> None:
    found = {name: _scores(*stack(data, name)) for name in STACKS_TUNING + STACKS_HELD_OUT}
    rows = [(name, *scores[:7]) for name, scores in found.items()]
    for title, names in (
        ("the five tuned on", STACKS_TUNING),
        ("the other four", STACKS_HELD_OUT),
        ("**all nine**", found),
    ):
        rows.append((title, *np.mean([found[name][:7] for name in names], axis=0)))
    least = min(scores[7] for scores in found.values())
    header = (
        "PSNR in dB",
        "`balanced`, planes apart",
        *PRESETS,
        '`balanced`, `"auto"`',
        "V-BM3D",
        "`bm4d`",
    )
    publish(
        "stacks",
        f"{table(header, rows)}\n\nThe least gain over planes apart, of any stack and preset, is "
        f"{least:+.2f} dB.",
    )


def time_taken(data: Path) -> None:
    clean = np.tile(stack(data, "nuclei")[1], (1, 4, 4))
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    calls = {
        name: partial(denoise, noisy, 20, preset=name, along=0, keep_timing=False, workers=1)
        for name in PRESETS
    }
    calls["balanced, planes apart"] = partial(denoise, noisy, 20, workers=1)
    rounds = [[*map(seconds, calls.values()), peers.run("vbm3d", noisy, 20.0)[1]] for _ in range(3)]
    *ours, peer = np.min(rounds, axis=0)
    one, two = best_of(3, calls["balanced"], partial(calls["balanced"], workers=2))
    rows = [(name, each, each / peer) for name, each in zip(calls, ours, strict=True)]
    header = "32 x 384 x 384, one thread", "seconds", "x V-BM3D of radius 3"
    publish(
        "stack-time", f"{table(header, rows)}\n\nTwo workers are {one / two:.2f} times as fast."
    )

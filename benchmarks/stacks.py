"""Volumes and time-lapses as z-stacks, beside planes apart and the peers."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import STACKS_HELD_OUT, STACKS_TUNING, best_blurred, psnr, stack
from report import publish, seconds, table
from white_noise import PRESETS

from napari_mcnnfnm import denoise


def _scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    ways = [{}, *({"along": "auto", "preset": name} for name in PRESETS)]
    ways.append({"along": 0, "keep_timing": False})
    ours = [psnr(denoise(noisy, 20, **way), clean) for way in ways]
    vbm3d = max(psnr(peers.run("vbm3d", noisy, 20.0, radius=radius)[0], clean) for radius in (1, 3))
    blur = psnr(best_blurred(noisy, clean), clean)
    return [*ours, blur, vbm3d, peers.score(noisy, clean, 20.0, peer="bm4d")]


def quality(data: Path) -> None:
    scores = {name: _scores(*stack(data, name)) for name in STACKS_TUNING + STACKS_HELD_OUT}
    rows = [(name, *row) for name, row in scores.items()]
    for title, names in (
        ("The last four, not tuned on", STACKS_HELD_OUT),
        ("**All nine**", scores),
    ):
        rows.append((title, *np.mean([scores[name] for name in names], axis=0)))
    header = "PSNR in dB", "planes apart", *PRESETS, "as a z-stack", "best blur", "V-BM3D", "`bm4d`"
    publish("stacks", table(header, rows))


def time_taken(data: Path) -> None:
    clean = np.tile(stack(data, "nuclei")[1], (1, 4, 4))
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    calls = {
        name: partial(denoise, noisy, 20, preset=name, along=0, keep_timing=False, workers=1)
        for name in PRESETS
    }
    calls["planes apart"] = partial(denoise, noisy, 20, workers=1)
    rounds = [[*map(seconds, calls.values()), peers.run("vbm3d", noisy, 20.0)[1]] for _ in range(2)]
    *ours, peer = np.min(rounds, axis=0)
    row = "Time against V-BM3D", *np.divide(ours, peer)
    publish("stack-time", table(("A z-stack of 32 x 384 x 384", *calls), [row]))

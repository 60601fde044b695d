"""Volumes and films with `along`, beside planes apart and the peers."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
import tifffile
from datasets import STACKS_HELD_OUT, STACKS_TUNING, fmd, kodak, psnr, stack
from measuring import light, spot_frame
from report import best_of, publish, seconds, table
from white_noise import PRESETS

from napari_mcnnfnm import denoise


def _scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    along, apart = (
        [psnr(denoise(noisy, 20, preset=name, along=axis), clean) for name in PRESETS]
        for axis in (0, None)
    )
    film = max(psnr(peers.run("vbm3d", noisy, 20.0, radius=radius)[0], clean) for radius in (1, 3))
    auto = psnr(denoise(noisy, 20, along="auto"), clean) - max(along[1], apart[1])
    rivals = film, peers.score(noisy, clean, 20.0, peer="bm4d")
    return [apart[1], *along, *rivals, min(np.subtract(along, apart)), auto]


def quality(data: Path) -> None:
    found = {name: _scores(*stack(data, name)) for name in STACKS_TUNING + STACKS_HELD_OUT}
    rows = [(name, *scores[:6]) for name, scores in found.items()]
    for title, names in (
        ("the five tuned on", STACKS_TUNING),
        ("the other four", STACKS_HELD_OUT),
        ("**all nine**", found),
    ):
        rows.append((title, *np.mean([found[name][:6] for name in names], axis=0)))
    least, auto = np.min(list(found.values()), axis=0)[6:]
    header = "PSNR in dB", "`balanced`, planes apart", *PRESETS, "V-BM3D", "`bm4d`"
    publish(
        "stacks",
        f"{table(header, rows)}\n\nThe least gain over planes apart, of any stack and preset, is "
        f'{least:+.2f} dB. `"auto"` is at worst {abs(auto):.2f} dB behind the better choice.',
    )


def _repeats(data: Path, call) -> float:
    frames = list(fmd(data))
    fields = [frames[k : k + 4] for k in range(0, len(frames), 4)]
    results = (
        zip(call(np.array([each[1] for each in field])), field, strict=True) for field in fields
    )
    return float(np.mean([psnr(result, frame[2]) for each in results for result, frame in each]))


def _still_error(data: Path, call) -> float:
    film = tifffile.imread(data / "scenes" / "still_film.tif")
    others = film[1::2].astype(float)
    error = np.mean((call(film[::2]) - others.mean(axis=0)) ** 2)
    return float(error - others.var(axis=0, ddof=1).mean() / len(others))


def _flashes(call) -> tuple[float, float]:
    """The share of their light in their own frame, and the most in any other."""
    spots, near, _ = spot_frame(2, 8)
    clean = np.full((11, *spots.shape), 20.0)
    clean[5] = spots
    noisy = np.random.default_rng(0).poisson(clean).astype(float)
    shares = np.array([light(frame, near) for frame in call(noisy)]) / light(noisy[5], near)
    return shares[5], np.abs(np.delete(shares, 5)).max()


def films(data: Path) -> None:
    calls = [partial(denoise, dtype=float)]
    calls += [partial(denoise, dtype=float, preset=name, along=0) for name in PRESETS]
    kept, ghosts = zip(*map(_flashes, calls), strict=True)
    photographs = np.array([kodak(data, k, 20.0, grey=True)[0][:256, :256] for k in range(1, 13)])
    same = [
        np.array_equal(*(denoise(photographs, preset=name, along=each) for each in ("auto", None)))
        for name in PRESETS
    ]
    rows = [
        ("FMD's four repeats of each field, PSNR in dB", *(_repeats(data, each) for each in calls)),
        (
            "20 sCMOS frames of a still scene, squared error",
            *(_still_error(data, each) for each in calls),
        ),
        ("Light kept by spots in one frame of eleven", *kept),
        ("Their light in any other frame", *ghosts),
        (
            '`"auto"` keeps twelve photographs apart',
            "",
            *("yes" if each else "no" for each in same),
        ),
    ]
    publish("films", table(("No sigma is given", "`balanced`, planes apart", *PRESETS), rows))


def time_taken(data: Path) -> None:
    clean = np.tile(stack(data, "nuclei")[1], (1, 4, 4))
    noisy = clean + np.random.default_rng(0).normal(0, 20, clean.shape)
    calls = {name: partial(denoise, noisy, 20, preset=name, along=0, workers=1) for name in PRESETS}
    calls["balanced, planes apart"] = partial(denoise, noisy, 20, workers=1)
    rounds = [[*map(seconds, calls.values()), peers.run("vbm3d", noisy, 20.0)[1]] for _ in range(3)]
    *ours, peer = np.min(rounds, axis=0)
    one, two = best_of(3, calls["balanced"], partial(calls["balanced"], workers=2))
    rows = [(name, each, each / peer) for name, each in zip(calls, ours, strict=True)]
    header = "32 x 384 x 384, one thread", "seconds", "x V-BM3D of radius 3"
    publish(
        "stack-time", f"{table(header, rows)}\n\nTwo workers are {one / two:.2f} times as fast."
    )

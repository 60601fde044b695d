"""Quality and time on Kodak24 with simulated white noise, beside the peers."""

import cProfile
import platform
import pstats
from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import (
    KODAK,
    KODAK_SIX,
    KODAK_TUNING,
    UNEQUAL,
    kodak,
    psnr,
    specimens,
    with_white_noise,
)
from llvmlite import binding
from matplotlib.figure import Figure
from report import DOCS, publish, seconds, table
from skimage.restoration import denoise_nl_means

from napari_mcnnfnm import __version__, denoise

PRESETS = ("fast", "balanced", "best")
TIMED = (3, 5, 20)  # a smooth, a busy and a mixed picture


def _non_local_means(noisy: np.ndarray, sigma: float) -> np.ndarray:
    return denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=-1)


def _times(data: Path) -> dict[str, float]:
    """Per image the best of five rounds, in which all take turns; then the mean."""
    calls = {name: partial(denoise, preset=name, workers=1) for name in PRESETS}
    calls["non-local means"] = _non_local_means
    found: dict[str, list[list[float]]] = {name: [] for name in [*calls, "bm3dcpu"]}
    images = [kodak(data, number, 25.0)[0] for number in TIMED]
    for _ in range(5):
        for name, call in calls.items():
            found[name].append([seconds(partial(call, noisy, 25.0)) for noisy in images])
        found["bm3dcpu"].append([peers.run("bm3dcpu", noisy, 25.0)[1] for noisy in images])
    times = {name: float(np.min(rounds, axis=0).mean()) for name, rounds in found.items()}
    return times | {"bm3d": peers.run("bm3d", images[0], 25.0)[1]}


def _plot(times: dict[str, float], scores: dict[str, float]) -> None:
    figure = Figure((6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        [times[name] for name in PRESETS],
        [scores[name] for name in PRESETS],
        "o-",
        label="MC-NNFNM",
    )
    others = [name for name in scores if name not in PRESETS]
    axes.plot(
        [times[name] for name in others], [scores[name] for name in others], "s", label="peers"
    )
    for name, score in scores.items():
        axes.annotate(name, (times[name], score), (0, -14), textcoords="offset points", ha="center")
    axes.set(
        xscale="log",
        xlabel="seconds per 768 x 512 image, one thread",
        ylabel="PSNR in dB, Kodak24, sigma 25",
    )
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(DOCS / "images" / "quality-against-time.png", dpi=110)


def presets(data: Path) -> None:
    def scores(call, sigma):
        pairs = (kodak(data, number, sigma) for number in KODAK)
        return np.array([psnr(call(noisy, sigma), clean) for noisy, clean in pairs])

    calls = {name: partial(denoise, preset=name) for name in PRESETS}
    calls["bm3dcpu"] = lambda noisy, sigma: peers.run("bm3dcpu", noisy, sigma)[0]
    equal = {name: scores(call, 25.0) for name, call in calls.items()}
    unequal = {name: scores(call, UNEQUAL).mean() for name, call in calls.items()}
    equal["non-local means"] = scores(_non_local_means, 25.0)
    equal["bm3d"] = np.array([peers.score(*kodak(data, number, 25.0), 25.0) for number in KODAK])
    times, untuned = _times(data), ~np.isin(KODAK, KODAK_TUNING)
    rows = [
        (
            name,
            found.mean(),
            found[untuned].mean(),
            unequal.get(name, ""),
            times[name],
            times[name] / times["bm3dcpu"],
            f"{times[name] / times['bm3d']:.3f}",
        )
        for name, found in equal.items()
    ]
    header = (
        "",
        "sigma 25",
        "the 16 not tuned on",
        "(30, 10, 50)",
        "seconds",
        "x `bm3dcpu`",
        "x `bm3d`",
    )
    vectors = "AVX-512" if binding.get_host_cpu_features().get("avx512f") else "no AVX-512"
    machine = (
        f"{binding.get_host_cpu_name()} ({platform.machine()}, {vectors}), {platform.system()}"
    )
    publish(
        "white",
        f"{table(header, rows)}\n\nVersion {__version__} on the CPU {machine}, Python "
        f"{platform.python_version()}.",
    )
    _plot(times, {name: found.mean() for name, found in equal.items()})


def grey(data: Path) -> None:
    sets = {
        f"grey Kodak24, sigma {sigma:.0f}": (
            sigma,
            [kodak(data, k, sigma, grey=True) for k in KODAK],
        )
        for sigma in (15.0, 25.0, 50.0)
    }
    dim = [with_white_noise(200 * clean, 100.0) for _, clean in specimens(data)]
    sets["specimens with a peak of 200, sigma 100"], rows = (100.0, dim), []
    for title, (sigma, pairs) in sets.items():
        ours = (
            np.mean([psnr(denoise(noisy, sigma, preset=name), clean) for noisy, clean in pairs])
            for name in PRESETS
        )
        rows.append((title, *ours, np.mean([peers.score(*pair, sigma) for pair in pairs])))
    publish("grey", table(("PSNR in dB", *PRESETS, "`bm3d`"), rows))


def grey_time(data: Path) -> None:
    images, rounds = [kodak(data, number, 25.0, grey=True)[0] for number in TIMED], []
    for _ in range(5):
        calls = [partial(denoise, preset=name, workers=1) for name in PRESETS]
        ours = [[seconds(partial(call, noisy, 25.0)) for noisy in images] for call in calls]
        rounds.append(
            [*ours, [peers.run("vbm3d", each[None], 25.0, radius=0)[1] for each in images]]
        )
    *ours, peer = np.min(rounds, axis=0).mean(axis=1)
    row = "Time against `bm3dcpu` with a radius of 0", *np.divide(ours, peer)
    publish("grey-time", table(("grey, sigma 25, one thread", *PRESETS), [row]))


def levels(data: Path) -> None:
    rows = []
    for sigma in (10.0, 50.0, UNEQUAL):
        pairs = [kodak(data, number, sigma) for number in KODAK_SIX]
        ours = [
            np.mean([psnr(denoise(noisy, sigma, preset=name), clean) for noisy, clean in pairs])
            for name in PRESETS
        ]
        plain, turned = np.mean([peers.score(*pair, sigma) for pair in pairs]), ""
        if sigma == UNEQUAL:
            turned = np.mean([peers.score(*pair, sigma, principal_axes=True) for pair in pairs])
        name = "(30, 10, 50)" if sigma == UNEQUAL else f"{sigma:.0f}"
        rows.append((name, *ours, plain, turned))
    publish("levels", table(("sigma", *PRESETS, "`bm3d`", "`bm3d` on our colour axes"), rows))


def profile(data: Path) -> None:
    noisy, _ = kodak(data, 5, 25.0)
    stages = {"_match": "matching", "nnfn": "NNFN", "wiener": "Wiener"}
    rows = []
    for name in PRESETS:
        denoise(noisy, 25, preset=name)  # a crop might not load every kernel
        profiler = cProfile.Profile()
        for _ in range(5):
            profiler.runcall(denoise, noisy, 25, preset=name, workers=1)
        found = pstats.Stats(profiler).get_stats_profile()
        shares = [found.func_profiles[stage].tottime / found.total_tt for stage in stages]
        rows.append((name, *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))))
    publish("profile", table(("", *stages.values(), "colours, tiles and stitching"), rows))

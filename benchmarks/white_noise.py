"""Quality and time on Kodak24 with simulated white noise, beside the peers."""

from functools import partial
from pathlib import Path

import numpy as np
import peers
from datasets import KODAK, KODAK_TUNING, UNEQUAL, Pair, kodak, psnr
from matplotlib.figure import Figure
from report import DOCS, publish, seconds, table
from skimage.restoration import denoise_nl_means

from napari_mcnnfnm import denoise

PRESETS = ("fast", "balanced", "best")
THREE_IMAGES = (3, 5, 20)  # They are smooth, busy and mixed, and none was tuned on.


def _non_local_means(noisy: np.ndarray, sigma: float) -> np.ndarray:
    return denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=-1)


def _times(data: Path) -> dict[str, float]:
    """Per image the best of five rounds, in which all take turns; then the mean."""
    calls = {name: partial(denoise, preset=name, workers=1) for name in PRESETS}
    calls["non-local means"] = _non_local_means
    found: dict[str, list[list[float]]] = {name: [] for name in [*calls, "bm3dcpu"]}
    images = [kodak(data, number, 25.0)[0] for number in THREE_IMAGES]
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
        )
        for name, found in equal.items()
    ]
    header = (
        "",
        "PSNR at sigma 25",
        "PSNR of the 16 not tuned on",
        "PSNR at sigmas 30, 10 and 50",
        "seconds",
        "time against `bm3dcpu`",
    )
    publish("white", table(header, rows))
    _plot(times, {name: found.mean() for name, found in equal.items()})


def _mean_scores(pairs: list[Pair], sigma: float | tuple[float, ...]) -> list[float]:
    """Return the mean PSNR of each preset, and then that of `bm3d`."""
    ours = (
        [psnr(denoise(noisy, sigma, preset=name), clean) for noisy, clean in pairs]
        for name in PRESETS
    )
    return list(np.mean([*ours, [peers.score(*pair, sigma) for pair in pairs]], axis=1))


def grey(data: Path) -> None:
    pairs = [kodak(data, number, 25.0, grey=True) for number in KODAK]
    rows = [
        ("PSNR at sigma 25", *_mean_scores(pairs, 25.0)),
        ("Time against `bm3dcpu`", *_grey_times(data), ""),
    ]
    publish("grey", table(("Grey Kodak24", *PRESETS, "`bm3d`"), rows))


def _grey_times(data: Path) -> np.ndarray:
    images, rounds = [kodak(data, number, 25.0, grey=True)[0] for number in THREE_IMAGES], []
    for _ in range(5):
        calls = [partial(denoise, preset=name, workers=1) for name in PRESETS]
        ours = [[seconds(partial(call, noisy, 25.0)) for noisy in images] for call in calls]
        rounds.append(
            [*ours, [peers.run("vbm3d", each[None], 25.0, radius=0)[1] for each in images]]
        )
    *ours, peer = np.min(rounds, axis=0).mean(axis=1)
    return np.divide(ours, peer)


def levels(data: Path) -> None:
    rows = []
    for title, sigma, is_grey in (
        ("Colour, sigma 10", 10.0, False),
        ("Colour, sigma 50", 50.0, False),
        ("Colour, sigmas 30, 10 and 50", UNEQUAL, False),
        ("Grey, sigma 50", 50.0, True),
    ):
        pairs, turned = [kodak(data, number, sigma, grey=is_grey) for number in THREE_IMAGES], ""
        if sigma == UNEQUAL:
            turned = np.mean([peers.score(*pair, sigma, principal_axes=True) for pair in pairs])
        rows.append((title, *_mean_scores(pairs, sigma), turned))
    header = "PSNR in dB, three images", *PRESETS, "`bm3d`", "`bm3d` on our colour axes"
    publish("levels", table(header, rows))

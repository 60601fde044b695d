"""Time-lapses with `along="auto"`: what they gain, what they keep, and how long they take."""

import tempfile
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import peers
import recordings
import tifffile
import zarr
from datasets import fmd, psnr, specimens
from large_images import peak_and_seconds
from report import DOCS, best_of, publish, table
from white_noise import PRESETS

from napari_mcnnfnm import denoise

_WORDS = {
    "rise": "{:.2f} of a rise",
    "early": "{:.2f} a frame early",
    "step": "{:.2f} of a step",
    "light": "{:.2f} of the light",
    "next": "{:.2f} in the next frame",
    "lifetime": "{:.3f} of the lifetime",
}
_TIME_LAPSES = {
    "Calcium, 3 photons": recordings.neurons,
    "Calcium, 0.4 photons": partial(recordings.neurons, photons=0.4),
    "Calcium, shaking by 0.7 pixels": partial(recordings.neurons, shake=0.7),
    "Voltage: spikes of 15% and one frame, 200 photons": partial(
        recordings.neurons, photons=200, decay=0.7, change=0.15
    ),
    "Diffusing particles": recordings.particles,
    "The same on a flat ground": partial(recordings.particles, texture=0),
    "Flashes of 8 deviations": partial(recordings.flashes, 8),
    "Flashes of 4": partial(recordings.flashes, 4),
    "Flashes of 2": partial(recordings.flashes, 2),
    "Decays of 100 photons": recordings.decays,
}


def _scored(time_lapse: recordings.Recording, **options: object) -> str:
    result = denoise(time_lapse.noisy, **options)
    kept = (
        _WORDS[name].format(value).replace("-0.00", "0.00")
        for name, value in time_lapse.kept(result).items()
    )
    return f"{time_lapse.gain(result):.1f} dB; {', '.join(kept)}"


def _draw() -> None:
    time_lapse, masks = recordings.neurons(), recordings.cell_masks(96)
    noisy, span = time_lapse.noisy, slice(0, 200)
    result, figure = (
        denoise(noisy, along="auto"),
        plt.figure(figsize=(9, 4.6), layout="constrained"),
    )
    axes = figure.subplot_mosaic("ac;ac;ad;bd;be;be", width_ratios=(1, 3))
    for key, frames, title in (("a", noisy, "noisy"), ("b", result, "denoised")):
        axes[key].imshow(frames[100], cmap="gray", vmin=100, vmax=112)
        axes[key].set(title=title, xticks=[], yticks=[])
    for key, mask in zip("cde", masks, strict=False):
        y, x = np.unravel_index(np.argmax(time_lapse.light.mean(axis=0) * mask), mask.shape)
        for frames, look in (
            (noisy, {"c": "0.8", "label": "noisy"}),
            (time_lapse.clean, {"c": "k", "label": "truth"}),
            (result, {"c": "tab:orange", "label": "denoised"}),
        ):
            axes[key].plot(frames[span, y, x] - recordings.OFFSET, lw=1, **look)
        axes[key].set(ylabel="photons", xlim=(span.start, span.stop))
    axes["c"].set_title("one pixel of each of three cells")
    axes["c"].legend(ncols=3, loc="upper right", fontsize=8)
    axes["e"].set_xlabel("frame")
    figure.savefig(DOCS / "images" / "traces.png", dpi=90)


def what_is_kept(data: Path) -> None:
    ways = {"along": "auto"}, {"along": 0, "keep_timing": False}, {}
    rows = [
        (name, *(_scored(make(), **way) for way in ways)) for name, make in _TIME_LAPSES.items()
    ]
    publish("time-lapse-kept", table(("", "as a time-lapse", "as a z-stack", "planes apart"), rows))
    _draw()


def _fields(data: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    frames = list(fmd(data))
    return [
        (np.array([each[1] for each in frames[k : k + 4]]), frames[k][2])
        for k in range(0, len(frames), 4)
    ]


def _on_fmd(data: Path, call) -> float:
    return float(
        np.mean([psnr(each, clean) for noisy, clean in _fields(data) for each in call(noisy)])
    )


def _mean_at_each_brightness(frames: np.ndarray) -> list[np.ndarray]:
    mean = denoise(frames.mean(axis=0))
    return [np.polyval(np.polyfit(mean.ravel(), each.ravel(), 1), mean) for each in frames]


def _on_scmos(data: Path, call) -> float:
    time_lapse = tifffile.imread(data / "scenes" / "still_film.tif")
    others = time_lapse[1::2].astype(float)
    error = np.mean((call(time_lapse[::2]) - others.mean(axis=0)) ** 2)
    return float(error - others.var(axis=0, ddof=1).mean() / len(others))


def repeats(data: Path) -> None:
    calls = [partial(denoise, dtype=float)]
    calls += [partial(denoise, dtype=float, preset=name, along="auto") for name in PRESETS]
    calls += [partial(denoise, dtype=float, along=0, keep_timing=False)]
    calls += [lambda frames: denoise(frames.mean(axis=0))[None]]
    rows = [
        ("FMD's four repeats of each field, PSNR", *(_on_fmd(data, each) for each in calls)),
        ("10 sCMOS frames, squared error", *(_on_scmos(data, each) for each in calls)),
    ]
    greys = [each for _, each in specimens(data) if each.shape == (192, 192)][::8]
    for count in (16, 64, 200):
        time_lapses = [
            recordings.Recording(np.array([10 * each[:96, :96] / each[:96, :96].mean()] * count))
            for each in greys
        ]
        gains = (
            np.mean([time_lapse.gain(call(time_lapse.noisy)) for time_lapse in time_lapses])
            for call in calls
        )
        rows.append(
            (f"{count} repeats of {len(time_lapses)} specimens at 10 photons, gain", *gains)
        )
    time_lapse, order = recordings.neurons(), np.random.default_rng(0).permutation(600)
    shuffled = denoise(time_lapse.noisy[order], along="auto")[np.argsort(order)]
    change = time_lapse.gain(shuffled) - time_lapse.gain(denoise(time_lapse.noisy, along="auto"))
    header = "", "planes apart", *PRESETS, "as a z-stack", "their denoised mean"
    publish(
        "repeats",
        f"{table(header, rows)}\n\nFMD's repeats differ in brightness by up to a fifth, which a "
        "time-lapse keeps. Their denoised mean,\nscaled to each frame, scores "
        f"{_on_fmd(data, _mean_at_each_brightness):.2f}. Shuffling the calcium time-lapse's frames "
        f"changes its gain by {abs(change):.2f} dB.",
    )


def time_taken(data: Path) -> None:
    time_lapse = recordings.neurons(1000, 128)
    run = partial(denoise, noisy := time_lapse.noisy, along="auto")
    run(workers=2)
    one, two = best_of(5, partial(run, workers=1), partial(run, workers=2))
    peer = peers.run("vbm3d", noisy - recordings.OFFSET, 2.0)[1]
    rows = []
    for frames in (2000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            source, random = Path(folder, "a.zarr"), np.random.default_rng(0)
            array = zarr.create_array(
                source, shape=(frames, 128, 128), chunks=(1, 128, 128), dtype="u2"
            )
            for start in range(0, frames, 1000):
                array[start : start + 1000] = 100 + random.poisson(time_lapse.light)
            found = peak_and_seconds(source, Path(folder, "b.zarr"), along="auto")
            rows.append((f"{frames:,} such frames", *found))
    publish(
        "time-lapse-speed",
        f"On one thread, `balanced` takes {one:.1f} s for 1,000 frames of 128 x 128: "
        f"{one / peer:.2f} times as long as V-BM3D\nof radius 3. Two workers are {one / two:.2f} "
        f"times as fast.\n\n{table(('Zarr to Zarr', 'peak memory, GB', 'CPU seconds'), rows)}",
    )

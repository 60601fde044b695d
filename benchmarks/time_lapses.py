"""Time-lapses with `along="auto"`: what they gain, what they keep, and how long they take."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import peers
import recordings
import tifffile
import zarr
from datasets import best_blurred, fmd, psnr, specimens
from large_images import peak_and_seconds
from report import best_of, publish, table

from napari_mcnnfnm import denoise

_Call = Callable[[np.ndarray, np.ndarray], np.ndarray]  # Only the blur may look at the truth.
_WORDS = {
    "rise": "height {:.2f}",
    "early": "early {:.2f}",
    "step": "step {:.2f}",
    "light": "light {:.2f}",
    "next": "late {:.2f}",
    "lifetime": "lifetime {:.3f}",
}
_TIME_LAPSES = {
    "Calcium, 3 photons": recordings.neurons,
    "Calcium, 0.4 photons": partial(recordings.neurons, photons=0.4),
    "Calcium, shaking by 0.7 pixels": partial(recordings.neurons, shake=0.7),
    "Voltage: spikes of 15% and one frame, 200 photons": partial(
        recordings.neurons, photons=200, decay=0.7, change=0.15
    ),
    "Diffusing particles": recordings.particles,
    "Particles on a flat background": partial(recordings.particles, texture=0),
    "Flashes of 8 sigmas": partial(recordings.flashes, 8),
    "Flashes of 4 sigmas": partial(recordings.flashes, 4),
    "Flashes of 2 sigmas": partial(recordings.flashes, 2),
    "Decays of 100 photons": recordings.decays,
}


def _scored(time_lapse: recordings.Recording, result: np.ndarray) -> str:
    kept = (
        _WORDS[name].format(value).replace("-0.00", "0.00")
        for name, value in time_lapse.kept(result).items()
    )
    return f"{time_lapse.gain(result):.1f} dB; {', '.join(kept)}"


def what_is_kept(data: Path) -> None:
    ways = {"along": "auto"}, {"along": 0, "keep_timing": False}, {}
    rows = []
    for name, make in _TIME_LAPSES.items():
        time_lapse = make()
        results = [denoise(time_lapse.noisy, **way) for way in ways]
        results.append(best_blurred(time_lapse.noisy, time_lapse.clean))
        rows.append((name, *(_scored(time_lapse, result) for result in results)))
    header = "Gain; shares kept", "as a time-lapse", "as a z-stack", "planes apart", "best blur"
    publish("time-lapse-kept", table(header, rows))


def _fields(data: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    frames = list(fmd(data))
    return [
        (np.array([each[1] for each in frames[k : k + 4]]), frames[k][2])
        for k in range(0, len(frames), 4)
    ]


def _on_fmd(data: Path, call: _Call) -> float:
    results = ((call(noisy, clean), clean) for noisy, clean in _fields(data))
    return float(np.mean([psnr(frame, clean) for frames, clean in results for frame in frames]))


def _on_scmos(data: Path, call: _Call) -> float:
    """Return the gain on the even frames. The odd frames' mean stands in for the truth."""
    time_lapse = tifffile.imread(data / "scenes" / "still_film.tif")
    noisy, others = time_lapse[::2], time_lapse[1::2].astype(float)
    truth, error_of_truth = others.mean(axis=0), others.var(axis=0, ddof=1).mean() / len(others)
    before, after = (
        np.mean((frames - truth) ** 2) - error_of_truth for frames in (noisy, call(noisy, truth))
    )
    return float(10 * np.log10(before / after))


def repeats(data: Path) -> None:
    def ours(**options: object) -> _Call:
        return lambda noisy, clean: denoise(noisy, dtype=float, **options)

    calls = {
        "planes apart": ours(),
        "as a time-lapse": ours(along="auto"),
        "as a z-stack": ours(along=0, keep_timing=False),
        "the frames' mean, denoised": lambda noisy, clean: denoise(noisy.mean(axis=0))[None],
        "best blur": best_blurred,
    }
    rows = [
        ("FMD's four repeats of each field: PSNR", *(_on_fmd(data, c) for c in calls.values())),
        ("10 real sCMOS frames: gain", *(_on_scmos(data, call) for call in calls.values())),
    ]
    greys = [each[:96, :96] for _, each in specimens(data) if each.shape == (192, 192)][::8]
    for count in (16, 64):
        stills = [recordings.Recording(np.array([10 * g / g.mean()] * count)) for g in greys]
        gains = (
            np.mean([still.gain(call(still.noisy, still.clean)) for still in stills])
            for call in calls.values()
        )
        rows.append((f"{count} repeats of {len(stills)} specimens at 10 photons: gain", *gains))
    publish("repeats", table(("Still scenes, in dB", *calls), rows))


def time_taken(data: Path) -> None:
    time_lapse = recordings.neurons(1000, 128)
    noisy = time_lapse.noisy
    (ours,) = best_of(3, partial(denoise, noisy, along="auto", workers=1))
    peer = peers.run("vbm3d", noisy - recordings.OFFSET, 2.0)[1]
    peaks = []
    for frames in (2000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            source, random = Path(folder, "a.zarr"), np.random.default_rng(0)
            array = zarr.create_array(
                source, shape=(frames, 128, 128), chunks=(1, 128, 128), dtype="u2"
            )
            for start in range(0, frames, 1000):
                array[start : start + 1000] = 100 + random.poisson(time_lapse.light)
            target = Path(folder, "b.zarr")
            peaks.append(peak_and_seconds(source, target, along="auto", preset="fast")[0])
    rows = [
        ("Time for 1,000 frames, against V-BM3D", ours / peer),
        ("Peak memory for 2,000 frames, Zarr to Zarr with `fast`", f"{peaks[0]:.2f} GB"),
        ("Peak memory for 20,000 frames, against 2,000", peaks[1] / peaks[0]),
    ]
    publish("time-lapse-speed", table(("A calcium time-lapse of 128 x 128", "result"), rows))

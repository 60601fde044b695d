"""Many channels, and volumes in time."""

from functools import partial
from pathlib import Path

import numpy as np
import recordings
from datasets import best_blur, kodak
from report import best_of, publish, table

from napari_mcnnfnm import denoise


def what_is_kept(data: Path) -> None:
    rows = []
    for bands, photons in ((32, 5), (32, 0.5), (128, 1)):
        plain, places = recordings.spectra(bands, photons), np.arange(bands)
        kept = []
        for spectrum in (25.0 * (places == bands // 2), photons**0.5 * (places // 2 % 2)):
            rare = recordings.with_rare_object(plain, spectrum)
            kept.append(rare.kept(denoise(rare.noisy, channel_axis=0))["light"])
        result = denoise(plain.noisy, channel_axis=0)
        shift = np.abs((result - plain.noisy).mean(axis=(1, 2))).max()
        title = f"{bands} bands at {photons} photon{'s' * (photons != 1)}"
        blur = best_blur(plain.noisy, plain.clean)
        rows.append((title, plain.gain(result), blur, f"{shift:.3f}", *kept))
    header = "", "gain in dB", "best blur's gain", "largest shift of a band's mean, in photons"
    header += "light kept of an object with one bright band", "light kept of a faint object"
    publish("bands", table(header, rows))
    time_lapse = recordings.volumes()
    ways = {"planes apart": None, "along z": 1, "along t": 0, '`"auto"`, which takes both': "auto"}
    gains = [time_lapse.gain(denoise(time_lapse.noisy, along=each)) for each in ways.values()]
    row = "Gain in dB", *gains, best_blur(time_lapse.noisy, time_lapse.clean)
    publish("volumes", table(("", *ways, "best blur"), [row]))


def time_taken(data: Path) -> None:
    run = partial(denoise, channel_axis=0, workers=1)
    photograph = kodak(data, 5, 25.0)[0][:384, :384]
    many, three, colour = best_of(
        3,
        *(partial(run, recordings.spectra(*case, 384).noisy) for case in ((128, 1), (3, 20))),
        partial(denoise, photograph, workers=1),
    )
    lights = (recordings.neurons(48, 128, seed=k).light for k in range(3))
    frames = recordings.Recording(np.tile(list(lights), (1, 1, 3, 3))).noisy
    together, alone = best_of(2, *(partial(run, a, along="auto") for a in (frames, frames[:1])))
    rows = [
        ("128 bands at 1 photon, against an RGB photograph, per value", many / colour * 3 / 128),
        ("128 bands at 1 photon, against 3 bands at 20 photons, in all", many / three),
        ("48 frames of three unrelated channels, against one channel", together / alone),
    ]
    publish("band-time", table(("384 x 384 pixels, no sigma", "times as long"), rows))

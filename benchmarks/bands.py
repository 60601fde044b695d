"""Many channels, and volumes in time."""

from functools import partial
from pathlib import Path

import numpy as np
import recordings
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
        rows.append(
            (f"{bands} bands at {photons} photons", plain.gain(result), f"{shift:.3f}", *kept)
        )
    header = "", "gain, dB", "largest shift of a band's mean, photons"
    header += "light kept of 25 photons in one band", "and of one deviation in every other two"
    publish("bands", table(header, rows))
    time_lapse = recordings.volumes()
    ways = {"planes apart": None, "along z": 1, "along t": 0, '`"auto"`, which takes both': "auto"}
    gains = [time_lapse.gain(denoise(time_lapse.noisy, along=each)) for each in ways.values()]
    publish("volumes", table(("", *ways), [("gain, dB", *gains)]))


def time_taken(data: Path) -> None:
    run = partial(denoise, channel_axis=0, workers=1)
    many, three = best_of(
        3, *(partial(run, recordings.spectra(*each, 384).noisy) for each in ((128, 1), (3, 20)))
    )
    rows = [("128 bands against 3, at 384 x 384", many / three)]
    for side in (384, 1024):
        lights = (recordings.neurons(48, 128, seed=k).light for k in range(3))
        time_lapse = recordings.Recording(
            np.tile(list(lights), (1, 1, side // 128, side // 128))
        ).noisy
        three, one = best_of(
            2, *(partial(run, each, along="auto") for each in (time_lapse, time_lapse[:1]))
        )
        rows.append(
            (f"48 frames of three unrelated channels against one, at {side} x {side}", three / one)
        )
    publish("band-time", table(("one thread", "times as long"), rows))

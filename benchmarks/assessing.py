"""Whether `assess` predicts what happens to real spots, and what it costs."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import dask.array as da
import numpy as np
from datasets import native, specimens
from report import best_of, publish, table

from napari_mcnnfnm import assess, denoise

READ_NOISE = 1.5


def truly_kept(light: np.ndarray, width: float, peak: float, **options: object) -> float:
    """Add 200 spots or more to the clean light, record it, and compare with the truth."""
    got = put = count = 0.0
    y, x = np.ogrid[-10:11, -10:11]
    for seed in range(20):
        random, spots, near = np.random.default_rng(seed), 0 * light, np.zeros(light.shape, bool)
        for corner in product(*(range(4, length - 24, 26) for length in light.shape)):
            top, left = np.add(corner, random.integers(-4, 5, 2))
            squares = (y - random.uniform(-0.5, 0.5)) ** 2 + (x - random.uniform(-0.5, 0.5)) ** 2
            at, sigma = np.s_[top : top + 21, left : left + 21], light[top + 10, left + 10]
            sigma = np.sqrt(sigma + READ_NOISE**2)
            spots[at] += peak * sigma * np.exp(-squares / (2 * width**2))
            near[at] |= squares <= (3 * width) ** 2
            count += 1
        result = denoise(recorded(light + spots, seed + 1), **options)
        got, put = got + (result - 100 - light)[near].sum(), put + spots[near].sum()
        if count >= 200:
            break
    return float(got / put)


def recorded(light: np.ndarray, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return random.normal(100 + random.poisson(light), READ_NOISE)


def _backgrounds(data: Path) -> Iterator[np.ndarray]:
    yield from [clean for _, clean in specimens(data) if clean.ndim == 2][1::8]
    yield from (plane[:384, :384] for plane in native(data, "planes")[::4])


def _misses(light: np.ndarray, keep_spots: bool) -> Iterator[float]:
    for spot in assess(recorded(light, 0), keep_spots=keep_spots).to_dict()["spots"]:
        yield spot["kept"] - truly_kept(light, spot["width"], spot["peak"], keep_spots=keep_spots)


def accuracy(data: Path) -> None:
    lights, rows = [clean / clean.mean() for clean in _backgrounds(data)], []
    for photons, keep_spots in product((5, 100), (False, True)):
        misses = np.array([list(_misses(photons * light, keep_spots)) for light in lights])
        title = f"{photons} photons{', `keep_spots`' * keep_spots}"
        sizes = np.abs(misses)
        rows.append((title, misses.mean(), np.median(sizes), np.quantile(sizes, 0.9), sizes.max()))
    header = (
        f"Error of `kept`, on {len(lights)} backgrounds",
        "mean, with its sign",
        "median",
        "90th percentile",
        "largest",
    )
    publish("assess", table(header, rows))


def time_taken(data: Path) -> None:
    random, rows = da.random.default_rng(0), []
    plane = np.resize(native(data, "planes")[0], (1000, 1000))
    light = 20 * plane / plane.mean()
    grey = recorded(light, 0)
    colour = np.dstack([recorded(light, seed) for seed in range(3)])
    frames = recorded(np.broadcast_to(light[:256, :256], (200, 256, 256)), 0)
    cases = {
        "One megapixel": (grey, grey, {}),
        "10 gigapixels, lazy": (random.poisson(20, (100_000, 100_000), chunks=1024), grey, {}),
        "One megapixel in colour, against `denoise` in colour": (colour, colour, {}),
        "A z-stack of 13 megapixels": (frames, grey, {"along": 0, "keep_timing": False}),
        "A time-lapse of 13 megapixels": (frames, grey, {"along": 0, "keep_timing": True}),
    }
    for title, (image, peer, options) in cases.items():
        ours, its = best_of(2, partial(assess, image, **options), partial(denoise, peer))
        rows.append((title, ours, ours / its))
    publish("assess-time", table(("", "seconds", "time against `denoise` of one megapixel"), rows))

"""Four analyses with planted truths on real specimens, beside the raw data and the best blur."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from datasets import best_blurred, native, photographed, specimens
from report import publish, table
from scipy import ndimage, optimize, spatial

from napari_mcnnfnm import denoise


class Analysis(NamedTuple):
    clean: np.ndarray  # in photons
    measure: Callable[[np.ndarray], dict[str, float]]
    options: dict = {}  # noqa: RUF012


def _places(random: np.random.Generator, shape: tuple[int, ...], pitch: int) -> np.ndarray:
    rows, columns = (np.arange(pitch // 2, side - pitch // 3, pitch) for side in shape[-2:])
    grid = np.stack(np.meshgrid(rows, columns), -1).reshape(-1, 2)
    return grid + random.uniform(-pitch / 8, pitch / 8, grid.shape)


def _distances(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return spatial.KDTree(places).query(np.moveaxis(np.indices(shape), 0, -1))[0]


def ratio(ground: np.ndarray, random: np.random.Generator) -> Analysis:
    distance = _distances(_places(random, ground.shape, 32), ground.shape)
    share = 1 / (2 + 0.3 * (distance < 4.5))

    def measure(image: np.ndarray) -> dict[str, float]:
        inside, outside = (image[part].sum(axis=0) for part in (distance < 3.5, distance > 12))
        step = inside[1] / inside[0] - outside[1] / outside[0]
        return {"FRET: the step of a ratio, in domains of 9 pixels": step}

    return Analysis(np.dstack([share, 1 - share]) * (50 + 90 * ground[..., None]), measure)


def spots(ground: np.ndarray, random: np.random.Generator, pitch: int = 32) -> Analysis:
    distance = _distances(_places(random, ground.shape, pitch), ground.shape)
    light = np.dstack([20 + 40 * ground, 15 + 30 * ground])
    added, near = 4 * np.sqrt(light[..., 0]) * np.exp(-((distance / 1.3) ** 2) / 2), distance < 4

    def measure(image: np.ndarray) -> dict[str, float]:
        own, leaked = (image - light)[near].sum(axis=0) / added[near].sum()
        kind = f"Spots {pitch} pixels apart"
        return {f"{kind}: their light": own, f"{kind}: light in a related stain": leaked}

    return Analysis(light + added[..., None] * [1, 0], measure)


def lone_spots(ground: np.ndarray, random: np.random.Generator) -> Analysis:
    return spots(ground, random, 100)


def faint_molecules(ground: np.ndarray, random: np.random.Generator) -> Analysis:
    return molecules(ground, random, 5)


def molecules(ground: np.ndarray, random: np.random.Generator, errors: float = 7) -> Analysis:
    light, flat = 10 + 10 * ground[:160, :160], _places(random, (160, 160), 16)
    places = np.column_stack([random.uniform(4, 11, len(flat)), flat])
    distance = _distances(places, (16, *light.shape))

    def score(image: np.ndarray, width: float) -> float:
        heights = -ndimage.gaussian_laplace(image, width)
        peaks = np.argwhere(heights == ndimage.maximum_filter(heights, 5))
        peaks = peaks[((peaks > 1) & (peaks < np.subtract(image.shape, 2))).all(axis=1)]
        ranked = peaks[np.argsort(-heights[*peaks.T])[: 3 * len(places)]]
        hits = np.cumsum(spatial.KDTree(places).query(ranked)[0] < 2.2)
        return float(np.max(2 * hits / (np.arange(1, len(hits) + 1) + len(places)), initial=0))

    def measure(image: np.ndarray) -> dict[str, float]:
        best = max(score(image, width) for width in (1, 1.4, 1.8))
        return {f"smFISH: F1 score of counting in depth, at {errors} standard errors": best}

    clean = light + errors / (1.2 * np.pi**0.5) ** 1.5 * np.sqrt(light) * np.exp(
        -((distance / 1.2) ** 2) / 2
    )
    return Analysis(clean, measure, {"along": 0, "keep_timing": False})


def bleaching(ground: np.ndarray, random: np.random.Generator) -> Analysis:
    disc, since = np.hypot(*np.mgrid[-40:40, -40:40]) <= 3, np.arange(-10, 60)

    def curve(since: np.ndarray, depth: float, half_time: float) -> np.ndarray:
        return 1 - depth * (since >= 0) * (0.2 + 0.8 * 0.5 ** (since.clip(0) / half_time))

    def measure(frames: np.ndarray) -> dict[str, float]:
        trace = frames[:, disc].mean(axis=1) / frames[:10, disc].mean()
        (depth, half_time), _ = optimize.curve_fit(curve, since, trace, (0.5, 8), bounds=(0, 99))
        return {"FRAP: the dip's depth": depth, "FRAP: the half-time, in frames": half_time}

    dip = (1 - curve(since, 0.7, 8))[:, None, None] * ndimage.gaussian_filter(1.0 * disc, 1)
    return Analysis((6 + 6 * ground[:80, :80]) * (1 - dip), measure, {"along": "auto"})


def _rows(make: Callable[..., Analysis], grounds: list[np.ndarray]) -> Iterator[tuple]:
    found = []
    for seed, ground in enumerate(grounds):
        clean, measure, options = make(ground, random := np.random.default_rng(seed))
        noisy = random.poisson(clean).astype(float)
        ours = (denoise(noisy, keep_spots=each, **options) for each in (False, True))
        found.append(list(map(measure, (clean, noisy, *ours, best_blurred(noisy, clean)))))
    for title in found[0][0]:
        yield title, *np.mean([[each[title] for each in row] for row in found], axis=0)


def _false_spots(result: np.ndarray, clean: np.ndarray) -> int:
    """Count the peaks that are a sigma of the noise too bright."""
    return ndimage.label(result - clean > np.sqrt(clean - 100 + 1.5**2))[1]


def _false_spot_row(title: str, frames: list[tuple]) -> tuple:
    counts = [
        [
            _false_spots(each, clean)
            for each in (noisy, denoise(noisy), denoise(noisy, keep_spots=True), blurred)
        ]
        for noisy, clean in frames
        for blurred in [best_blurred(noisy, clean)]
    ]
    per_million = np.sum(counts, axis=0) * 1e6 / sum(clean.size for _, clean in frames)
    return f"False spots per million pixels, {title}", 0, *np.rint(per_million).astype(int)


def measure(data: Path) -> None:
    planes = [clean for _, clean in specimens(data) if clean.ndim == 2 and min(clean.shape) >= 160]
    rows = [
        row
        for make in (ratio, spots, lone_spots, molecules, faint_molecules, bleaching)
        for row in _rows(make, planes[:: 1 if make in (spots, lone_spots) else 2])
    ]
    flat = [photographed(np.ones((1024, 1024)), 20, seed) for seed in range(4)]
    dim = [photographed(each, 1) for each in native(data, "planes")]
    rows += [_false_spot_row("in pure noise", flat), _false_spot_row("at 1 photon", dim)]
    header = "", "truth", "raw data", "default", "`keep_spots`", "best blur"
    publish("analyses", table(header, rows))

"""What denoising does to the things that people measure, with and without the options."""

from functools import partial
from pathlib import Path

import numpy as np
from datasets import best_blurred, gain, masked, photographed, scene, specimens
from report import best_of, publish, table
from scipy import ndimage

from napari_mcnnfnm import denoise

BACKGROUND = 20.0  # photons


def spot_frame(width: float, peak: float, seed: int = 0) -> tuple[np.ndarray, ...]:
    """100 spots, the pixels within three widths of one, and their places. `peak` is in sigmas."""
    grid = np.mgrid[20:240:24, 20:240:24].reshape(2, -1).T
    places = grid + np.random.default_rng(seed).uniform(-3, 3, grid.shape)
    y, x = np.ogrid[:256, :256]
    squares = np.array([(y - row) ** 2 + (x - column) ** 2 for row, column in places]) / width**2
    clean = BACKGROUND + peak * BACKGROUND**0.5 * np.exp(-squares / 2).sum(axis=0)
    return clean, squares.min(axis=0) <= 9, places


def light(frame: np.ndarray, near: np.ndarray) -> float:
    return float((frame[near] - BACKGROUND).sum())


def _counted(clean: np.ndarray, seed: int = 1) -> np.ndarray:
    return np.random.default_rng(seed).poisson(clean).astype(float)


def _results(noisy: np.ndarray, clean: np.ndarray) -> list[np.ndarray]:
    return [denoise(noisy), denoise(noisy, keep_spots=True), best_blurred(noisy, clean)]


def _spot_row(width: float, peak: float) -> tuple:
    clean, near, _ = spot_frame(width, peak)
    noisy = _counted(clean)
    results = _results(noisy, clean)
    cells = (
        f"{light(each, near) / light(noisy, near) - 1:+.0%}, {gain(each, noisy, clean):.0f} dB"
        for each in results
    )
    return f"Spots of width {width} and peak {peak}: change of light, and gain", "", *cells


def _edge_width(frame: np.ndarray) -> str:
    profile = np.maximum.accumulate(frame.mean(axis=0)[118:138])
    low, high = np.interp([24, 56], profile, np.arange(20))
    return f"{high - low:.2f}"


def _correlation(stains: np.ndarray) -> str:
    return f"{np.corrcoef(stains.reshape(-1, 2).T)[0, 1]:z.2f}"


def _smooth_scene(seed: int, size: float) -> np.ndarray:
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(512, 512)), size)
    return 20 + 60 * (field - field.min()) / np.ptp(field)


def what_survives(data: Path) -> None:
    ground, rows = np.full((1024, 1024), BACKGROUND), []
    results = _results(_counted(ground), ground)
    rows.append(("Mean of a flat region", "20.00", *(f"{each.mean():.2f}" for each in results)))
    lifted = (int((each > BACKGROUND + BACKGROUND**0.5).sum()) for each in results)
    rows.append(("Pixels of a flat region that are a sigma too bright, per million", 0, *lifted))
    edge = np.tile(ndimage.gaussian_filter1d(np.repeat([20.0, 60.0], 128), 1), (256, 1))
    widths = map(_edge_width, _results(_counted(edge), edge))
    rows.append(("Width of an edge, from 10% to 90%, in pixels", _edge_width(edge), *widths))
    for width, peak in ((1, 3), (1, 5), (1, 10), (1.3, 3), (1.3, 5), (2, 3), (2, 5)):
        rows.append(_spot_row(width, peak))
    first, other = _smooth_scene(0, 2), _smooth_scene(1, 2)
    for share, kind in ((0, "unrelated"), (0.5, "related")):
        stains = np.dstack([first, share * first + (1 - share) * other])
        noisy = _counted(stains)
        title = f"Correlation of two {kind} stains (raw: {_correlation(noisy)})"
        rows.append((title, *map(_correlation, (stains, *_results(noisy, stains)))))
    spots, near, _ = spot_frame(1.3, 10)
    stains = np.dstack([first[:256, :256] + spots - BACKGROUND, first[:256, :256]])
    noisy = _counted(stains)
    leaks = ((a - noisy)[..., 1][near].sum() / light(spots, near) for a in _results(noisy, stains))
    title = "Light of spots that leaks into a related stain"
    rows.append((title, "0%", *(f"{leak:+.1%}" for leak in leaks)))
    frames = [photographed(clean, 40) for _, clean in specimens(data)]
    gains = [[gain(result, *pair) for result in _results(*pair)] for pair in frames]
    rows.append(("Mean gain of 39 specimens at 40 photons, in dB", "", *np.mean(gains, axis=0)))
    publish("measuring", table(("", "truth", "default", "`keep_spots`", "best blur"), rows))


def repairs(data: Path) -> None:
    clean, random = _smooth_scene(0, 12), np.random.default_rng(2)
    noisy = _counted(clean)
    hot = noisy + (random.random(clean.shape) < 0.001) * (30 + random.exponential(300, clean.shape))
    without, left, removed = (
        gain(each, noisy, clean)
        for each in (denoise(noisy), denoise(hot), denoise(hot, remove_hot_pixels=True))
    )
    clipped = scene(data, "saturated")["noisy"]
    result, inside = denoise(clipped), ndimage.binary_erosion(clipped == 4095, np.ones((3, 3)))
    frames = [masked(each) for _, each in specimens(data)]
    changed = np.concatenate([np.abs(denoise(each[0])[~each[2]]).ravel() > 0.5 for each in frames])
    both = partial(denoise, hot, workers=1, keep_spots=True, remove_hot_pixels=True)
    options, plain = best_of(9, both, partial(denoise, hot, workers=1))
    rows = [
        ("Loss if one pixel in a thousand is hot", f"{without - left:.1f} dB"),
        ("Loss for those hot pixels with `remove_hot_pixels`", f"{without - removed:.2f} dB"),
        ("Largest result for a frame that saturates at 4095", int(result.max())),
        (
            "Pixels inside saturated regions that stay saturated",
            f"{(result[inside] == 4095).mean():.1%}",
        ),
        ("Zeros of a mask that change by more than 0.5", f"{changed.mean():.3%}"),
        ("Time with both options, against neither", f"{options / plain:.2f}x"),
    ]
    publish("repairs", table(("Hot, saturated and masked pixels", "result"), rows))

"""Made-up recordings with a known truth, and what a scientist would measure in them.

Each gives its `light` in photons, and `kept`, which scores a result. The tests use them too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

OFFSET = 100.0


class Recording(NamedTuple):
    light: np.ndarray
    kept: Callable[[np.ndarray], dict[str, float]] = lambda result: {}

    @property
    def clean(self) -> np.ndarray:
        return self.light + OFFSET

    @property
    def noisy(self) -> np.ndarray:
        """From a camera that counts photons, with a read noise of 0.3."""
        random = np.random.default_rng(7)
        counts = random.poisson(self.light) + random.normal(OFFSET, 0.3, self.light.shape)
        return counts.astype(np.float32)

    def gain(self, result: np.ndarray) -> float:
        before, after = (np.mean((each - self.clean) ** 2) for each in (self.noisy, result))
        return float(10 * np.log10(before / after))


def grain(
    random: np.random.Generator, shape: tuple[int, ...], size: float, depth: float
) -> np.ndarray:
    """A positive texture around 1."""
    field = ndimage.gaussian_filter(random.normal(size=shape), size)
    return np.exp(depth * field / field.std())


def _blobs(centres: np.ndarray, shape: tuple[int, ...], width: float) -> np.ndarray:
    """One Gaussian of height 1 for each of `centres` (..., axes)."""
    axes = np.indices(shape, sparse=True)
    ends = (..., *[None] * len(shape))
    squares = sum((axis - centres[..., k][ends]) ** 2 for k, axis in enumerate(axes))
    return np.exp(-squares / (2 * width**2))


def _activity(
    random: np.random.Generator, shape: tuple[int, int], rate: float, decay: float
) -> tuple[np.ndarray, np.ndarray]:
    """Spikes (frames, cells), and the traces that they cause."""
    spikes = random.random(shape) < rate
    traces = spikes * random.uniform(0.6, 1.4, shape)
    for t in range(1, len(traces)):
        traces[t] += np.exp(-1 / decay) * traces[t - 1]
    return spikes, traces


def cell_traces(time_lapse: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """(frames, cells)."""
    return np.array([time_lapse[:, mask].mean(axis=1, dtype=float) for mask in masks]).T


def cell_masks(side: int, seed: int = 0) -> np.ndarray:
    return _blobs(_cell_centres(side, seed), (side, side), 3.5) > 0.4


def _cell_centres(side: int, seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 1]).uniform(4, side - 4, (side**2 // 400, 2))


def neurons(
    frames: int = 600,
    side: int = 96,
    photons: float = 3.0,
    *,
    decay: float = 10.0,
    change: float = 1.0,
    shake: float = 0.0,
    seed: int = 0,
) -> Recording:
    """Ring-shaped cells that fire over a grainy ground, while a fifth of the light bleaches."""
    random, centres, size = np.random.default_rng(seed), _cell_centres(side, seed), (side, side)
    cells = (_blobs(centres, size, 3.5) - 0.7 * _blobs(centres, size, 1.6)) * grain(
        random, size, 1.2, 0.2
    )
    spikes, traces = _activity(random, (frames, len(cells)), 0.015, decay)
    light = np.einsum("tn,nyx->tyx", 1.5 + 1.5 * change * traces, cells) + 0.6 * grain(
        random, size, 1.5, 0.3
    )
    light *= np.geomspace(1, 0.8, frames)[:, None, None]
    for frame, move in zip(light, random.normal(0, shake, (frames, 2)), strict=True):
        frame[:] = ndimage.shift(frame, move, order=2, mode="nearest") if shake else frame
    light, masks = light * photons / light.mean(), cell_masks(side, seed)

    def kept(result: np.ndarray) -> dict[str, float]:
        found, true = cell_traces(result, masks), cell_traces(light, masks)
        t, cell = np.nonzero(spikes[5:])

        def rise(traces: np.ndarray, lag: int) -> float:
            return float(
                np.sum(traces[t + 5 + lag, cell] - (traces[t, cell] + traces[t + 1, cell]) / 2)
            )

        early = rise(found, -1) - rise(true, -1)
        return {"rise": rise(found, 0) / rise(true, 0), "early": early / rise(true, 0)}

    return Recording(light, kept)


def particles(
    frames: int = 64, step: float = 0.5, height: float = 40, texture: float = 0.15
) -> Recording:
    """Nine spots of width 1.5 that diffuse over 20 photons."""
    random, size = np.random.default_rng(0), (96, 96)
    starts = 18 + 30 * np.array(list(np.ndindex(3, 3)))
    tracks = np.clip(starts + random.normal(0, step, (frames, 9, 2)).cumsum(axis=0), 5, 90)
    ground = 20 * grain(random, size, 2, texture)

    def kept(result: np.ndarray) -> dict[str, float]:
        above, found, places = result - OFFSET - ground, tracks.copy(), np.indices(size)
        for _ in range(10):
            weights = above[:, None] * _blobs(found, size, 1.5)
            found = (
                np.einsum("tnyx,kyx->tnk", weights, places) / weights.sum(axis=(2, 3))[..., None]
            )
            found = np.clip(found, tracks - 2, tracks + 2)
        steps, true = np.diff(found, axis=0), np.diff(tracks, axis=0)
        return {"step": float(np.sum(steps * true) / np.sum(true**2))}

    return Recording(ground + height * _blobs(tracks, size, 1.5).sum(axis=1), kept)


def flashes(peak: float, frames: int = 16, width: float = 1.0) -> Recording:
    """Spots that each show in one frame, `peak` deviations above 20 photons."""
    random, size = np.random.default_rng(0), (96, 96)
    centres = 9 + 13 * np.array(list(np.ndindex(7, 7))) + random.uniform(-1, 1, (49, 2))
    shown = random.integers(frames, size=49) == np.arange(frames)[:, None]
    alone = peak * 20**0.5 * np.einsum("tn,nyx->tyx", shown, _blobs(centres, size, width))
    ground = 20 * grain(random, size, 2, 0.15)

    def kept(result: np.ndarray) -> dict[str, float]:
        above = (result - OFFSET - ground) / np.sum(alone**2)
        return {
            "light": float(np.sum(above * alone)),
            "next": float(np.sum(above[1:] * alone[:-1])),
        }

    return Recording(ground + alone, kept)


def decays() -> Recording:
    """Histograms of 64 bins and 100 photons, with lifetimes of 8 and 16 bins."""
    random, bins = np.random.default_rng(0), np.arange(64)
    short = grain(random, (96, 96), 4, 1) > 1.3
    lifetimes = ndimage.gaussian_filter(np.where(short, 8.0, 16.0), 1)
    light = np.exp(-((bins - 6) % 64)[:, None, None] / lifetimes)
    light *= 100 * grain(random, short.shape, 2, 0.3) / light.sum(axis=0)

    inner = ndimage.binary_erosion(short, iterations=3)

    def mean_delay(histograms: np.ndarray) -> float:
        return float(
            np.average((bins - 6) % 64, weights=histograms[:, inner].sum(axis=1, dtype=float))
        )

    return Recording(
        light, lambda result: {"lifetime": mean_delay(result - OFFSET) / mean_delay(light)}
    )


def spectra(bands: int, photons: float, side: int = 128) -> Recording:
    """Four grainy stains with broad spectra that overlap, as (band, y, x)."""
    random, places = np.random.default_rng(0), np.linspace(0, 1, bands)[:, None]
    stains = [grain(random, (side, side), size, 0.6) for size in (1.5, 2, 3, 5)]
    light = (
        np.tensordot(np.exp(-(((places - [0.15, 0.4, 0.6, 0.85]) / 0.18) ** 2)), stains, 1) + 0.05
    )
    return Recording(light * photons / light.mean())


def with_rare_object(plain: Recording, spectrum: np.ndarray) -> Recording:
    """Of 4 x 4 pixels."""
    added = np.zeros(plain.light.shape)
    added[:, 41:45, 62:66] = spectrum[:, None, None]

    def kept(result: np.ndarray) -> dict[str, float]:
        return {"light": float(np.sum((result - plain.clean) * added) / np.sum(added**2))}

    return Recording(plain.light + added, kept)


def volumes(
    frames: int = 48, shape: tuple[int, ...] = (12, 64, 64), photons: float = 2
) -> Recording:
    """Round cells that fire in a grainy volume, as (t, z, y, x)."""
    random = np.random.default_rng(0)
    cells = _blobs(random.uniform(0, shape, (np.prod(shape) // 1000, 3)), shape, 2)
    traces = _activity(random, (frames, len(cells)), 0.04, 5)[1]
    light = np.tensordot(1 + traces, cells, 1) + 0.4 * grain(random, shape, 1.3, 0.3)
    return Recording(light * photons / light.mean())

"""Signals that are faint in each pixel but clear in sum, planted in a textured scene."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.signal import lfilter

PHOTONS = 20


class Planted(NamedTuple):
    scene: np.ndarray
    signal: np.ndarray
    noisy: np.ndarray
    options: dict[str, Any]

    def kept(self, result: np.ndarray) -> float:
        """Return the signal's amplitude in `result`, as a share of that in the raw data."""
        pattern = self.signal
        if self.options.get("keep_timing"):  # Only the change counts, as the mean is easy to keep.
            pattern = pattern - pattern.mean(axis=0)
        found, raw = (np.sum((image - self.scene) * pattern) for image in (result, self.noisy))
        return float(found / raw)

    def gain(self, result: np.ndarray) -> float:
        truth = self.scene + self.signal
        before, after = (np.mean((image - truth) ** 2) for image in (self.noisy, result))
        return float(10 * np.log10(before / after))


def _blob(width: float, *offsets: np.ndarray) -> np.ndarray:
    return np.exp(-sum(offset**2 for offset in offsets) / (2 * width**2))


def _random(*shape: int) -> np.ndarray:
    return np.random.default_rng(5).standard_normal(shape)


Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
# Each is a function of the frame, plane or band, and of y and x from the picture's centre.
IN_TIME: dict[str, Shape] = {
    "a step in a quarter of the field": lambda t, y, x: (t >= 90) * (y > 0) * (x > 0),
    "a step in one cell": lambda t, y, x: (t >= 90) * (np.hypot(y - 9, x + 7) < 5),
    "a drift in one pixel": lambda t, y, x: t * (y == 3) * (x == 5),
    "a cell that beats every 5 frames": lambda t, y, x: np.sin(t * 1.26) * _blob(4, y, x - 20),
    "a slanted wave": lambda t, y, x: np.sin(0.4 * x + 0.25 * y - 0.3 * t),
    "a widening ring": lambda t, y, x: _blob(4, np.hypot(y, x) - t / 4),
    "a blob that creeps": lambda t, y, x: _blob(3, y - t / 10, x + t / 8),
    "a fibre that fades in": lambda t, y, x: t * _blob(1, y - 0.4 * x - x**2 / 200),
    "a wide patch that flickers": lambda t, y, x: _random(len(t), 1, 1) * _blob(15, y, x),
    "a wide patch, for 3 frames": lambda t, y, x: (abs(t - 70) < 2) * _blob(15, y, x + 10),
    "a fine texture that grows": lambda t, y, x: t * _random(y.size, x.size) * _blob(20, y, x),
}
IN_A_PLANE: dict[str, Shape] = {
    "a spot of width 1.5": lambda z, y, x: _blob(1.5, y, x),
    "a blob of width 4": lambda z, y, x: _blob(4, y, x),
    "a haze of width 12": lambda z, y, x: _blob(12, y, x),
    "a grating": lambda z, y, x: np.sin(0.9 * x + 0.5 * y) * _blob(20, y, x),
    "a fibre": lambda z, y, x: _blob(1, y - 0.4 * x - x**2 / 200),
}
IN_DEPTH: dict[str, Shape] = {
    "a spot in 3 planes": lambda z, y, x: _blob(1.5, y, x, z - 8),
    "a thread through all planes": lambda z, y, x: _blob(1.5, y, x) + 0 * z,
    "a blob in one plane": lambda z, y, x: _blob(4, y, x) * (z == 8),
    "a haze in one plane": lambda z, y, x: _blob(12, y, x) * (z == 8),
}
IN_BANDS: dict[str, Shape] = {
    "a new peak in one cell": lambda c, y, x: _blob(2, c - 8) * (np.hypot(y, x) < 6),
    "a line in one band": lambda c, y, x: (c == 17) * _blob(10, y, x),
    "a tilt in half the field": lambda c, y, x: (c - c.mean()) * (x > 0) + 0 * y,
}
# Each kind of image has its signals, its count of planes and its options.
KINDS: dict[str, tuple[dict[str, Shape], int, dict[str, Any]]] = {
    "time-lapse": (IN_TIME, 200, {"along": 0, "keep_timing": True}),
    "plane": (IN_A_PLANE, 1, {}),
    "z-stack": (IN_DEPTH, 16, {"along": 0, "keep_timing": False}),
    "spectra": (IN_BANDS, 24, {"channel_axis": 0}),
}


def silent_cells(seed: int, frames: int = 300) -> tuple[np.ndarray, np.ndarray]:
    """Return counts of nine cells, and the cells' masks. Only the first three ever fire."""
    random, (y, x) = np.random.default_rng(seed), np.ogrid[:60, :60]
    centres = random.permutation([(a, b) for a in (16, 30, 44) for b in (16, 30, 44)])
    masks = np.array([np.hypot(y - a, x - b) < 4.5 for a, b in centres])
    shapes = ndimage.gaussian_filter(masks.astype(float), (0, 0.8, 0.8))
    traces = lfilter([1], [1, -0.85], random.random((3, frames)) < 0.04)
    light = 4 * (1 + shapes.sum(axis=0) + np.tensordot(traces.T, shapes[:3], 1))
    return random.poisson(light).astype("f4"), masks


def false_correlation(frames: np.ndarray, masks: np.ndarray) -> float:
    """Return the largest correlation between one of those silent cells and any other cell."""
    traces = [frames[:, mask].mean(axis=1, dtype=float) for mask in masks]
    return float(np.abs(np.corrcoef(traces) - np.eye(len(masks)))[3:].max())


def planted(
    kind: str, name: str, errors: float, seed: int = 0, side: int = 96, shift: int = 0
) -> Planted:
    """Plant a signal whose amplitude, fitted to the raw data, is this many standard errors.

    Its centre lies `shift` pixels down and to the right of the picture's.
    """
    shapes, count, options = KINDS[kind]
    random = np.random.default_rng(seed)
    texture = ndimage.gaussian_filter(random.standard_normal((side, side)), 5, mode="wrap")
    scene = PHOTONS * (1 + 0.15 * texture / texture.std()) * np.ones((count, 1, 1))
    places = slice(-side // 2 - shift, side // 2 - shift)
    signal = shapes[name](*np.ogrid[:count, places, places])
    signal = np.broadcast_to(signal, scene.shape).astype(float)
    change = signal - signal.mean(axis=0) if kind == "time-lapse" else signal
    signal = signal * errors / np.sqrt(np.sum(change**2 / scene))
    return Planted(scene, signal, random.poisson((scene + signal).clip(0)).astype("f4"), options)

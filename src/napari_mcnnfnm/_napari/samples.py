"""Samples that need no download. They are simulated, or come with scikit-image."""

from typing import Any

import numpy as np
from scipy import ndimage, signal
from skimage import color, data

from .._base.boxes import Array

LayerData = tuple[Any, dict[str, Any], str]


def _recorded(photons: Array, read_noise: float, random: Any, **state: Any) -> LayerData:
    """Return what a camera with a gain of 8 and an offset of 100 would count."""
    counts = 100 + 8 * (random.poisson(photons) + random.normal(0, read_noise, photons.shape))
    return np.rint(counts).astype(np.uint16), state, "image"


def photograph() -> list[LayerData]:
    """NASA's portrait of Eileen Collins, with noise that differs by channel."""
    clean = data.astronaut()
    noisy = clean + np.random.default_rng(0).normal(0, (22, 14, 30), clean.shape)
    pixels = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    return [(pixels, {"name": "photograph (simulated noise)", "rgb": True}, "image")]


def microscope() -> list[LayerData]:
    """The two stains of a section of colon, as a camera would count their photons."""
    stains = color.rgb2hed(data.immunohistochemistry())
    random, layers = np.random.default_rng(0), []
    for index, name, colormap in ((2, "FHL2", "green"), (0, "nuclei", "magenta")):
        photons = 30 * stains[..., index] / np.quantile(stains[..., index], 0.99)
        look = {"colormap": colormap, "blending": "additive", "contrast_limits": (100, 400)}
        layers.append(_recorded(photons, 1.2, random, name=f"{name} (simulated noise)", **look))
    return layers


def volume() -> list[LayerData]:
    """Simulated nuclei with a grainy texture and bright foci, as a z-stack of few photons."""
    random, shape = np.random.default_rng(0), (32, 192, 192)
    z, y, x = np.indices(shape, np.float32, sparse=True)
    inside = np.zeros(shape, np.float32)
    for row, column in np.ndindex(3, 3):
        centre = random.normal((16, 34 + 62 * row, 34 + 62 * column), (2, 4, 4))
        radii = random.uniform((9, 19, 19), (13, 28, 28))
        distance = sum(((a - c) / r) ** 2 for a, c, r in zip((z, y, x), centre, radii, strict=True))
        inside = np.maximum(inside, distance < 1)
    grain = ndimage.gaussian_filter(random.standard_normal(shape), (1.2, 1.8, 1.8))
    foci = 2500 * (random.random(shape) < 1.5e-4)
    light = inside * (14 * np.exp(0.35 * grain / grain.std()) + foci)
    photons = 2 + ndimage.gaussian_filter(light, (1, 1.2, 1.2))
    axes = {"axis_labels": ("z", "y", "x"), "scale": (0.4, 0.2, 0.2), "units": ("um",) * 3}
    look = {"name": "nuclei (simulated)", "contrast_limits": (90, 400)}
    return [_recorded(photons, 1.2, random, **look, **axes)]


def time_lapse_light() -> tuple[Array, Array]:
    """Return the photons of simulated neurons that fire at random, and their spikes."""
    random, frames, side, cells = np.random.default_rng(0), 400, 128, 30
    spikes = np.zeros((frames, side, side), np.float32)
    rows, columns = random.integers(8, side - 8, (2, cells))
    spikes[:, rows, columns] = random.random((frames, cells)) < 0.015
    calcium = signal.lfilter([1.5], [1, -0.9], spikes, axis=0)
    calcium[:, rows, columns] += 0.7
    rings = 24 * ndimage.gaussian_filter(calcium, (0, 3.5, 3.5))
    rings -= 4 * ndimage.gaussian_filter(calcium, (0, 1.7, 1.7))
    grain = ndimage.gaussian_filter(random.standard_normal((side, side)), 1.3)
    light = (1 + 20 * rings) * np.exp(0.2 * grain / grain.std())
    return light * np.geomspace(1, 0.85, frames)[:, None, None], spikes


def time_lapse() -> list[LayerData]:
    """Calcium imaging at a few photons per pixel, with some bleaching."""
    random, light = np.random.default_rng(0), time_lapse_light()[0]
    axes = {"axis_labels": ("t", "y", "x"), "scale": (0.05, 1, 1), "units": ("s", "um", "um")}
    look = {"name": "neurons (simulated)", "contrast_limits": (95, 220)}
    return [_recorded(light, 0.4, random, **look, **axes)]

"""Samples made from the pictures that come with scikit-image, so that none needs a download."""

from typing import Any

import numpy as np
from skimage import color, data

LayerData = tuple[Any, dict[str, Any], str]


def photograph() -> list[LayerData]:
    """NASA's portrait of Eileen Collins, with noise that differs by channel."""
    clean = data.astronaut()
    noisy = clean + np.random.default_rng(0).normal(0, (22, 14, 30), clean.shape)
    pixels = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    return [(pixels, {"name": "photograph (simulated noise)", "rgb": True}, "image")]


def microscope() -> list[LayerData]:
    """The two stains of a section of colon, as a camera would count their photons."""
    stains, random, layers = (
        color.rgb2hed(data.immunohistochemistry()),
        np.random.default_rng(0),
        [],
    )
    for index, name, colormap in ((2, "FHL2", "green"), (0, "nuclei", "magenta")):
        photons = 30 * stains[..., index] / np.quantile(stains[..., index], 0.99)
        counts = 100 + 8 * (random.poisson(photons) + random.normal(0, 1.2, photons.shape))
        state = {
            "name": f"{name} (simulated noise)",
            "colormap": colormap,
            "blending": "additive",
            "contrast_limits": (100, 400),
        }
        layers.append((np.rint(counts).astype(np.uint16), state, "image"))
    return layers

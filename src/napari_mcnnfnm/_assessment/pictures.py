"""Makes the small pictures of a crop: before, after and removed."""

import io
from typing import NamedTuple, Self

import numpy as np
from PIL import Image

from .._base.types import Array
from .baseline import Baseline

_SIGMAS = 3.0  # The removed part is shown from minus to plus this many sigmas.


def _png(planes: Array) -> bytes:
    """Encode planes from 0 to 1. One is grey, two are green and magenta, and three are RGB."""
    colours = {1: 0, 2: [1, 0, 1], 3: [0, 1, 2]}[len(planes)]
    pixels = np.rint(255 * np.clip(np.nan_to_num(planes), 0, 1)).astype(np.uint8)
    file = io.BytesIO()
    Image.fromarray(np.moveaxis(pixels, 0, -1)[..., colours]).save(file, "PNG")
    return file.getvalue()


class Pictures(NamedTuple):
    """Each is a PNG file. Before and after have the same contrast."""

    before: bytes
    after: bytes
    removed: bytes

    @classmethod
    def of(cls, baseline: Baseline) -> Self:
        """Show the middle plane of the crop that varies most, in up to three channels."""
        layout = baseline.crops.image.layout
        channels = list(range(0, layout.channels, -(-layout.channels // 3)))
        if layout.channels == 4:
            channels = [0, 1, 2]
        t, z = (length // 2 for length in layout.shape[2:4])
        raw, after, known = (
            np.ma.getdata(each)[:, :, t, z][:, channels].astype(each.dtype)
            for each in (baseline.crops.raw, baseline.after, baseline.known)
        )
        finite = np.where(known, after, 0)
        crop = int(np.argmax(np.abs(np.diff(finite)).sum(axis=(1, 2, 3))))
        shown = np.zeros((3, len(channels), *layout.size))
        for k, c in enumerate(channels):
            values = after[crop, k][np.isfinite(after[crop, k])]
            low, high = np.quantile(values, (0.002, 0.998)) if len(values) else (0, 0)
            sigma = baseline.sigmas[crop, c, t, z]
            low, high = low - np.median(sigma), high + np.median(sigma)
            with np.errstate(all="ignore"):
                shown[:2, k] = (np.array([raw[crop, k], after[crop, k]]) - low) / (high - low)
                removed = np.nan_to_num((raw[crop, k] - after[crop, k]) / sigma, posinf=0, neginf=0)
            shown[2, k] = 0.5 + removed / (2 * _SIGMAS)
        return cls(*map(_png, shown))

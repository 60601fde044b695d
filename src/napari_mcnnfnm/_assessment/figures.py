"""Draws the noise against the intensity, and a crop before and after, for reports and widgets."""

import io
from collections.abc import Sequence
from itertools import chain, cycle
from typing import Any, NamedTuple, Self

import numpy as np
from PIL import Image

from .._base.boxes import Array
from .._noise.parts import Noise, channel_in_name
from .crops import Baseline

COLOURS = ("#e5533d", "#2fa84f", "#3d85e5", "#d94fd0", "#d9a21b", "#1bb5b5")
_INK = "#888888"  # It shows on a light ground and on a dark one.
_SIGMAS = 3.0  # The removed part is shown from minus to plus this many sigmas.


def new_axes(figure: Any, across: str, up: str) -> Any:
    figure.clear()
    axes = figure.add_subplot(facecolor="none")
    for label, text in ((axes.set_xlabel, across), (axes.set_ylabel, up)):
        label(text, color=_INK, parse_math=False)
    axes.tick_params(colors=_INK, labelsize=8)
    axes.spines[:].set_color(_INK)
    return axes


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure  # It is slow to import, and most runs draw nothing.

    return Figure((width, height), facecolor="none", layout="constrained")


def has_dots(measured: Noise) -> bool:
    return any(channel.measured for channel in measured.channels)


def draw_noise(figure: Any, used: Noise, measured: Noise, colours: Sequence[str] = ()) -> Any:
    """Draw some channels' measurements as dots and their models as lines, and return the axes."""
    axes = new_axes(figure, "intensity", "sigma")
    channels = [c for c, channel in enumerate(measured.channels) if channel.measured]
    channels = channels[:: -(-len(channels) // len(COLOURS)) or 1]
    for c, colour in zip(channels, chain(colours, cycle(COLOURS)), strict=False):
        levels, sigmas = np.transpose(measured.channels[c].measured)
        line = np.linspace(levels.min(), levels.max(), 40)
        axes.scatter(levels, sigmas, 8, colour)
        axes.plot(line, used.channels[c].deviation(line), colour, linewidth=1, gid=str(c))
    axes.set_ylim(bottom=0)
    return axes


def noise_plot(used: Noise, measured: Noise, names: tuple[str, ...]) -> bytes:
    """Return an SVG file, or nothing if no level could be measured."""
    if not has_dots(measured):
        return b""
    file, axes = io.BytesIO(), draw_noise(figure := new_figure(5.2, 2.4), used, measured)
    if len(used.channels) > 1:
        labels = [channel_in_name(names, int(line.get_gid())) for line in axes.lines]
        for text in axes.legend(axes.lines, labels, labelcolor=_INK, frameon=False).texts:
            text.set_parse_math(False)
    figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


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

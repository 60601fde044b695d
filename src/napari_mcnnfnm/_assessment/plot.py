"""Draws the noise against the intensity, for the report and for the widget."""

import io
from collections.abc import Sequence
from itertools import chain, cycle
from typing import Any

import numpy as np

from .._noise.parts import Noise, channel_in_name

COLOURS = ("#e5533d", "#2fa84f", "#3d85e5", "#d94fd0", "#d9a21b", "#1bb5b5")
_INK = "#888888"  # It shows on a light ground and on a dark one.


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

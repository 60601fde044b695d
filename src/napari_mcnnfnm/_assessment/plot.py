"""Draws the noise against the intensity as an SVG."""

from collections.abc import Iterator
from html import escape

import numpy as np

from .._base.types import Array
from .._noise.parts import Noise, channel_in_name

COLOURS = ("#e5533d", "#2fa84f", "#3d85e5", "#d94fd0", "#d9a21b", "#1bb5b5")
_WIDTH, _HEIGHT, _LEFT, _BELOW = 520, 230, 64, 40


def curves_of(used: Noise, measured: Noise) -> Iterator[tuple[int, Array, Array]]:
    """Yield each channel with its measured points (n, 2), and the model's line through them."""
    for c, (model, shown) in enumerate(zip(used.channels, measured.channels, strict=True)):
        if shown.measured:
            dots = np.array(shown.measured)
            levels = np.linspace(dots[:, 0].min(), dots[:, 0].max(), 40)
            yield c, dots, np.column_stack([levels, model.deviation(levels)])


def short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"


def _text(x: float, y: float, anchor: str, text: str, colour: str = "currentColor") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{escape(text)}</text>'


def noise_plot(used: Noise, measured: Noise, names: tuple[str, ...]) -> str:
    """Return the plot, or nothing if no level could be measured."""
    curves = list(curves_of(used, measured))
    if not (curves := curves[:: -(-len(curves) // len(COLOURS)) or 1]):
        return ""
    points = np.concatenate([part for curve in curves for part in curve[1:]])
    (low, _), (high, top) = points.min(axis=0), points.max(axis=0) * (1, 1.15)
    wide, tall = _WIDTH - _LEFT - 10, _HEIGHT - _BELOW - 6

    def placed(values: Array) -> list[tuple[float, float]]:
        x = _LEFT + wide * (0.03 + 0.94 * (values[:, 0] - low) / ((high - low) or 1))
        y = 6 + tall * (1 - values[:, 1] / (top or 1))
        return list(zip(x.round(1).tolist(), y.round(1).tolist(), strict=True))

    parts = [
        f'<rect x="{_LEFT}" y="6" width="{wide}" height="{tall}" fill="none" stroke="#999"/>',
        _text(_LEFT - 6, 18, "end", short(top)),
        _text(_LEFT - 6, 10 + tall / 2, "end", "sigma"),
        _text(_LEFT - 6, 6 + tall, "end", "0"),
        _text(_LEFT, tall + 24, "start", short(low)),
        _text(_LEFT + wide / 2, tall + 24, "middle", "intensity"),
        _text(_LEFT + wide, tall + 24, "end", short(high)),
    ]
    for k, ((c, dots, line), colour) in enumerate(zip(curves, COLOURS, strict=False)):
        corners = " ".join(f"{x},{y}" for x, y in placed(line))
        parts.append(f'<polyline points="{corners}" fill="none" stroke="{colour}"/>')
        parts += (f'<circle cx="{x}" cy="{y}" r="2.5" fill="{colour}"/>' for x, y in placed(dots))
        if len(used.channels) > 1:
            y = tall - 15 * (len(curves) - 1 - k)
            parts.append(_text(_LEFT + wide - 6, y, "end", channel_in_name(names, c), colour))
    size = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}" font-size="13"'
    return f'<svg {size} role="img" aria-label="Noise against intensity">{"".join(parts)}</svg>'

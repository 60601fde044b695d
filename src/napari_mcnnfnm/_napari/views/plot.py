"""A small plot of noise against intensity: dots as measured, and lines as modelled."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._base.types import Array
from ..._noise.model import NoiseModel

_COLOURS = ("#e5533d", "#2fa84f", "#3d85e5", "#d94fd0", "#d9a21b", "#1bb5b5")
_ALIGN = Qt.AlignmentFlag


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e6 else f"{number:.3g}"


class NoisePlot(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.curves: list[tuple[Array, Array, str]] = []  # dots (n, 2), line (n, 2), colour
        self.setFixedHeight(130)
        self.setToolTip(
            "Dots: the noise measured at each brightness. "
            "Lines: the noise that is removed, before Strength."
        )
        self.hide()

    def show_noise(self, used: NoiseModel, measured: NoiseModel, colours: list[str]) -> None:
        self.curves = []
        for c, (model, found) in enumerate(
            zip(used._noise.channels, measured._noise.channels, strict=True)
        ):
            if found.measured:
                dots = np.array(found.measured)
                levels = np.linspace(dots[:, 0].min(), dots[:, 0].max(), 40)
                colour = colours[c] if c < len(colours) else _COLOURS[c % len(_COLOURS)]
                self.curves.append(
                    (dots, np.column_stack([levels, model.deviation(levels)]), colour)
                )
        self.setVisible(bool(self.curves))
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self.curves:
            return
        points = np.concatenate([part for curve in self.curves for part in curve[:2]])
        (low, _), (high, top) = points.min(axis=0), points.max(axis=0) * (1, 1.15)
        painter, ink = QPainter(self), self.palette().color(self.foregroundRole())
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line = self.fontMetrics().height()
        left = max(map(self.fontMetrics().horizontalAdvance, (_short(top), "noise"))) + 8
        frame = QRectF(left, 4, self.width() - left - 4, self.height() - line - 8)
        beside, below = (
            QRectF(0, 2, left - 5, frame.height() + 4),
            frame.adjusted(0, frame.height() + 2, 0, line + 2),
        )
        painter.setPen(ink)
        for place, text in (
            (_ALIGN.AlignTop, _short(top)),
            (_ALIGN.AlignVCenter, "noise"),
            (_ALIGN.AlignBottom, "0"),
        ):
            painter.drawText(beside, _ALIGN.AlignRight | place, text)
        for place, text in (
            (_ALIGN.AlignLeft, _short(low)),
            (_ALIGN.AlignHCenter, "intensity"),
            (_ALIGN.AlignRight, _short(high)),
        ):
            painter.drawText(below, place, text)
        ink.setAlpha(90)
        painter.setPen(ink)
        painter.drawRect(frame)

        def placed(values: Array) -> list[Any]:
            across = 0.03 + 0.94 * (values[:, 0] - low) / ((high - low) or 1)
            return list(
                map(
                    QPointF,
                    left + frame.width() * across,
                    frame.bottom() - frame.height() * values[:, 1] / top,
                )
            )

        for dots, model, colour in self.curves:
            painter.setPen(QPen(QColor(colour), 1.5))
            painter.setBrush(QColor(colour))
            painter.drawPolyline(QPolygonF(placed(model)))
            for dot in placed(dots):
                painter.drawEllipse(dot, 1.5, 1.5)
        painter.end()


def colours_of(layers: Any) -> list[str]:
    """The layers' own tints, where each channel is a layer and they can be seen on both themes."""
    tints = [layer.colormap.colors[-1][:3] for layer in layers if not layer.rgb]
    if not tints or any(np.ptp(tint) < 0.3 for tint in tints):
        return []
    return [QColor.fromRgbF(*map(float, 0.15 + 0.65 * tint)).name() for tint in tints]

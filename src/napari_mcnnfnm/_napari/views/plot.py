"""Small plots: of noise against intensity, and of a trace."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._assessment.plot import COLOURS, curves_of, short
from ..._base.types import Array
from ..._noise.parts import Noise
from ..traces import Trace

_MOST_CURVES = 4
_ALIGN = Qt.AlignmentFlag


class _Plot(QWidget):  # type: ignore[misc]
    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setFixedHeight(130)
        self.setToolTip(tooltip)
        self.hide()

    def framed(
        self, painter: Any, across: tuple[float, float, str], up: tuple[float, float, str]
    ) -> Callable[[Array], list[Any]]:
        """Draw the axes from their ends and names. Return a function that places points (n, 2)."""
        (low, high, below), (bottom, top, beside) = across, up
        ink, metrics = self.palette().color(self.foregroundRole()), self.fontMetrics()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        line, texts = metrics.height(), (short(top), beside, short(bottom))
        left = max(map(metrics.horizontalAdvance, texts)) + 8
        frame = QRectF(left, 4, self.width() - left - 4, self.height() - line - 8)
        painter.setPen(ink)
        places = _ALIGN.AlignTop, _ALIGN.AlignVCenter, _ALIGN.AlignBottom
        for place, text in zip(places, texts, strict=True):
            painter.drawText(
                QRectF(0, 2, left - 5, frame.height() + 4), _ALIGN.AlignRight | place, text
            )
        places = _ALIGN.AlignLeft, _ALIGN.AlignHCenter, _ALIGN.AlignRight
        for place, text in zip(places, (short(low), below, short(high)), strict=True):
            painter.drawText(frame.adjusted(0, frame.height() + 2, 0, line + 2), place, text)
        ink.setAlpha(90)
        painter.setPen(ink)
        painter.drawRect(frame)

        def placed(values: Array) -> list[Any]:
            x, y = values[np.isfinite(values[:, 1])].T
            x, y = (
                0.03 + 0.94 * (x - low) / ((high - low) or 1),
                (y - bottom) / ((top - bottom) or 1),
            )
            return list(map(QPointF, left + frame.width() * x, frame.bottom() - frame.height() * y))

        return placed


def _colour(colours: list[str], c: int) -> str:
    return colours[c] if c < len(colours) else COLOURS[c % len(COLOURS)]


class NoisePlot(_Plot):
    def __init__(self) -> None:
        super().__init__(
            "Dots: the noise measured at each brightness. "
            "Lines: the noise that is removed, before Strength."
        )
        self.curves: list[tuple[Array, Array, str]] = []  # Each has dots, a line and a colour.

    def show_noise(self, used: Noise, measured: Noise, colours: list[str]) -> None:
        curves = curves_of(used, measured)
        self.curves = [(dots, line, _colour(colours, c)) for c, dots, line in curves]
        self.setVisible(bool(self.curves))
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self.curves:
            return
        points = np.concatenate([part for curve in self.curves for part in curve[:2]])
        (low, _), (high, top) = points.min(axis=0), points.max(axis=0) * (1, 1.15)
        painter = QPainter(self)
        placed = self.framed(painter, (low, high, "intensity"), (0, top, "noise"))
        for dots, model, colour in self.curves:
            painter.setPen(QPen(QColor(colour), 1.5))
            painter.setBrush(QColor(colour))
            painter.drawPolyline(QPolygonF(placed(model)))
            for dot in placed(dots):
                painter.drawEllipse(dot, 1.5, 1.5)
        painter.end()


class TracePlot(_Plot):
    def __init__(self) -> None:
        super().__init__("The values where you picked. Grey: source. Coloured: result.")
        self.trace: Trace | None = None
        self._colours: list[str] = []

    def show_trace(self, trace: Trace | None, colours: list[str]) -> None:
        self.trace, self._colours = trace, colours
        self.setVisible(trace is not None)
        self.update()

    def paintEvent(self, event: Any) -> None:
        if (trace := self.trace) is None:
            return
        results = () if trace.result is None else trace.result[:_MOST_CURVES]
        sources, (across, positions, _) = trace.source[:_MOST_CURVES], trace.labels
        curves = [(values, QPen(QColor(140, 140, 140, 170), 1)) for values in sources]
        curves += [
            (values, QPen(QColor(_colour(self._colours, c)), 1)) for c, values in enumerate(results)
        ]
        values = np.concatenate([values for values, _ in curves])
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        painter = QPainter(self)
        placed = self.framed(
            painter, (positions[0], positions[-1], across), (known.min(), known.max(), "value")
        )
        for curve, pen in curves:
            painter.setPen(pen)
            painter.drawPolyline(QPolygonF(placed(np.column_stack([positions, curve]))))
        painter.end()


def colours_of(layers: Any) -> list[str]:
    """Return the layers' own tints, if each channel is a layer and all show on both themes."""
    tints = [layer.colormap.colors[-1][:3] for layer in layers if not layer.rgb]
    if not tints or any(np.ptp(tint) < 0.3 for tint in tints):
        return []
    return [QColor.fromRgbF(*map(float, 0.15 + 0.65 * tint)).name() for tint in tints]

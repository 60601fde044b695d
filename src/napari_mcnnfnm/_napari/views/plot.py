"""Small plots: of noise against intensity, and of a trace."""

from collections.abc import Callable
from itertools import chain, cycle
from typing import Any

import numpy as np
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ..._assessment.figures import COLOURS, new_axes, new_figure
from ..work.traces import Trace

_MOST_CURVES = 4


class Plot(QWidget):  # type: ignore[misc]
    """It draws only once it shows, because matplotlib is slow to load."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.canvas: Any = None
        self._draw: Callable[[Any], object] | None = None
        self.setFixedHeight(150)
        self.setToolTip(tooltip)
        QVBoxLayout(self).setContentsMargins(0, 0, 0, 0)
        self.hide()

    def set(self, draw: Callable[[Any], object] | None) -> None:
        """Show what `draw` puts on a figure, or nothing."""
        self._draw = draw
        self.setVisible(draw is not None)
        self.showEvent(None)

    def showEvent(self, event: Any) -> None:
        if not (self._draw and self.isVisible()):
            return
        if self.canvas is None:
            from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg

            self.canvas = FigureCanvasQTAgg(new_figure(3, 1.5))  # type: ignore[no-untyped-call]
            self.canvas.setStyleSheet("background: transparent")
            self.layout().addWidget(self.canvas)
        self._draw(self.canvas.figure)
        self.canvas.draw_idle()


def draw_trace(trace: Trace, colours: list[str], figure: Any) -> None:
    axes, positions = new_axes(figure, trace.labels.across, "value"), trace.labels.positions
    axes.plot(positions, trace.source[:_MOST_CURVES].T, "#8c8c8caa", linewidth=0.8)
    results = () if trace.result is None else trace.result[:_MOST_CURVES]
    for values, colour in zip(results, chain(colours, cycle(COLOURS)), strict=False):
        axes.plot(positions, values, colour, linewidth=0.8)


def colours_of(layers: Any) -> list[str]:
    """Return the layers' own tints, if each channel is a layer and all show on both themes."""
    tints = [layer.colormap.colors[-1][:3] for layer in layers if not layer.rgb]
    if not tints or any(np.ptp(tint) < 0.3 for tint in tints):
        return []
    return [QColor.fromRgbF(*map(float, 0.15 + 0.65 * tint)).name() for tint in tints]

"""How the widget looks: its parts and their places. It does nothing by itself."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, Container, ProgressBar, PushButton, Select
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QFrame, QPushButton, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from ..viewport import PREVIEW_SIDE
from .controls import Controls
from .notes import Notes, text_label
from .plot import NoisePlot, TracePlot


def _row(*widgets: Any) -> Any:
    row = Container(widgets=widgets, layout="horizontal", labels=False)
    row.margins = (0, 0, 0, 0)
    return row


def _column(*widgets: Any) -> Any:
    column, layout = QWidget(), QVBoxLayout()
    column.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    layout.addStretch(1)
    return column


def _folded(title: str, tooltip: str, *widgets: Any) -> tuple[Any, Any]:
    """Return a heading and the content that it unfolds. Its arrow is text, to follow the theme."""
    heading, content = QPushButton(), _column(*widgets)
    heading.setCheckable(True)
    heading.setToolTip(tooltip)
    heading.setStyleSheet(
        "text-align: left; border: none; background: transparent; padding-left: 0;"
    )

    def fold(unfolded: bool) -> None:
        heading.setText(f"{'▾' if unfolded else '▸'} {title}")
        content.setHidden(not unfolded)

    heading.toggled.connect(fold)
    fold(False)
    return heading, content


class Watcher(QObject):  # type: ignore[misc]
    """Notices when a widget is hidden or closed. napari undocks it without closing it."""

    def __init__(
        self,
        native: Any,
        hidden: Callable[[], None],
        closed: Callable[[], None],
        reopened: Callable[[], None],
    ) -> None:
        super().__init__(native)
        self._hidden, self._closed, self._reopened = hidden, closed, reopened
        self.is_closed = False
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and watched.parent() is None
        ):
            self._closed()
            self.is_closed = True
        elif kind in (QEvent.Type.Show, QEvent.Type.ParentChange) and self.is_closed:
            self.is_closed = False
            self._reopened()
        elif kind == QEvent.Type.Hide and not event.spontaneous():
            self._hidden()
        return False


class Panel:
    def __init__(self, layer_choices: Any) -> None:
        self.controls = controls = Controls()
        self.layers = Select(
            label="Layers",
            name="layers",
            choices=layer_choices,
            tooltip="The image to denoise. Select several layers for channels, or for a batch.",
        )
        self.layers.native.setFixedHeight(66)
        self.layers.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        controls.main.insert(0, self.layers)
        self.preview = PushButton(
            text="Preview",
            name="preview",
            tooltip=f"Denoise what is on screen, up to {PREVIEW_SIDE} x {PREVIEW_SIDE} pixels, "
            "and follow the view and the controls.",
        )
        self.denoise = PushButton(
            text="Denoise", name="denoise", tooltip="Denoise the whole image into a new layer."
        )
        self.cancel = PushButton(
            text="Cancel", name="cancel", tooltip="Stop the run. No layer is added."
        )
        self.bar = ProgressBar(name="progress", max=100, tooltip="How much of the image is done.")
        self.original = PushButton(
            text="Show original", name="original", tooltip="Flip between before and after."
        )
        self.removed = CheckBox(
            text="Removed noise",
            name="removed",
            tooltip="Show what was taken out, in local deviations of the noise. "
            "It should look like even grain: shapes in it are lost detail.",
        )
        self.copy = PushButton(
            text="Copy as Python", name="copy", tooltip="Copy a script that gives the same result."
        )
        self.save = PushButton(
            text="Save noise model",
            name="save",
            tooltip="Save the noise that was found, to treat other images alike.",
        )
        self.save_result = PushButton(
            text="Save result",
            name="save_result",
            tooltip="Save it as OME-TIFF or OME-Zarr, with its pixel size, names and record.",
        )
        self.region = PushButton(
            text="Use the noise of a region",
            name="region",
            tooltip="Draw a rectangle on plain background, and the noise is measured there.",
        )
        self.camera = PushButton(
            text="Calibrate a camera...",
            name="camera",
            tooltip="Make a noise model from the gain, and from dark frames or a data sheet.",
        )
        self.compare = PushButton(
            text="Compare", name="compare", tooltip="Show the source and the result side by side."
        )
        self.trace = PushButton(
            text="Trace",
            name="trace",
            tooltip="Plot the source and the result over time or bands, at a place that you pick.",
        )
        self.reset = PushButton(
            text="Reset", name="reset", tooltip="Put every setting back to its default."
        )
        self.notes, self.summary, self.trace_plot = Notes(), text_label("summary"), TracePlot()
        self.status, self.noise, self.plot = text_label("status"), text_label("noise"), NoisePlot()
        for button in (self.preview, self.original, self.region, self.compare, self.trace):
            button.native.setCheckable(True)
        self.running = _row(self.bar, self.cancel)
        self._rows = [
            _row(self.preview, self.denoise),
            _row(self.original, self.removed),
            _row(self.copy, self.save),
            _row(self.compare, self.trace),
        ]
        self.more, more = _folded(
            "More options",
            "Spots, hot pixels, the noise, the channels, the output type and scripts.",
            controls.more.native,
            self.region.native,
            self.camera.native,
            self._rows[2].native,
        )
        self._paper_hint = text_label("paper_hint")
        self._paper_hint.value = "For the presets paper and paper-real."
        self.paper, paper = _folded(
            "The paper's parameters",
            "The settings of the method as it was published.",
            self._paper_hint.native,
            controls.paper_form.native,
        )
        self.area = self._stacked(
            controls.main.native,
            self.summary.native,
            self.reset.native,
            self._rows[0].native,
            self.running.native,
            self._rows[1].native,
            self._rows[3].native,
            self.save_result.native,
            self.status.native,
            self.notes,
            self.trace_plot,
            self.plot,
            self.noise.native,
            self.more,
            more,
            self.paper,
            paper,
        )
        controls.align_labels()
        self.running.native.hide()
        self.noise.native.hide()

    @staticmethod
    def _stacked(*widgets: Any) -> Any:
        content, area = _column(*widgets), QScrollArea()
        content.layout().setContentsMargins(6, 6, 6, 6)
        area.setWidget(content)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setMinimumWidth(310)
        area.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        return area

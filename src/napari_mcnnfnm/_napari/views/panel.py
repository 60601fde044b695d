"""How the widget looks: its parts and their places. It does nothing by itself."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, ProgressBar, Select
from qtpy.QtCore import QEvent, QObject

from ..layers.viewport import PREVIEW_SIDE
from ..settings.state import State
from .checks import Checks
from .controls import Controls
from .layout import (
    Notes,
    button,
    column,
    folded,
    row,
    scrolling,
    show_whole_names,
    text_label,
    toggle,
)
from .plot import Plot

Call = Callable[[], None]


class CloseWatcher(QObject):  # type: ignore[misc]
    """Notices when a widget is hidden or closed. napari undocks it without closing it."""

    def __init__(self, native: Any, hidden: Call, closed: Call, reopened: Call) -> None:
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
    def __init__(self, state: State, layer_choices: Any) -> None:
        self.controls = controls = Controls(state)
        self.layers = Select(
            label="Image",
            name="layers",
            choices=layer_choices,
            tooltip="The image to denoise. Select several layers for channels, or for a batch.",
        )
        self.layers.native.setFixedHeight(96)
        show_whole_names(self.layers.native)
        controls.main.insert(0, self.layers)
        self.preview = toggle(
            "Preview",
            f"Denoise what is on screen, up to {PREVIEW_SIDE} x {PREVIEW_SIDE} pixels, "
            "and follow the view and the controls.",
        )
        self.denoise = button("Denoise", "Denoise the whole image into a new layer.")
        self.cancel = button("Cancel", "Stop the run. No layer is added.")
        self.bar = ProgressBar(max=100, tooltip="How much of the image is done.")
        self.original = toggle("Show original", "Flip between before and after.")
        self.removed = CheckBox(
            text="Removed noise",
            tooltip="Show what was taken out, in local deviations of the noise. "
            "It should look like even grain: shapes in it are lost detail.",
        )
        self.copy = button("Copy as Python", "Copy a script that gives the same result.")
        self.save = button(
            "Save noise model", "Save the noise that was found, to treat other images alike."
        )
        self.save_result = button(
            "Save result",
            "Save it as OME-TIFF or OME-Zarr, with its pixel size, names and record.\n"
            "The results of a batch all go into one folder.",
        )
        self.region = toggle(
            "Use the noise of a region",
            "Draw a rectangle on plain background, and the noise is measured there.",
        )
        self.camera = button(
            "Calibrate a camera...",
            "Make a noise model from the gain, and from dark frames or a data sheet.",
        )
        self.compare = toggle("Compare", "Show the source and the result side by side.")
        self.trace = toggle(
            "Trace", "Plot the source and the result over time or bands, at a place that you pick."
        )
        self.profile = toggle(
            "Profile", "Plot the source and the result along a line that you draw."
        )
        self.save_curves = button("Save as CSV", "Save the plot's values as a table.")
        self.save_report = button(
            "Save report",
            "Save a page with pictures, tests of what is kept, and a methods paragraph.",
        )
        self.again = button(
            "Use these settings again",
            "Set the controls as they were for this result, to treat other images alike.",
        )
        self.reset = button("Reset", "Put every setting back to its default.")
        self.notes, self.summary = Notes(), text_label("summary")
        self.status, self.noise = text_label("status"), text_label("noise")
        self.trace_plot = Plot("The values where you picked. Grey: source. Coloured: result.")
        self.plot = Plot(
            "Dots: the noise measured at each brightness. "
            "Lines: the noise that is removed, before Strength."
        )
        self.made, self.checks = text_label("made"), Checks()
        self.running = row(self.bar, self.cancel)
        self.flipping = row(self.original, self.removed)
        self.measuring = row(self.compare, self.profile, self.trace)
        self.saving = row(self.save_result, self.save_report)
        self.earlier = column(self.made, self.again)
        self.curves = column(self.trace_plot, self.save_curves)
        self._rows = row(self.preview, self.denoise), row(self.copy, self.save)
        self.paper, paper = folded(
            "The paper's parameters",
            "The settings of the presets paper and paper-real.",
            controls.paper_form,
        )
        self.more, more = folded(
            "More options",
            "The speed, the planes, the noise, the channels, the output type and scripts.",
            controls.more,
            self.plot,
            self.noise,
            self.region,
            self.camera,
            self._rows[1],
            self.reset,
            self.paper,
            paper,
        )
        self.area = scrolling(
            controls.main,
            self.summary,
            self.earlier,
            self._rows[0],
            self.running,
            self.status,
            self.flipping,
            self.measuring,
            self.saving,
            self.curves,
            self.notes,
            self.checks,
            self.more,
            more,
        )
        controls.align_labels()
        for part in (self.running.native, self.noise.native, self.curves):
            part.hide()

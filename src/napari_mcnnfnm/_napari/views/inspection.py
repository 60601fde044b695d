"""The buttons with which a result is checked: the original, side by side, and a trace."""

from collections.abc import Callable
from typing import Any

from ..._base.advice import no_warnings
from ..background import Task
from ..comparison import Comparison
from ..links import Link, Links
from ..region import box_under
from ..selection import Selection
from ..traces import Trace, axis_to_trace, trace_of
from ..viewport import current_plane
from .chosen import Chosen
from .panel import Panel
from .plot import colours_of
from .region_picker import RegionPicker


class Inspection:
    def __init__(
        self, viewer: Any, panel: Panel, chosen: Chosen, say: Callable[[str], object]
    ) -> None:
        self._viewer, self._panel, self._chosen, self._say = viewer, panel, chosen, say
        self._links = Links.of(viewer)
        self._comparison: Comparison | None = None
        self._picker = RegionPicker(viewer, "trace", self._tracing, self._traced, say)
        panel.original.native.toggled.connect(self._flip)
        panel.compare.native.toggled.connect(self._compare)
        panel.trace.native.toggled.connect(self._toggle_trace)

    def link(self) -> Link | None:
        """Return the last run on the image that shows, if its sources are still there."""
        links = self._links.latest(self._chosen.shown_image())
        return next((link for link in links if link.selection), None)

    def update(self, *, previewing: bool) -> None:
        panel, selection = self._panel, self._chosen.selection()
        done = any(link.selection for link in self._links.latest(self._chosen.layers))
        panel.original.enabled = panel.removed.enabled = previewing or done
        panel.compare.enabled = self.link() is not None
        has_axis = selection is not None and axis_to_trace(selection.image) is not None
        panel.trace.enabled = has_axis
        for button in (panel.original, panel.compare, panel.trace):
            if not button.enabled or (button is panel.trace and self._picker.was_deleted):
                button.native.setChecked(False)
        if not panel.removed.enabled:
            panel.removed.value = False

    def stop_comparing(self) -> None:
        self._panel.compare.native.setChecked(False)

    def stop(self) -> None:
        for button in (self._panel.compare, self._panel.original, self._panel.trace):
            button.native.setChecked(False)
        self._links.uncover([])

    def refresh_trace(self) -> None:
        self._picker.refresh()

    def _flip(self, original: bool) -> None:
        if original:
            self.stop_comparing()
        self._panel.original.text = "Show denoised" if original else "Show original"
        self._links.show_original(self._chosen.layers, original)

    def _compare(self, on: bool) -> None:
        panel, (earlier, self._comparison) = self._panel, (self._comparison, None)
        if earlier:
            earlier.undo()
        if on and (link := self.link()):
            panel.removed.value = False
            panel.preview.native.setChecked(False)
            panel.original.native.setChecked(False)
            self._comparison = Comparison(self._viewer, link.sources, link.results)
            self._say("The source is on the left, and the result on the right.")

    def _toggle_trace(self, on: bool) -> None:
        if on:
            self.stop_comparing()
            self._picker.start(self._chosen.shown_image()[0])
            self._say("Click a point or draw a rectangle, to plot it over time or bands.")
        else:
            self._picker.stop()
            self._panel.trace_plot.show_trace(None, [])

    def _tracing(self, shapes: Any) -> Callable[[Task], Trace]:
        link, axis = self.link(), self._panel.controls.axis()
        layers = link.sources if link else self._chosen.shown_image()
        with no_warnings():
            source = Selection(layers, axis)
            result = Selection(link.results, axis).image if link else None
        plane = current_plane(self._viewer, layers[0], source.layer_layout, "A trace")
        box = box_under(self._viewer, shapes, layers[0], source.layer_layout)
        return lambda task: trace_of(source.image, result, plane, box, lambda: task.progress(0, 1))

    def _traced(self, trace: Trace) -> None:
        self._panel.trace_plot.show_trace(trace, colours_of(self._chosen.shown_image()))
        no_result = "This is the source. Press Denoise to see the result beside it."
        self._say(no_result if trace.result is None else "Grey: the source. Coloured: the result.")

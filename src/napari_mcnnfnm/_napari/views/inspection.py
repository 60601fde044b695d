"""The tools with which an image is checked: the original, side by side, regions and plots."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._base.advice import no_warnings
from ..._base.axes import Plane
from ..._tiling.planes import Planes
from ..layers.comparison import Comparison
from ..layers.lineage import Lineage, Link
from ..layers.selection import Selection
from ..layers.viewport import box_under, corners_of, current_plane
from ..messages import errors_to
from ..work.run import Task
from ..work.traces import Trace, axis_to_trace, profile_of, trace_of
from .chosen import Chosen
from .dialogs import ask_for_path, saved
from .layout import let_go
from .panel import Panel
from .plot import colours_of, draw_trace

_IN_A_REGION = "add_rectangle", "Click a point or draw a rectangle, to plot it over time or bands."
_ALONG_A_LINE = "add_line", "Draw a line, to plot the values along it."


@dataclass(eq=False)
class RegionPicker:
    """Calls `work_for(shapes)` on the GUI thread, and runs the work that it returns."""

    viewer: Any
    name: str
    work_for: Callable[[Any], Callable[[Task], Any]]
    finished: Callable[[Any], object]
    told: Callable[[str], object]
    shapes: Any = None
    _task: Task | None = None

    @property
    def was_deleted(self) -> bool:
        return self.shapes is not None and self.shapes not in self.viewer.layers

    def start(self, layer: Any, mode: str = "add_rectangle") -> None:
        self.shapes = self.viewer.add_shapes(
            name=self.name,
            ndim=2,
            scale=abs(layer.scale[-2:]),
            translate=layer.translate[-2:],
            units=layer.units[-2:],
            face_color="transparent",
            edge_color="yellow",
        )
        self.shapes.events.data.connect(self._drawn)
        self.shapes.mode = mode

    def stop(self) -> None:
        shapes, self.shapes = self.shapes, None
        if self._task:
            self._task.cancel()
        if shapes is not None and shapes in self.viewer.layers:
            self.viewer.layers.remove(shapes)

    def _drawn(self, event: Any) -> None:
        if not str(event.action).endswith("ing"):
            self.refresh()

    def refresh(self) -> None:
        if self.shapes is not None and self.shapes.data:
            with errors_to(self.told):
                work = self.work_for(self.shapes)
                if self._task:
                    self._task.cancel()
                self._task = Task(work, returned=self.finished, failed=self.told)


class Inspection:
    def __init__(
        self, viewer: Any, panel: Panel, chosen: Chosen, say: Callable[[str], object]
    ) -> None:
        self._viewer, self._panel, self._chosen, self._say = viewer, panel, chosen, say
        self._lineage = Lineage.of(viewer)
        self._comparison: Comparison | None = None
        self.trace: Trace | None = None
        self._pickers = {
            panel.trace: RegionPicker(viewer, "trace", self._tracing, self._traced, say),
            panel.profile: RegionPicker(viewer, "profile", self._profiling, self._traced, say),
        }
        for button in self._pickers:
            button.native.toggled.connect(partial(self._toggle_plot, button))
        panel.save_curves.changed.connect(self._save_curves)
        viewer.dims.events.current_step.connect(self._pickers[panel.profile].refresh)
        panel.original.native.toggled.connect(self._flip)
        panel.compare.native.toggled.connect(self._compare)

    def link(self) -> Link | None:
        """Return the last run on the image that shows, if its sources are still there."""
        links = self._lineage.latest(self._chosen.shown_image())
        return next((link for link in links if link.selection), None)

    def update(self, *, previewing: bool) -> None:
        panel, selection = self._panel, self._chosen.selection()
        done = any(link.selection for link in self._lineage.latest(self._chosen.layers))
        panel.original.enabled = panel.removed.enabled = previewing or done
        panel.compare.enabled = self.link() is not None
        has_axis = selection is not None and axis_to_trace(selection.image) is not None
        panel.trace.enabled, panel.profile.enabled = has_axis, selection is not None
        panel.trace.native.setVisible(has_axis)
        is_plotting = any(picker.shapes for picker in self._pickers.values())
        panel.flipping.native.setVisible(previewing or done)
        panel.measuring.native.setVisible(done or is_plotting)
        let_go(*(button for button, picker in self._pickers.items() if picker.was_deleted))
        let_go(
            *(each for each in (panel.original, panel.compare, *self._pickers) if not each.enabled)
        )
        if not panel.removed.enabled:
            panel.removed.value = False

    def stop_comparing(self) -> None:
        let_go(self._panel.compare)

    def stop(self) -> None:
        let_go(self._panel.compare, self._panel.original, *self._pickers)
        self._lineage.uncover([])

    def refresh_trace(self) -> None:
        for picker in self._pickers.values():
            picker.refresh()

    def _flip(self, original: bool) -> None:
        if original:
            self.stop_comparing()
        self._panel.original.text = "Show denoised" if original else "Show original"
        self._lineage.show_original(self._chosen.layers, original)

    def _compare(self, on: bool) -> None:
        panel, (earlier, self._comparison) = self._panel, (self._comparison, None)
        if earlier:
            earlier.undo()
        if on and (link := self.link()):
            panel.removed.value = False
            let_go(panel.preview, panel.original)
            self._comparison = Comparison(self._viewer, link.sources, link.results)
            self._say("The source is on the left, and the result on the right.")

    def _toggle_plot(self, button: Any, on: bool) -> None:
        """Start or end one kind of plot. Both share one place, so the other button is let go."""
        if on:
            let_go(self._panel.compare, *(other for other in self._pickers if other is not button))
            mode, text = _ALONG_A_LINE if button is self._panel.profile else _IN_A_REGION
            self._pickers[button].start(self._chosen.shown_image()[0], mode)
            self._say(text)
        else:
            self._pickers[button].stop()
            self.trace = None
            self._panel.curves.hide()

    def _both(self, what: str) -> tuple[Any, Selection, Planes | None, Plane]:
        """Return the first source layer, the source, its result and the plane on screen."""
        link, axis = self.link(), self._chosen.state.axis
        layers = link.sources if link else self._chosen.shown_image()
        with no_warnings():
            source = Selection(layers, axis)
            result = Selection(link.results, axis).image if link else None
        plane = current_plane(self._viewer, layers[0], source.layer_layout, what)
        return layers[0], source, result, plane

    def _tracing(self, shapes: Any) -> Callable[[Task], Trace]:
        layer, source, result, plane = self._both("A trace")
        box = box_under(self._viewer, shapes, layer, source.layer_layout)
        return lambda task: trace_of(source, result, plane, box, lambda: task.progress(0, 1))

    def _profiling(self, shapes: Any) -> Callable[[Task], Trace]:
        layer, source, result, plane = self._both("A profile")
        ends = corners_of(self._viewer, shapes, layer, source.layer_layout)[[0, -1]]
        return lambda task: profile_of(source, result, plane, ends, lambda: task.progress(0, 1))

    def _traced(self, trace: Trace) -> None:
        self.trace, colours = trace, colours_of(self._chosen.shown_image())
        self._panel.trace_plot.set(partial(draw_trace, trace, colours))
        self._panel.curves.show()
        no_result = "This is the source. Press Denoise to see the result beside it."
        self._say(no_result if trace.result is None else "Grey: the source. Coloured: the result.")

    def _save_curves(self) -> None:
        panel = self._panel
        kind = "profile" if panel.profile.native.isChecked() else "trace"
        with no_warnings():
            name = f"{Selection(self._chosen.shown_image()).title} {kind}"
        if (trace := self.trace) and (
            path := ask_for_path(panel.area, f"Save the {kind}", name, ".csv")
        ):
            self._say(saved(path, trace.save))

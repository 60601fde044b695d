"""The Denoise widget: what its controls do."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image
from napari.utils import notifications
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog

from ..._base.checks import warnings_to
from ..._noise.model import NoiseModel
from ..._pipeline.plan import Plan
from ..background import in_plain_words
from ..comparison import Comparison
from ..layers import fits_in_memory
from ..preview import Preview
from ..request import Request
from ..run import Run
from ..selection import Selection
from ..viewport import current_plane
from .panel import Panel, Watcher
from .plot import colours_of

_PAN_PAUSE_MS = 80  # a preview for every mouse move would only be thrown away
_BAD_INPUT = (OSError, TypeError, ValueError)
_MOST_LINES = 4


class DenoiseWidget(Container):  # type: ignore[type-arg]
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer: Any = napari_viewer
        self._preview = Preview(napari_viewer, self._show_noise, self._preview_failed)
        self._panel = panel = Panel(lambda _: [(layer.name, layer) for layer in self._images()])
        self._run: Run | None = None
        self._last: Comparison | None = None
        self._noise: NoiseModel | None = None
        self._target: Path | None = None
        self._watched: list[Any] = []
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(panel.area)
        self._timer = QTimer(self.native, singleShot=True, timeout=self._refresh_preview)
        self._watcher = Watcher(
            self.native, lambda: panel.preview.native.setChecked(False), self._close
        )
        self._connect()
        self._layers_changed()
        self._follow_selection()

    def _connect(self) -> None:
        panel, viewer = self._panel, self._viewer
        for inputs in (panel.controls.main, panel.controls.more, panel.controls.paper_form):
            inputs.changed.connect(self._controls_changed)
        panel.preview.native.toggled.connect(self._toggle_preview)
        panel.original.native.toggled.connect(self._flip)
        panel.removed.changed.connect(self._toggle_removed)
        panel.denoise.changed.connect(self._start)
        panel.cancel.changed.connect(self._cancel)
        panel.copy.changed.connect(self._copy)
        panel.save.changed.connect(self._save_noise)
        layers, views = viewer.layers.events, (viewer.scene.camera, viewer.dims)
        listeners = [
            *(
                (each, self._layers_changed)
                for each in (layers.inserted, layers.removed, layers.moved, layers.renamed)
            ),
            *((each.events, self._view_changed) for each in views),
            (viewer.canvas.events.size, self._view_changed),
            (viewer.layers.selection.events.changed, self._follow_selection),
        ]
        for event, listener in listeners:
            event.connect(listener)

        def let_go(*_: object) -> None:
            for event, listener in listeners:
                event.disconnect(listener)
            self._preview.active = False
            if self._run:
                self._run.cancel(quietly=True)

        self.native.destroyed.connect(let_go)

    def _images(self) -> list[Any]:
        ours = self._preview.layers
        return [
            each for each in self._viewer.layers if isinstance(each, Image) and each not in ours
        ]

    def _layers_changed(self) -> None:
        self._panel.layers.reset_choices()
        if self._last and not self._last.is_whole:
            self._last = None
        self._controls_changed()

    def _follow_selection(self) -> None:
        selected = [layer for layer in self._images() if layer in self._viewer.layers.selection]
        if selected and selected != self._panel.layers.value:
            self._panel.layers.value = selected

    def _controls_changed(self) -> None:
        panel, layers = self._panel, list(self._panel.layers.value)
        if layers != self._watched:
            for layer in self._watched:
                layer.events.disconnect(self._layer_edited)
            for layer in layers:
                layer.events.connect(self._layer_edited)
            self._watched = layers
            self._preview.forget()
        previewing = panel.preview.native.isChecked()
        panel.controls.planes.visible = any(layer.ndim > 2 for layer in layers)
        panel.denoise.enabled = panel.preview.enabled = bool(layers) and self._run is None
        panel.original.enabled = panel.removed.enabled = previewing or self._last is not None
        panel.copy.enabled, panel.save.enabled = bool(layers), self._noise is not None
        panel.running.native.setVisible(self._run is not None)
        if not self._images():
            panel.status.value = "Open an image, or try File > Open Sample > MC-NNFNM."
        elif panel.status.value.startswith("Open an image") or not panel.status.value:
            panel.status.value = "Press Preview to try it on what you see."
        if previewing:
            self._timer.start(0)

    def _layer_edited(self, event: Any) -> None:
        if event.type == "data":
            self._preview.forget()
        if event.type in ("data", "contrast_limits", "gamma", "colormap", "scale", "translate"):
            self._view_changed()

    def _view_changed(self) -> None:
        if self._preview.active:
            self._timer.start(_PAN_PAUSE_MS)

    def _request(self) -> Request:
        controls = self._panel.controls
        request = Request(tuple(self._watched), controls.options(), controls.axis())
        if controls.planes.value == "all":
            return request
        plane = current_plane(self._viewer, request.layers[0], request.selection().layer_layout)
        return replace(request, plane=plane or None)

    def _toggle_preview(self, on: bool) -> None:
        self._preview.active = on
        self._panel.original.native.setChecked(False)
        if self._last:
            self._last.show_removed(False)
        if not on:
            self._timer.stop()
            self._preview.stop()
            self._preview.forget()
            self._panel.removed.value, self._panel.status.value = False, ""
        self._controls_changed()

    def _refresh_preview(self) -> None:
        if not self._watched:
            self._panel.preview.native.setChecked(False)
            return
        try:
            with warnings_to(lambda text: None):  # Denoise gives them, once
                started = self._preview.show(self._request(), self._panel.removed.value)
        except _BAD_INPUT as error:
            self._preview.stop()
            self._panel.status.value = in_plain_words(error)
        else:
            if started:
                self._panel.status.value = "Working on the preview..."

    def _preview_failed(self, text: str) -> None:
        self._panel.status.value = text
        notifications.show_error(text)

    def _show_noise(self, words: str, plan: Plan, measured: NoiseModel) -> None:
        panel, lines = self._panel, str(plan.noise).splitlines()
        self._noise, panel.status.value = plan.noise, words
        panel.noise.value = "\n".join(lines[:_MOST_LINES] + ["..."] * (len(lines) > _MOST_LINES))
        panel.noise.native.show()
        panel.save.enabled = True
        panel.plot.show_noise(plan.noise, measured, colours_of(self._watched))

    def _flip(self, original: bool) -> None:
        self._panel.original.text = "Show denoised" if original else "Show original"
        self._preview.set_visible(not original)
        if self._last:
            self._last.show_original(original)

    def _toggle_removed(self, shown: bool) -> None:
        preview = self._panel.preview.native
        if self._last and self._last.in_memory and not preview.isChecked():
            self._last.show_removed(shown)
        elif shown:
            preview.setChecked(True)
        self._controls_changed()

    def _ask_for_path(self, title: str, name: str, suffix: str) -> Path | None:
        text, _ = QFileDialog.getSaveFileName(self.native, title, name + suffix, f"*{suffix}")
        return Path(text if text.lower().endswith(suffix) else text + suffix) if text else None

    def _start(self) -> None:
        try:
            with warnings_to(lambda text: notifications.show_warning(in_plain_words(text))):
                request = self._request()
                selection = request.selection()
        except _BAD_INPUT as error:
            notifications.show_error(in_plain_words(error))
            return
        self._target = None
        if not fits_in_memory(selection, request.options):
            self._target = self._ask_for_path(
                "Too large for memory: store the result as", "denoised", ".zarr"
            )
            if self._target is None:
                return
        self._panel.preview.native.setChecked(False)
        self._run = Run(
            self._viewer,
            request.layers,
            selection,
            request.options,
            self._target,
            lambda layers, plan: self._ended(request, selection, layers, plan),
            lambda percent: setattr(self._panel.bar, "value", percent),
        )
        self._panel.bar.value, self._panel.status.value = (
            0,
            "Denoising. The very first run also compiles for half a minute.",
        )
        self._controls_changed()

    def _ended(
        self, request: Request, selection: Selection, layers: list[Any], plan: Plan | None
    ) -> None:
        self._run = None
        if plan is None:
            self._panel.status.value = "Stopped. No layer was added."
        else:
            self._panel.original.native.setChecked(False)
            self._panel.removed.value = False
            self._last = Comparison(self._viewer, request.layers, selection, layers)
            self._viewer.layers.selection = set(request.layers)  # ready for another try
            self._show_noise(
                f"Added {', '.join(repr(layer.name) for layer in layers)}.", plan, plan.noise
            )
        self._controls_changed()

    def _cancel(self) -> None:
        if self._run:
            self._run.cancel()

    def _close(self) -> None:
        self._panel.preview.native.setChecked(False)
        self._cancel()

    def _copy(self) -> None:
        try:
            with warnings_to(lambda text: None):
                request = self._request()
                large = not fits_in_memory(request.selection(), request.options)
        except _BAD_INPUT as error:
            notifications.show_error(in_plain_words(error))
            return
        folder = self._target or Path("denoised.zarr")
        QApplication.clipboard().setText(
            request.as_python(folder.with_stem(f"{folder.stem} again") if large else None)
        )
        self._panel.status.value = "Copied. Paste it into napari's console or a script."

    def _save_noise(self) -> None:
        if self._noise and (path := self._ask_for_path("Save the noise model", "noise", ".json")):
            try:
                self._noise.save(path)
            except OSError as error:
                notifications.show_error(f"{path}: {in_plain_words(error)}.")

"""The Denoise widget: what its controls do."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import Container
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from ..._base.advice import Advice, Offer, no_warnings
from ..._noise.agreement import disagreements
from ..._noise.model import NoiseModel
from ..._pipeline.first_run import COMPILING, must_compile
from ..._pipeline.warm_up import start_compiling
from ..layers.grouping import are_channels
from ..layers.lineage import Lineage, denoised_already
from ..layers.removed import NOISE_SCALES, of_whole_results
from ..layers.selection import Selection
from ..layers.viewport import noise_in, region_of
from ..messages import BAD_INPUT, in_plain_words, notify, notify_of_an_error
from ..settings.state import BATCH, CHANNELS, State
from ..work.preview import Preview, Previewed
from ..work.run import Task, when_destroyed
from .actions import Actions
from .chosen import Chosen, Overview
from .inspection import Inspection, RegionPicker
from .layout import let_go
from .panel import CloseWatcher, Panel
from .report import Report, Status

_PAN_PAUSE_MS = 80  # A preview for every mouse move would only be thrown away.


class DenoiseWidget(Container):  # type: ignore[type-arg]
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(labels=False)
        self._viewer: Any = napari_viewer
        self._lineage = lineage = Lineage.of(napari_viewer)
        self._preview = Preview(napari_viewer, self._previewed, self._preview_failed, self._reading)
        self._state = state = State()
        self._panel = panel = Panel(
            state, lambda _: [(each.name, each) for each in lineage.images()]
        )
        self._chosen = Chosen(napari_viewer, state)
        self._report = Report(panel, self._chosen, lineage, self._take)
        self._inspection = Inspection(napari_viewer, panel, self._chosen, self._report.say)
        self._overview = Overview(self, panel, self._chosen, self._report.say)
        self._picker = RegionPicker(
            napari_viewer, "noise region", self._measuring, self._region_measured, self._report.say
        )
        self._image: frozenset[Any] = frozenset()  # The chosen image's source layers.
        self._settings_of: dict[frozenset[Any], dict[str, Any]] = {}  # Earlier images' settings.
        parts = panel, self._chosen, self._report, self._inspection
        self._actions = Actions(napari_viewer, self.native, *parts, self._controls_changed)
        self._subtracting: Task | None = None
        self._previewing = False
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(panel.area)
        self._timer = QTimer(self.native, singleShot=True, timeout=self._refresh_preview)
        hidden = partial(let_go, panel.preview)
        self._watcher = CloseWatcher(self.native, hidden, self._close, self._catch_up)
        self._connect()
        self._catch_up()
        start_compiling()

    def _catch_up(self) -> None:
        self._layers_changed()
        self._follow_selection()

    def _connect(self) -> None:
        panel, viewer = self._panel, self._viewer
        self._state.events.connect(self._controls_changed, max_args=0)
        panel.layers.changed.connect(self._controls_changed)
        panel.preview.native.toggled.connect(self._toggle_preview)
        panel.region.native.toggled.connect(self._toggle_region)
        panel.reset.changed.connect(lambda: panel.region.native.setChecked(False))
        panel.removed.changed.connect(self._toggle_removed)
        layers, views = viewer.layers.events, (viewer.scene.camera, viewer.dims)
        self._listeners = [
            *(
                (event, self._layers_changed)
                for event in (layers.inserted, layers.removed, layers.moved, layers.renamed)
            ),
            *((view.events, self._view_changed) for view in views),
            (viewer.canvas.events.size, self._view_changed),
            (viewer.layers.selection.events.changed, self._follow_selection),
        ]
        for event, listener in self._listeners:
            event.connect(listener)
        when_destroyed(self.native, self._let_go)

    def _let_go(self) -> None:
        for event, listener in self._listeners:
            event.disconnect(listener)
        self._previewing = False
        self._actions.abandon()
        self._overview.stop()

    def _layers_changed(self) -> None:
        if self._watcher.is_closed:
            return
        choice = self._panel.layers
        with choice.changed.blocked():  # A renamed layer would drop out.
            choice.reset_choices()
            choice.value = [layer for layer in self._chosen.layers if layer in choice.choices]
        if not self._lineage.is_arranging:
            self._inspection.stop_comparing()
        if self._picker.was_deleted:
            let_go(self._panel.region)
        self._controls_changed()

    def _follow_selection(self) -> None:
        if self._watcher.is_closed:
            return
        selected = [
            image for image in self._lineage.images() if image in self._viewer.layers.selection
        ]
        if selected and selected != self._panel.layers.value and not self._lineage.is_arranging:
            self._panel.layers.value = selected

    def _watch(self, layers: list[Any]) -> None:
        panel, before = self._panel, self._chosen.layers
        for layer in before:
            layer.events.disconnect(self._layer_edited)
        for layer in layers:
            layer.events.connect(self._layer_edited)
        self._chosen.layers = layers
        if set(layers) == set(before):
            return
        self._report.warnings = self._report.warnings if self._actions.is_busy else []
        self._preview.forget()
        if denoised_already(layers):  # Its preview would be denoised twice.
            panel.preview.native.setChecked(False)
        self._state.several = CHANNELS if len(layers) < 2 or are_channels(layers) else BATCH
        self._change_image(
            frozenset(original.unique_id for original in self._lineage.originals(layers))
        )
        if self._picker.shapes is None:
            self._report.forget_noise()

    def _change_image(self, image: frozenset[Any]) -> None:
        """Switch to another image's own settings, and keep the last one's for its return."""
        last, self._image = self._image, image
        if last and image != last:
            self._inspection.stop()
            let_go(self._panel.region)
            self._settings_of[last] = self._state.set_aside_image_settings()
            if not self._actions.is_busy:
                self._report.say("")
        if image != last:
            self._state.restore_image_settings(self._settings_of.pop(image, {}))

    def _controls_changed(self) -> None:
        panel, layers = self._panel, list(self._panel.layers.value)
        if layers != self._chosen.layers:
            self._watch(layers)
        busy = self._actions.is_busy
        panel.controls.several.visible = len(layers) > 1
        of_planes, every = self._chosen.axes()
        self._state.axes = tuple(of_planes)
        panel.controls.name_axes(every)
        panel.denoise.enabled = panel.preview.enabled = bool(layers) and not busy
        self._inspection.update(previewing=self._previewing)
        self._overview.update()
        self._report.is_previewing = self._previewing
        results = self._lineage.denoised(layers)
        panel.save_result.enabled = bool(results) and not busy
        panel.save_result.text = "Save all results" if len(results) > 1 else "Save result"
        panel.saving.native.setVisible(bool(results))
        panel.copy.enabled = panel.region.enabled = bool(layers)
        panel.running.native.setVisible(busy)
        if not self._lineage.images():
            self._report.say("Open an image, or try File > Open Sample > MC-NNFNM.", Status.HINT)
        elif self._report.status is Status.HINT:
            self._report.say("Press Preview to try it on what you see.", Status.HINT)
        self._report.show_notes()
        if self._previewing:
            self._timer.start(0)

    def _take(self, offer: Offer) -> None:
        # The offer is for the source. A chosen result would be denoised a second time.
        self._panel.layers.value = self._lineage.originals(self._chosen.layers)
        self._panel.more.setChecked(True)
        self._state.take(offer)
        if not self._previewing:
            self._actions.cancel()
            self._actions.start()

    def _layer_edited(self, event: Any) -> None:
        if event.type == "data":
            self._preview.forget()
        if event.type in ("data", "contrast_limits", "gamma", "colormap", "scale", "translate"):
            self._view_changed()

    def _view_changed(self) -> None:
        if self._previewing:
            self._timer.start(_PAN_PAUSE_MS)

    def _toggle_preview(self, on: bool) -> None:
        self._previewing = on
        if on:
            self._inspection.stop_comparing()
        let_go(self._panel.original)
        self._stop_overlays()
        if not on:
            self._preview.forget()
            self._panel.removed.value, self._report.warnings = False, []
            self._report.say("")
        self._controls_changed()

    def _stop_overlays(self) -> None:
        self._timer.stop()
        if self._subtracting:
            self._subtracting.cancel()
        self._preview.stop()

    def _refresh_preview(self) -> None:
        if not self._chosen.layers:
            let_go(self._panel.preview)
            return
        try:
            with no_warnings():
                request = self._chosen.request(self._chosen.shown_image())
                if self._preview.show(request, self._panel.removed.value):
                    self._report.say(
                        "Working on the preview... " + COMPILING * must_compile(request.options)
                    )
                else:
                    self._report.show_notes(*self._report.zoom_note(self._viewer))
        except BAD_INPUT as error:
            self._preview.stop()
            self._report.say(in_plain_words(error))

    def _previewed(self, previewed: Previewed, warnings: list[Advice]) -> None:
        trial = previewed.trial
        misfits = disagreements(trial.noise, trial.measured, trial.channel_names)
        self._report.warnings = [*misfits, *warnings]
        self._report.say(" ".join(previewed.notes))
        self._report.show_noise_of(trial)
        self._report.show_notes(*self._report.zoom_note(self._viewer))

    def _reading(self, percent: int | None) -> None:
        self._panel.running.native.setVisible(percent is not None or self._actions.is_busy)
        if percent is not None:
            self._panel.bar.value = percent
            self._report.say("Reading the frames around this one, once.")

    def _preview_failed(self, text: str) -> None:
        self._report.say(text)
        notify(text, "error")

    def _toggle_removed(self, shown: bool) -> None:
        link = self._inspection.link()
        if shown:
            self._inspection.stop_comparing()
        if not self._previewing:
            self._stop_overlays()
            if shown and link and (before := link.selection) and not link.results[0].multiscale:
                afters, scale = [each.data for each in link.results], NOISE_SCALES[link.results[0]]
                self._subtracting = Task(
                    lambda task: of_whole_results(before, afters, scale, task.cancelled),
                    returned=self._lineage.set_overlays,
                    failed=notify_of_an_error,
                )
            elif shown:
                self._panel.preview.native.setChecked(True)
        self._controls_changed()

    def _toggle_region(self, on: bool) -> None:
        if on:
            self._picker.start(self._chosen.shown_image()[0])
            self._report.say("Draw a rectangle on plain background, or on a smooth part.")
        else:
            self._picker.stop()
            self._state.region = None
            self._report.say("")
            self._controls_changed()

    def _measuring(self, shapes: Any) -> Callable[[Task], NoiseModel]:
        layers = self._chosen.shown_image()
        region = region_of(self._viewer, shapes, layers[0], Selection(layers, self._state.axis))
        assumed = self._state.noise
        return lambda task: noise_in(region, assumed)

    def _region_measured(self, model: NoiseModel) -> None:
        self._state.sigma, self._state.region = "", model
        self._report.say("The noise is that of the region.")
        self._report.show_noise(model._noise, model._noise)
        self._controls_changed()

    def _close(self) -> None:
        self._inspection.stop()
        let_go(self._panel.preview, self._panel.region)
        self._actions.cancel()
        self._panel.layers.value = []
        self._panel.layers.native.clear()  # Otherwise it would keep the layers in memory.

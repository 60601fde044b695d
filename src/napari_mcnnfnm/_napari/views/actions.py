"""The buttons that make something: a run, a script, a saved file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from ..._assessment.page import table_path, write_report
from ..._base.advice import no_warnings, warnings_to
from ..._pipeline.first_run import COMPILING, must_compile
from ..layers.lineage import Lineage, denoised_already
from ..messages import in_plain_words, notify
from ..settings.request import Request
from ..work.denoising import NewLayers, Order, fits_in_memory
from ..work.run import Run
from .camera import CameraDialog
from .chosen import BAD_INPUT, Chosen
from .inspection import Inspection
from .layout import let_go
from .panel import Panel
from .report import Report, Status
from .saving import Saving, ask_for_path, ask_where, may_write, saved


class Actions:
    def __init__(
        self,
        viewer: Any,
        parent: Any,
        panel: Panel,
        chosen: Chosen,
        report: Report,
        inspection: Inspection,
        changed: Callable[[], object],
    ) -> None:
        self._viewer, self._parent, self._panel, self._chosen = viewer, parent, panel, chosen
        self._report, self._inspection, self._changed = report, inspection, changed
        self._lineage = Lineage.of(viewer)
        self._run: Run | None = None
        self._saving: Saving | None = None
        self._target: Path | None = None
        self._count = 0  # The current run has added this many results.
        panel.denoise.changed.connect(self.start)
        panel.cancel.changed.connect(self.cancel)
        panel.copy.changed.connect(self._copy)
        panel.save_result.changed.connect(self._save_result)
        panel.save.changed.connect(self._save_noise)
        panel.save_report.changed.connect(self._save_report)
        panel.camera.changed.connect(self._calibrate)

    @property
    def is_busy(self) -> bool:
        return bool(self._run or self._saving)

    def abandon(self) -> None:
        """Stop the work without telling the widget, which is gone."""
        if work := self._run or self._saving:
            work.cancel(quietly=True)

    def _order(self, request: Request) -> Order | None:
        selection, self._target = request.selection(), None
        if not fits_in_memory(selection, request.options):
            title = "Too large for memory: store the result as"
            name = f"{selection.title} denoised"
            if (target := ask_for_path(self._parent, title, name, ".zarr")) is None:
                return None
            self._target = target
        return Order(selection, request.options, self._target, request.suffix, keeps_pyramids=True)

    def start(self) -> None:
        panel, images, self._report.warnings = self._panel, [], []
        try:
            requests = list(map(self._chosen.request, self._chosen.images()))
            let_go(panel.preview)
            self._inspection.stop_comparing()
            with warnings_to(self._report.warn):
                for request in requests:
                    if (order := self._order(request)) is None:
                        return
                    images.append((request.layers, order))
        except BAD_INPUT as error:
            notify(in_plain_words(error), "error")
            return
        if twice := denoised_already(self._chosen.layers):
            notify(twice, "warning")
        panel.bar.value = self._count = 0
        self._report.say(
            "Denoising. " + COMPILING * must_compile(requests[0].options), Status.RUNNING
        )
        self._run = Run(
            self._viewer,
            images,
            keeps_selection=True,  # The source stays selected for another try.
            added=self._added,
            tested=lambda row: self._report.show_notes(),
            failed=partial(notify, severity="error"),
            warned=self._report.warn,
            ended=self._ended,
            advanced=partial(setattr, panel.bar, "value"),
        )
        self._changed()

    def _added(self, outcome: NewLayers) -> None:
        self._panel.original.native.setChecked(False)
        self._panel.removed.value = False
        names = repr(outcome.layers[0].name)
        names = f"{len(outcome.layers)} denoised channels" if outcome.layers[1:] else names
        self._lineage.uncover(self._chosen.layers)
        self._inspection.refresh_trace()
        self._count += 1
        several = f"Added {self._count} results."
        self._report.say(
            " ".join([f"Added {names}.", *outcome.notes]) if self._count == 1 else several
        )
        self._report.show_notes()

    def _ended(self, words: str = "") -> None:
        self._run = self._saving = None
        if words or self._report.status is Status.RUNNING:
            self._report.say(words or "Stopped. No layer was added.")
        self._changed()

    def cancel(self) -> None:
        if self._run:
            self._run.cancel()
        elif self._saving:
            self._saving.cancel()
            self._report.say("Stopping.")
        else:
            let_go(self._panel.preview)

    def _copy(self) -> None:
        folder, scripts = self._target or Path("denoised.zarr"), []
        try:
            with no_warnings():
                for k, request in enumerate(map(self._chosen.request, self._chosen.images())):
                    large = not fits_in_memory(request.selection(), request.options)
                    target = folder.with_stem(f"{folder.stem} again {k + 1}")
                    scripts.append(request.as_python(target if large else None))
        except BAD_INPUT as error:
            notify(in_plain_words(error), "error")
            return
        QApplication.clipboard().setText("\n".join(scripts))
        self._report.say("Copied. Paste it into napari's console or a script.")

    def _save_result(self) -> None:
        try:
            with no_warnings():
                saves = ask_where(self._parent, self._lineage.denoised(self._chosen.layers))
        except BAD_INPUT as error:
            notify(in_plain_words(error), "error")
            return
        if saves:
            advanced = partial(setattr, self._panel.bar, "value")
            self._saving = Saving(
                saves, ended=self._ended, warned=self._report.warn, advanced=advanced
            )
            self._report.say("Saving.")
        self._changed()

    def _calibrate(self) -> None:
        def use(path: Path) -> None:
            let_go(self._panel.region)
            self._chosen.state.sigma = str(path)
            self._report.say(f"Saved {path.name}, which is now the noise level.")

        dialog = CameraDialog(self._parent, use)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _save_noise(self) -> None:
        model, image = self._report.noise, self._report.noise_of
        whose = f"the noise model of {image}" if image else "the noise model"
        if model and (
            path := ask_for_path(self._parent, f"Save {whose}", f"{image} noise", ".json")
        ):
            only = f" It is the model of {image} alone. Pick another row for another image's."
            self._report.say(saved(path, model.save, only * bool(image)))

    def _save_report(self) -> None:
        rows = list(self._panel.checks.rows)
        title = rows[0].name if len(rows) == 1 else f"{len(rows)} images"
        path = ask_for_path(self._parent, "Save the report", f"{title} report", ".html")
        if path and (len(rows) == 1 or may_write(self._parent, table_path(path))):
            self._report.say(
                saved(path, lambda path: write_report(path, rows, title, in_plain_words))
            )

"""The buttons that make something: a run, a script, a saved file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from ..._assessment.report import table_path, write_report
from ..._base.advice import no_warnings, warnings_to
from ..._pipeline.first_run import COMPILING, must_compile
from ..layers.lineage import Lineage, denoised_already
from ..messages import errors_to, in_plain_words, notify, notify_of_an_error
from ..settings.request import Request
from ..work.denoising import NewLayers, Order, fits_in_memory
from ..work.run import Run
from .chosen import Chosen
from .dialogs import CameraDialog, Saving, ask_for_path, ask_where, may_write, saved
from .inspection import Inspection
from .layout import let_go
from .panel import Panel
from .report import Report, Status


@dataclass(eq=False)
class Actions:
    viewer: Any
    parent: Any
    panel: Panel
    chosen: Chosen
    report: Report
    inspection: Inspection
    changed: Callable[[], object]
    _run: Run | None = None
    _saving: Saving | None = None
    _target: Path | None = None
    _count: int = 0  # The current run has added this many results.

    def __post_init__(self) -> None:
        panel, self._lineage = self.panel, Lineage.of(self.viewer)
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
            if (target := ask_for_path(self.parent, title, name, ".zarr")) is None:
                return None
            self._target = target
        return Order(selection, request.options, self._target, request.suffix, keeps_pyramids=True)

    @errors_to()
    def start(self, *_: object) -> None:
        panel, images, self.report.warnings = self.panel, [], []
        requests = list(map(self.chosen.request, self.chosen.images()))
        let_go(panel.preview)
        self.inspection.stop_comparing()
        with warnings_to(self.report.warn):
            for request in requests:
                if (order := self._order(request)) is None:
                    return
                images.append((request.layers, order))
        if twice := denoised_already(self.chosen.layers):
            notify(twice, "warning")
        panel.bar.value = self._count = 0
        self.report.say(
            "Denoising. " + COMPILING * must_compile(requests[0].options), Status.RUNNING
        )
        self._run = Run(
            self.viewer,
            images,
            keeps_selection=True,  # The source stays selected for another try.
            added=self._added,
            tested=lambda row: self.report.show_notes(),
            failed=notify_of_an_error,
            warned=self.report.warn,
            ended=self._ended,
            advanced=partial(setattr, panel.bar, "value"),
        )
        self.changed()

    def _added(self, outcome: NewLayers) -> None:
        self.panel.original.native.setChecked(False)
        self.panel.removed.value = False
        names = repr(outcome.layers[0].name)
        names = f"{len(outcome.layers)} denoised channels" if outcome.layers[1:] else names
        self._lineage.uncover(self.chosen.layers)
        self.inspection.refresh_trace()
        self._count += 1
        several = f"Added {self._count} results."
        self.report.say(
            " ".join([f"Added {names}.", *outcome.notes]) if self._count == 1 else several
        )
        self.report.show_notes()

    def _ended(self, words: str = "") -> None:
        self._run = self._saving = None
        if words or self.report.status is Status.RUNNING:
            self.report.say(words or "Stopped. No layer was added.")
        self.changed()

    def cancel(self) -> None:
        if self._run:
            self._run.cancel()
        elif self._saving:
            self._saving.cancel()
            self.report.say("Stopping.")
        else:
            let_go(self.panel.preview)

    @errors_to()
    @no_warnings()
    def _copy(self, *_: object) -> None:
        folder, scripts = self._target or Path("denoised.zarr"), []
        for k, request in enumerate(map(self.chosen.request, self.chosen.images())):
            large = not fits_in_memory(request.selection(), request.options)
            target = folder.with_stem(f"{folder.stem} again {k + 1}")
            scripts.append(request.as_python(target if large else None))
        QApplication.clipboard().setText("\n".join(scripts))
        self.report.say("Copied. Paste it into napari's console or a script.")

    @errors_to()
    @no_warnings()
    def _save_result(self, *_: object) -> None:
        if saves := ask_where(self.parent, self._lineage.denoised(self.chosen.layers)):
            advanced = partial(setattr, self.panel.bar, "value")
            self._saving = Saving(
                saves, ended=self._ended, warned=self.report.warn, advanced=advanced
            )
            self.report.say("Saving.")
        self.changed()

    def _calibrate(self) -> None:
        def use(path: Path) -> None:
            let_go(self.panel.region)
            self.chosen.state.sigma = str(path)
            self.report.say(f"Saved {path.name}, which is now the noise level.")

        dialog = CameraDialog(self.parent, use)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _save_noise(self) -> None:
        model, image = self.report.noise, self.report.noise_of
        whose = f"the noise model of {image}" if image else "the noise model"
        if model and (
            path := ask_for_path(self.parent, f"Save {whose}", f"{image} noise", ".json")
        ):
            only = f" It is the model of {image} alone. Pick another row for another image's."
            self.report.say(saved(path, model.save, only * bool(image)))

    def _save_report(self) -> None:
        rows = list(self.panel.checks.rows)
        title = rows[0].name if len(rows) == 1 else f"{len(rows)} images"
        path = ask_for_path(self.parent, "Save the report", f"{title} report", ".html")
        if path and (len(rows) == 1 or may_write(self.parent, table_path(path))):
            self.report.say(
                saved(path, lambda path: write_report(path, rows, title, in_plain_words))
            )

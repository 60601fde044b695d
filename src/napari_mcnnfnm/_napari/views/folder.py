"""The widget that treats a whole experiment, from a folder to a folder. It adds no layers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, ProgressBar
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QFileDialog

from ..._assessment.report import Row, methods_of
from ..._base.advice import Advice, Offer
from ..._formats.targets import TARGETS
from ..._pipeline.first_run import COMPILING, must_compile
from ..._pipeline.warm_up import start_compiling
from ..messages import BAD_INPUT, errors_to, in_plain_words
from ..settings.state import State
from ..work.folder_run import FolderRun, default_target, image_files
from ..work.run import Task, when_destroyed
from .checks import Checks
from .controls import Controls
from .layout import Notes, button, folded, form, note_of, row, scrolling, text_label
from .panel import CloseWatcher

_SAME_FORMAT = "as input"
_MOST_EXAMPLES = 100  # Filling the list with thousands would stall the window.


class FolderWidget(Container):  # type: ignore[type-arg]
    def __init__(self) -> None:
        super().__init__(labels=False)
        self._state = State(axes=None)
        self._task: Task | None = None
        self._run: FolderRun | None = None
        self._rows: list[Row] = []
        self._warnings: list[Advice] = []
        self._suggested = ""
        self._parts = parts = _Parts(self._state)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(parts.area)
        parts.source.changed.connect(self._source_changed)
        parts.recursive.changed.connect(self._source_changed)
        parts.target.changed.connect(self._update)
        self._state.events.connect(self._update, max_args=0)
        parts.preview.changed.connect(self._preview)
        parts.run.changed.connect(self._start)
        parts.cancel.changed.connect(self._cancel)
        parts.open_report.changed.connect(self._open_report)
        parts.copy_methods.changed.connect(self._copy_methods)
        parts.checks.take = self._take
        self._watcher = CloseWatcher(self.native, lambda: None, self._cancel, lambda: None)
        when_destroyed(self.native, self._let_go)
        self._source_changed()
        start_compiling()

    def _let_go(self) -> None:
        if self._task:
            self._task.cancel()

    def _source_changed(self) -> None:
        parts, text = self._parts, self._parts.source.value.strip()
        parts.files, parts.status.value = [], "Choose the folder with your images."
        with errors_to(partial(setattr, parts.status, "value")):
            parts.files = (
                image_files(Path(text).expanduser(), parts.recursive.value) if text else []
            )
        parts.example.reset_choices()
        if parts.files:
            parts.status.value = f"{len(parts.files)} files. Press Preview to try one, or Run."
            if parts.target.value in ("", self._suggested):
                self._suggested = str(default_target(Path(text).expanduser()))
                parts.target.value = self._suggested
        self._update()

    def _update(self) -> None:
        parts, state, is_busy = self._parts, self._state, self._task is not None
        parts.preview.enabled = bool(parts.files) and not is_busy
        parts.run.enabled = parts.preview.enabled and bool(parts.target.value.strip())
        # These three say something else about the noise than one measured model.
        has_own = bool(state.sigma.strip()) or state.per_plane == "true" or state.noise == "speckle"
        parts.shared.enabled = not has_own
        parts.running.native.setVisible(is_busy)
        parts.finished.native.setVisible(self._run is not None and not is_busy)
        parts.notes.show_notes(
            [note_of(each, self._take) for each in dict.fromkeys(self._warnings)]
        )

    def _take(self, offer: Offer) -> None:
        if offer.name == "overwrite":
            self._parts.overwrite.value = True
        else:
            self._state.take(offer)
        self._parts.status.value = "That option is set. Press Preview or Run."

    def _begin(self, work: Callable[[FolderRun, Task], Any], returned: Any, text: str) -> None:
        parts, self._rows, self._warnings, self._run = self._parts, [], [], None
        try:
            run = FolderRun(
                Path(parts.source.value.strip()).expanduser(),
                Path(parts.target.value.strip()).expanduser(),
                self._state.options(),
                self._state.axis,
                shared_noise=parts.shared.value and parts.shared.enabled,
                suffix=None if parts.suffix.value == _SAME_FORMAT else parts.suffix.value,
                overwrite=parts.overwrite.value,
                recursive=parts.recursive.value,
            )
        except BAD_INPUT as error:
            parts.status.value = in_plain_words(error)
            return
        parts.checks.show_rows([])
        parts.bar.value, parts.status.value = 0, f"{text} {COMPILING * must_compile(run.options)}"
        self._task = Task(
            lambda task: work(run, task),
            returned=returned,
            failed=self._end,
            warned=self._warnings.append,
            advanced=lambda percent: setattr(parts.bar, "value", percent),
        )
        self._update()

    def _preview(self) -> None:
        def shown(rows: list[Row]) -> None:
            self._parts.checks.show_rows(rows)
            self._end(f"A part of {rows[0].name}. Nothing was written.")

        file = self._parts.example.value
        self._begin(lambda run, task: [run.preview(file, task)], shown, "Trying one image.")

    def _start(self) -> None:
        def added(new: Row) -> None:
            self._rows.append(new)
            self._parts.checks.show_rows(self._rows)

        def done(run: FolderRun) -> None:
            self._run = run
            self._end(f"Done. The report is {run.report.name}, beside the results.")

        self._begin(lambda run, task: run.carry_out(task, added), done, "Denoising.")

    def _end(self, text: str) -> None:
        self._task, self._parts.status.value = None, text
        self._update()

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()
            self._end("Stopped. The finished results stay, and Run does the rest.")

    def _open_report(self) -> None:
        if self._run:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._run.report.absolute())))

    def _copy_methods(self) -> None:
        if self._run:
            QApplication.clipboard().setText(methods_of(self._rows))
            self._parts.status.value = "Copied a paragraph for your methods section."


class _Parts:
    """How the widget looks."""

    def __init__(self, state: State) -> None:
        self.controls = controls = Controls(state)
        self.files: list[Path] = []
        controls.several.visible = False
        self.source, source = self._folder("Folder in", "The folder with your images.")
        self.target, target = self._folder("Folder out", "The results and the report go here.")
        self.example = ComboBox(
            label="Preview",
            choices=lambda _: [(file.name, file) for file in self.files[:_MOST_EXAMPLES]],
            tooltip="The image that Preview tries.",
        )
        self.recursive = CheckBox(text="Subfolders too", tooltip="The results get the same tree.")
        self.shared = CheckBox(
            text="One noise model for all",
            value=True,
            tooltip="Treat all images alike, as you should if you compare them.\n"
            "An image whose noise does not fit that model gets its own, and is flagged.",
        )
        self.suffix = ComboBox(
            label="Format",
            choices=[_SAME_FORMAT, *(name for name in TARGETS if not name.endswith("tiff"))],
            tooltip="The format of the results.",
        )
        self.overwrite = CheckBox(text="Replace", tooltip="Replace results that exist already.")
        self.preview = button("Preview", "Try it on one image, and write nothing.")
        self.run = button("Run", "Denoise every image, and write a report.")
        self.cancel = button("Cancel", "Stop. Finished results stay.")
        self.bar = ProgressBar(max=100, tooltip="How much of the folder is done.")
        self.open_report = button("Open report", "Show it in your browser.")
        self.copy_methods = button("Copy methods", "Copy a paragraph for a paper.")
        self.status, self.notes = text_label("status"), Notes()
        self.checks = Checks(with_pictures=True)
        self.running = row(self.bar, self.cancel)
        self.finished = row(self.open_report, self.copy_methods)
        self._buttons = row(self.preview, self.run)
        self._forms = form(source, target), form(self.recursive, self.shared, self.example)
        self._files = form(self.suffix, self.overwrite)
        self.more, more = folded(
            "More options", "The format, the planes and the noise.", self._files, controls.more
        )
        folders, choices = self._forms
        outcome = self.running, self.status, self.finished, self.notes, self.checks
        self.area = scrolling(
            folders, controls.main, choices, self._buttons, *outcome, self.more, more
        )
        controls.align_labels(*self._forms, self._files)

    @staticmethod
    def _folder(label: str, tooltip: str) -> tuple[Any, Any]:
        """Return a box for a folder's path, and its row with a button for browsing."""
        box, browse = LineEdit(tooltip=tooltip), button("Choose...", tooltip)

        def choose() -> None:
            box.value = QFileDialog.getExistingDirectory(box.native, label, box.value) or box.value

        browse.changed.connect(choose)
        both = row(box, browse)
        both.label = label
        return box, both

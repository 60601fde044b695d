"""The dialog that turns a camera's calibration into a saved noise model."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
)

from ..._jobs.noise_files import camera_model
from ..messages import errors_to, in_plain_words
from ..settings.noise_text import numbers_or_path
from ..work.background import Task
from .notes import text_label
from .saving import ask_for_path

_FIELDS = {
    "gain": ("Gain", "counts per electron"),
    "offset": ("Offset", "counts with no light"),
    "read_noise": ("Read noise", "electrons"),
    "dark_frames": ("Dark frames", "in place of the last two"),
}
_HELP = (
    "Give one number, one per channel, or an image file with a value for each pixel. "
    "Dark frames are 100 or more frames that were taken with no light."
)


class CameraDialog(QDialog):  # type: ignore[misc]
    """Calls `saved` with the path of the model."""

    def __init__(self, parent: Any, saved: Callable[[Path], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate a camera")
        self.setMinimumWidth(420)
        self._saved, self.boxes, self.status = saved, {}, text_label("status")
        self._task: Task | None = None
        form = QFormLayout(self)
        for name, (label, hint) in _FIELDS.items():
            self.boxes[name] = box = QLineEdit(placeholderText=hint)
            row, browse = QHBoxLayout(), QPushButton("File...", autoDefault=False)
            browse.clicked.connect(partial(self._browse, box, label))
            row.addWidget(box)
            row.addWidget(browse)
            form.addRow(label, row)
        self.status.value = _HELP
        form.addRow(self.status.native)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Save | kinds.Cancel)
        self.save = buttons.button(kinds.Save)
        buttons.accepted.connect(self._calibrate)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)

    def _browse(self, box: Any, label: str, *_: object) -> None:
        box.setText(QFileDialog.getOpenFileName(self, label)[0] or box.text())

    def _calibrate(self) -> None:
        with errors_to(self._say):
            given = {k: numbers_or_path(_FIELDS[k][0], e.text()) for k, e in self.boxes.items()}
            self.status.value = "Measuring."
            self.save.setEnabled(False)
            self._task = Task(
                lambda _: camera_model(**given), returned=self._store, failed=self._say
            )

    def _say(self, text: str) -> None:
        self.status.value = text
        self.save.setEnabled(True)

    def _store(self, model: Any) -> None:
        self._say(_HELP)
        if path := ask_for_path(self, "Save the noise model", "camera", ".json"):
            try:
                model.save(path)
            except OSError as error:
                self._say(f"{path}: {in_plain_words(error)}.")
                return
            self.accept()
            self._saved(path)

    def reject(self) -> None:
        if self._task:
            self._task.cancel()
        super().reject()

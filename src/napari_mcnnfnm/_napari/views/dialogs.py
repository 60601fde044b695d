"""The dialogs that ask where to save, and for a camera's calibration."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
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
    QMessageBox,
    QPushButton,
)

from ..._base.advice import Advice
from ..._formats.targets import target_suffix
from ..._formats.zarr.reader import is_zarr
from ..._jobs.naming import plain_name, unused
from ..._jobs.noise_files import camera_model
from ..._pipeline.record import RECORD_KEY
from ..._tiling.runner import CancelledError
from ..layers.lineage import Denoised
from ..layers.selection import Selection
from ..messages import errors_to, in_plain_words, notify
from ..settings.state import numbers_or_path
from ..work.denoising import save_result
from ..work.run import Task
from .layout import text_label

_FORMATS = {"OME-TIFF (*.ome.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".zarr"}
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


def ask_for_path(parent: Any, title: str, name: str, suffix: str) -> Path | None:
    text, _ = QFileDialog.getSaveFileName(parent, title, plain_name(name) + suffix, f"*{suffix}")
    if not text or text.lower().endswith(suffix):
        return Path(text) if text else None
    # The dialog has asked about the name as it was typed, which is not the one that is written.
    path = Path(text + suffix)
    return path if path.is_dir() or may_write(parent, path) else None


def _agrees(parent: Any, question: str) -> bool:
    answer = QMessageBox.question(parent, "Replace?", question)
    return bool(answer == QMessageBox.StandardButton.Yes)


def may_write(parent: Any, target: Path) -> bool:
    return not target.exists() or _agrees(parent, f"{target.name} exists. Replace it?")


def saved(path: Path, write: Callable[[Path], object], remark: str = "") -> str:
    """Write a small file, and return the words for the status line."""
    try:
        write(path)
    except OSError as error:
        notify(text := f"{path}: {in_plain_words(error)}.", "error")
        return text
    return f"Saved {path.name}.{remark}"


def _selection_of(image: Denoised) -> Selection:
    record, is_one = image.results[0].metadata[RECORD_KEY], len(image.results) == 1
    axis = record.get("channel_axis") if is_one and image.is_whole else None
    return Selection(image.results, "auto" if axis is None else axis)


def _folder_of(results: Selection) -> Path:
    return results.paths[0].parent if results.paths else Path()


def _ask_for_one(parent: Any, results: Selection) -> list[Path]:
    proposal = _folder_of(results) / f"{plain_name(results.title)}.ome.tif"
    text, chosen = QFileDialog.getSaveFileName(
        parent, "Save the result", str(proposal), ";;".join(_FORMATS)
    )
    if not text:
        return []
    target = Path(text if target_suffix(Path(text)) else text + _FORMATS.get(chosen, ".ome.tif"))
    # A Zarr is a folder, which the dialog enters when it is chosen.
    target = next((parent for parent in target.parents[::-1] if is_zarr(parent)), target)
    was_asked = target == Path(text) and target.is_file()
    return [target] if was_asked or may_write(parent, target) else []


def _ask_for_all(parent: Any, every: Sequence[Selection]) -> list[Path]:
    title = f"Save {len(every)} results in this folder"
    if not (folder := QFileDialog.getExistingDirectory(parent, title, str(_folder_of(every[0])))):
        return []
    taken = set[str]()
    targets = [Path(folder, unused(plain_name(each.title), ".ome.tif", taken)) for each in every]
    count = sum(target.exists() for target in targets)
    question = f"{count} of these results exist in that folder. Replace them?"
    return targets if not count or _agrees(parent, question) else []


class Saving:
    """Saves results. A cancel waits for the work to stop, so that the status is true."""

    def __init__(
        self,
        saves: Sequence[Callable[..., Path]],
        *,
        ended: Callable[[str], object],
        warned: Callable[[Advice], object],
        advanced: Callable[[int], object],
    ) -> None:
        self._stop = stop = threading.Event()

        def work(task: Task) -> str:
            names = []
            with suppress(CancelledError):
                for save in saves:
                    names.append(save(progress=task.progress, cancel=stop).name)
            listed = ", ".join(names) if len(names) < 4 else f"{len(names)} results"
            done = f"Saved {listed}." if names else "Nothing was saved."
            return "Stopped. " * (len(names) < len(saves)) + done

        def failed(text: str) -> None:
            ended(text)
            notify(text, "error")

        self._task = Task(work, returned=ended, failed=failed, warned=warned, advanced=advanced)

    def cancel(self, *, quietly: bool = False) -> None:
        self._stop.set()
        if quietly:
            self._task.cancel()


def ask_where(parent: Any, images: Sequence[Denoised]) -> list[Callable[..., Path]]:
    """Ask once: for one result's path, or for the folder of several."""
    every = list(map(_selection_of, images))
    targets = _ask_for_one(parent, every[0]) if len(every) == 1 else _ask_for_all(parent, every)
    sources = (Selection(image.sources) if image.sources else None for image in images)
    return [
        partial(save_result, results, next(sources), target, overwrite=target.exists())
        for results, target in zip(every, targets, strict=False)
    ]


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

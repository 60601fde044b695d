"""Asks for paths, and saves results in the background."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QMessageBox

from ..._base.advice import Advice
from ..._formats.targets import target_suffix
from ..._formats.zarr.reader import is_zarr
from ..._jobs.naming import plain_name, unused
from ..._pipeline.record import RECORD_KEY
from ..._tiling.runner import CancelledError
from ..layers.lineage import Denoised
from ..layers.selection import Selection
from ..messages import in_plain_words, notify
from ..work.background import Task
from ..work.storing import save_result

_FORMATS = {"OME-TIFF (*.ome.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".zarr"}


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


def _saver(image: Denoised, target: Path) -> Callable[..., Path]:
    results, overwrite = _selection_of(image), target.exists()
    sources = Selection(image.sources) if image.sources else None

    def save(**controls: Any) -> Path:
        save_result(results, sources, target, overwrite=overwrite, **controls)
        return target

    return save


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
    return list(map(_saver, images, targets))

"""Asks for paths, and saves results in the background."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QMessageBox

from ..._base.advice import Advice
from ..._formats.targets import target_suffix
from ..._formats.zarr.reader import is_zarr
from ..._jobs.naming import plain_name
from ..._pipeline.record import RECORD_KEY
from ..._tiling.runner import CancelledError
from ..background import Task
from ..links import Denoised
from ..notify import notify
from ..selection import Selection
from ..storing import save_result

_FORMATS = {"OME-TIFF (*.ome.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".zarr"}


def ask_for_path(parent: Any, title: str, name: str, suffix: str) -> Path | None:
    text, _ = QFileDialog.getSaveFileName(parent, title, plain_name(name) + suffix, f"*{suffix}")
    return Path(text if text.lower().endswith(suffix) else text + suffix) if text else None


def _may_replace(parent: Any, target: Path) -> bool:
    answer = QMessageBox.question(parent, "Replace it?", f"{target.name} exists. Replace it?")
    return bool(answer == QMessageBox.StandardButton.Yes)


def _ask_where(parent: Any, image: Denoised) -> Callable[..., Path] | None:
    record, is_one = image.results[0].metadata[RECORD_KEY], len(image.results) == 1
    axis = record.get("channel_axis") if is_one and image.is_whole else None
    results = Selection(image.results, "auto" if axis is None else axis)
    folder = results.paths[0].parent if results.paths else Path()
    name = plain_name(results.names[0]) + ".ome.tif"
    text, chosen = QFileDialog.getSaveFileName(
        parent, "Save the result", str(folder / name), ";;".join(_FORMATS)
    )
    if not text:
        return None
    target = Path(text if target_suffix(Path(text)) else text + _FORMATS.get(chosen, ".ome.tif"))
    # A Zarr is a folder, which the dialog enters when it is chosen.
    target = next((parent for parent in target.parents[::-1] if is_zarr(parent)), target)
    was_asked = target == Path(text) and target.is_file()
    if target.exists() and not was_asked and not _may_replace(parent, target):
        return None
    overwrite, sources = target.exists(), Selection(image.sources) if image.sources else None

    def save(**controls: Any) -> Path:
        save_result(results, sources, target, overwrite=overwrite, **controls)
        return target

    return save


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
            saved = f"Saved {', '.join(names)}." if names else "Nothing was saved."
            return "Stopped. " * (len(names) < len(saves)) + saved

        def failed(text: str) -> None:
            ended(text)
            notify(text, "error")

        self._task = Task(work, returned=ended, failed=failed, warned=warned, advanced=advanced)

    def cancel(self, *, quietly: bool = False) -> None:
        self._stop.set()
        if quietly:
            self._task.cancel()


def ask_where(parent: Any, images: Sequence[Denoised]) -> list[Callable[..., Path]]:
    """Ask for each result's path, until the user declines."""
    return list(filter(None, takewhile(bool, map(partial(_ask_where, parent), images))))

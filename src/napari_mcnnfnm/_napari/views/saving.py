"""Asks for paths, and saves results in the background."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from ..._base.advice import Advice
from ..._formats.targets import target_suffix
from ..._jobs.naming import plain_name
from ..background import Task
from ..links import Link
from ..notify import notify
from ..selection import Selection
from ..storing import save_result

_FORMATS = {"OME-TIFF (*.ome.tif)": ".ome.tif", "OME-Zarr (*.zarr)": ".zarr"}


def ask_for_path(parent: Any, title: str, name: str, suffix: str) -> Path | None:
    text, _ = QFileDialog.getSaveFileName(parent, title, plain_name(name) + suffix, f"*{suffix}")
    return Path(text if text.lower().endswith(suffix) else text + suffix) if text else None


def _ask_where(parent: Any, link: Link) -> Callable[..., Path] | None:
    name = plain_name(link.results[0].name) + ".ome.tif"
    folder = link.selection.paths[0].parent if link.selection.paths else Path()
    text, chosen = QFileDialog.getSaveFileName(
        parent, "Save the result", str(folder / name), ";;".join(_FORMATS)
    )
    if not text:
        return None
    confirmed = target_suffix(Path(text)) is not None  # the dialog asked about this very name
    target = Path(text if confirmed else text + _FORMATS.get(chosen, ".ome.tif"))
    results = Selection(link.results, link.selection.layer_layout.channel_axis)
    in_use = [link.target] if link.target else []

    def save(**controls: Any) -> Path:
        save_result(results, link.selection, target, overwrite=confirmed, in_use=in_use, **controls)
        return target

    return save


def start_saving(
    parent: Any,
    links: Sequence[Link],
    *,
    ended: Callable[[str], object],
    warned: Callable[[Advice], object],
    advanced: Callable[[int], object],
) -> Task | None:
    saves = list(takewhile(bool, map(partial(_ask_where, parent), links)))

    def work(task: Task) -> str:
        paths = [save(progress=task.progress, cancel=task.cancelled) for save in saves if save]
        return f"Saved {', '.join(path.name for path in paths)}."

    def failed(text: str) -> None:
        ended(text)
        notify(text, "error")

    return (
        Task(work, returned=ended, failed=failed, warned=warned, advanced=advanced)
        if saves
        else None
    )

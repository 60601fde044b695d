"""Closes a file once its last layer is removed. On Windows, an open file cannot be moved."""

from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakSet, ref

from .._formats.arrays import close_files
from .internals import unwrapped
from .origins import origin_of

_watched: "WeakSet[Any]" = WeakSet()


def _on_removed(viewer: "ref[Any]", event: Any) -> None:
    def paths_of(layer: Any) -> set[str]:
        return set(origin_of(layer)["paths"]) if hasattr(layer, "multiscale") else set()

    left = getattr(viewer(), "layers", ())
    close_files(map(Path, paths_of(event.value).difference(*map(paths_of, left))))


def close_files_with_their_layers(viewer: Any) -> None:
    if viewer is not None and (viewer := unwrapped(viewer)) not in _watched:
        _watched.add(viewer)
        viewer.layers.events.removed.connect(partial(_on_removed, ref(viewer)))

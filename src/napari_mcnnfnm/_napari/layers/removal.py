"""What must happen when a layer is removed from a viewer, whoever removes it."""

from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakSet, ref

from ..._formats.arrays import close_files
from .origins import origin_of

_watched: "WeakSet[Any]" = WeakSet()


def unwrapped(viewer: Any) -> Any:
    """Return the viewer itself. napari gives each call of a plugin a proxy of its own."""
    return getattr(viewer, "__wrapped__", viewer)


def _use_the_canvas(viewer: "ref[Any]", event: Any) -> None:
    """Make the canvas's OpenGL context current, as napari is about to free the layer's shaders.

    It does so in whichever context drew last. If that was the window's, the next draw can crash.
    """
    from qtpy.QtWidgets import QOpenGLWidget

    window: Any = viewer().window.main_menu.window()  # type: ignore[union-attr]
    if canvas := window.centralWidget().findChild(QOpenGLWidget):
        canvas.makeCurrent()


def _close_files(viewer: "ref[Any]", event: Any) -> None:
    """Close a file once its last layer is gone. On Windows, an open file cannot be moved."""

    def paths_of(layer: Any) -> set[str]:
        return set(origin_of(layer)["paths"]) if hasattr(layer, "multiscale") else set()

    left = getattr(viewer(), "layers", ())
    close_files(map(Path, paths_of(event.value).difference(*map(paths_of, left))))


def watch_removals(viewer: Any) -> None:
    if viewer is not None and (viewer := unwrapped(viewer)) not in _watched:
        _watched.add(viewer)
        viewer.layers.events.removed.connect(partial(_close_files, ref(viewer)))
        if hasattr(viewer, "window"):
            viewer.layers.events.removing.connect(partial(_use_the_canvas, ref(viewer)))

"""Lets the user draw a rectangle, and works on it in the background."""

from collections.abc import Callable
from typing import Any

from ..messages import in_plain_words
from ..work.background import Task
from .chosen import BAD_INPUT


class RegionPicker:
    """Calls `work_for(shapes)` on the GUI thread, and runs the work that it returns."""

    def __init__(
        self,
        viewer: Any,
        name: str,
        work_for: Callable[[Any], Callable[[Task], Any]],
        finished: Callable[[Any], object],
        told: Callable[[str], object],
    ) -> None:
        self._viewer, self._name, self._work_for = viewer, name, work_for
        self._finished, self._told = finished, told
        self.shapes: Any = None
        self._task: Task | None = None

    @property
    def was_deleted(self) -> bool:
        return self.shapes is not None and self.shapes not in self._viewer.layers

    def start(self, layer: Any, mode: str = "add_rectangle") -> None:
        self.shapes = self._viewer.add_shapes(
            name=self._name,
            ndim=2,
            scale=abs(layer.scale[-2:]),
            translate=layer.translate[-2:],
            units=layer.units[-2:],
            face_color="transparent",
            edge_color="yellow",
        )
        self.shapes.events.data.connect(self._drawn)
        self.shapes.mode = mode

    def stop(self) -> None:
        shapes, self.shapes = self.shapes, None
        if self._task:
            self._task.cancel()
        if shapes is not None and shapes in self._viewer.layers:
            self._viewer.layers.remove(shapes)

    def _drawn(self, event: Any) -> None:
        if not str(event.action).endswith("ing"):
            self.refresh()

    def refresh(self) -> None:
        if self.shapes is None or not self.shapes.data:
            return
        try:
            work = self._work_for(self.shapes)
        except BAD_INPUT as error:
            self._told(in_plain_words(error))
            return
        if self._task:
            self._task.cancel()
        self._task = Task(work, returned=self._finished, failed=self._told)

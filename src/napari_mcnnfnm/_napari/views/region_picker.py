"""Lets the user draw a rectangle, and works on it in the background."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..messages import errors_to
from ..work.background import Task


@dataclass(eq=False)
class RegionPicker:
    """Calls `work_for(shapes)` on the GUI thread, and runs the work that it returns."""

    viewer: Any
    name: str
    work_for: Callable[[Any], Callable[[Task], Any]]
    finished: Callable[[Any], object]
    told: Callable[[str], object]
    shapes: Any = None
    _task: Task | None = None

    @property
    def was_deleted(self) -> bool:
        return self.shapes is not None and self.shapes not in self.viewer.layers

    def start(self, layer: Any, mode: str = "add_rectangle") -> None:
        self.shapes = self.viewer.add_shapes(
            name=self.name,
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
        if shapes is not None and shapes in self.viewer.layers:
            self.viewer.layers.remove(shapes)

    def _drawn(self, event: Any) -> None:
        if not str(event.action).endswith("ing"):
            self.refresh()

    def refresh(self) -> None:
        if self.shapes is not None and self.shapes.data:
            with errors_to(self.told):
                work = self.work_for(self.shapes)
                if self._task:
                    self._task.cancel()
                self._task = Task(work, returned=self.finished, failed=self.told)

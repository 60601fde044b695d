"""Lets the user draw a rectangle, and measures the noise in it."""

from collections.abc import Callable
from typing import Any

from ..._noise.model import NoiseModel
from ..background import Task
from ..region import noise_in, region_of
from ..request import Request
from ..words import in_plain_words


class RegionPicker:
    def __init__(
        self,
        viewer: Any,
        request: Callable[[], Request],
        assumed: Callable[[], str],
        found: Callable[[NoiseModel], object],
        told: Callable[[str], object],
    ) -> None:
        self._viewer, self._request, self._assumed = viewer, request, assumed
        self._found, self._told = found, told
        self.shapes: Any = None
        self._task: Task | None = None

    def start(self, layer: Any) -> None:
        self.shapes = self._viewer.add_shapes(
            name="noise region",
            ndim=2,
            scale=abs(layer.scale[-2:]),
            units=layer.units[-2:],
            face_color="transparent",
            edge_color="yellow",
        )
        self.shapes.events.data.connect(self._measure)
        self.shapes.mode = "add_rectangle"
        self._told("Draw a rectangle on plain background, or on a smooth part.")

    def stop(self) -> None:
        shapes, self.shapes = self.shapes, None
        if self._task:
            self._task.cancel()
        if shapes is not None and shapes in self._viewer.layers:
            self._viewer.layers.remove(shapes)

    def _measure(self, event: Any) -> None:
        if str(event.action).endswith("ing") or self.shapes is None or not self.shapes.data:
            return
        try:
            request, assumed = self._request(), self._assumed()
            region = region_of(self._viewer, self.shapes, request.layers[0], request.selection())
        except (OSError, TypeError, ValueError) as error:
            self._told(in_plain_words(error))
            return
        if self._task:
            self._task.cancel()
        self._task = Task(
            lambda task: noise_in(region, assumed), returned=self._found, failed=self._told
        )

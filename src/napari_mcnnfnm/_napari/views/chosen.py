"""The layers that are chosen in the widget, and what its controls ask of them."""

from dataclasses import replace
from typing import Any

from ..._base.advice import no_warnings
from ..layers.grouping import images_in
from ..layers.lineage import Lineage
from ..layers.selection import Selection
from ..layers.viewport import current_plane
from ..messages import BAD_INPUT
from ..settings.request import Request
from ..settings.state import CHANNELS, State


class Chosen:
    def __init__(self, viewer: Any, state: State) -> None:
        self._viewer, self.state = viewer, state
        self.layers: list[Any] = []

    def images(self) -> list[tuple[Any, ...]]:
        return images_in(self.layers, self.state.several == CHANNELS)

    def shown_image(self) -> tuple[Any, ...]:
        """Return the image to preview, which in a batch is the top one that is visible."""
        images = self.images()
        return next((image for image in images[::-1] if image and image[0].visible), images[-1])

    def selection(self) -> Selection | None:
        try:
            with no_warnings():
                return Selection(self.shown_image(), self.state.axis)
        except BAD_INPUT:
            return None

    def axes(self) -> tuple[list[tuple[str, int]], list[tuple[str, int]]]:
        """Return the axes of planes, and all axes. They are numbered from the end, as in napari."""
        if (selection := self.selection()) is None:
            return [], []
        names = selection.axis_names
        every = [(name or str(k), k) for k, name in enumerate(names, -len(names))]
        return [every[k] for k in selection.layer_layout.stack_axes], every

    def request(self, layers: tuple[Any, ...]) -> Request:
        state = self.state
        images = Lineage.of(self._viewer).images()
        options, sigma = state.options(images), state.given_sigma(images)
        request = Request(layers, options, state.axis, sigma_code=sigma.code)
        with no_warnings():
            layout = request.selection().layer_layout
        if state.planes == "all":
            return replace(request, has_planes=bool(layout.stack))
        plane = current_plane(self._viewer, layers[0], layout, "The current plane")
        return replace(request, plane=plane or None)

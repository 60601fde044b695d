"""Shows sources and their results side by side in napari's grid. It needs no Qt."""

from collections.abc import Sequence
from typing import Any

from .lineage import Lineage


class Comparison:
    """Moves the layers until `undo`, because the grid groups them by their place in the list."""

    def __init__(self, viewer: Any, sources: Sequence[Any], results: Sequence[Any]) -> None:
        self._viewer, grid, camera = viewer, viewer.canvas.grid, viewer.scene.camera
        self._before = {layer: layer.visible for layer in viewer.layers}
        self._grid = grid.enabled, grid.shape, grid.stride
        self._camera = camera.center, camera.zoom
        self._order([*sources, *results])
        for layer in viewer.layers:
            layer.visible = layer in (*sources, *results)
        grid.shape, grid.stride, grid.enabled = (1, 2), len(sources), True

    def _order(self, first: Sequence[Any]) -> None:
        layers = self._viewer.layers
        with Lineage.of(self._viewer).keeping_selection():
            for place, layer in enumerate([wanted for wanted in first if wanted in layers]):
                if layers.index(layer) != place:
                    layers.move(layers.index(layer), place)

    def undo(self) -> None:
        grid, camera = self._viewer.canvas.grid, self._viewer.scene.camera
        grid.enabled, grid.shape, grid.stride = self._grid
        self._order(list(self._before))
        for layer, visible in self._before.items():
            layer.visible = visible
        camera.center, camera.zoom = self._camera

"""A finished run beside its source: before or after, and the noise that was removed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils import notifications

from .background import Task
from .preview import keeping_selection, removed_layer_data
from .run import show_through
from .selection import Selection


class Comparison:
    def __init__(
        self, viewer: Any, sources: Sequence[Any], selection: Selection, results: Sequence[Any]
    ) -> None:
        self._viewer, self._selection = viewer, selection
        self.sources, self.results = list(sources), list(results)
        self.removed: list[Any] = []
        self._task: Task | None = None

    @property
    def is_whole(self) -> bool:
        return all(layer in self._viewer.layers for layer in self.sources + self.results)

    @property
    def in_memory(self) -> bool:
        return not self.results[0].multiscale

    def show_original(self, original: bool) -> None:
        for layer in self.results + self.removed:
            layer.visible = not original
        for layer in self.sources:
            layer.visible = original or not show_through(self.sources)

    def show_removed(self, shown: bool) -> None:
        if self._task:
            self._task.cancel()
        old, self.removed = self.removed, []
        with keeping_selection(self._viewer):
            for layer in old:
                if layer in self._viewer.layers:
                    self._viewer.layers.remove(layer)
        if shown:
            afters = [layer.data for layer in self.results]
            self._task = Task(
                lambda task: self._differences(afters),
                returned=self._add,
                failed=notifications.show_error,
            )

    def _differences(self, afters: list[Any]) -> list[Any]:
        selection = self._selection
        whole = np.asanyarray(
            selection.image.data[(slice(None),) * len(selection.image.layout.shape)]
        )
        pairs = enumerate(zip(selection.per_layer(whole), afters, strict=True))
        found = (
            removed_layer_data(*pair, selection.state(k, "removed noise")) for k, pair in pairs
        )
        return [Image(data, **state) for data, state in found]

    def _add(self, layers: list[Any]) -> None:
        self.removed = layers
        with keeping_selection(self._viewer):
            for layer in layers:
                self._viewer.add_layer(layer)

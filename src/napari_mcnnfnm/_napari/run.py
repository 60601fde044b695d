"""One full run in a viewer: its progress bar, its notifications and its new layers."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils import notifications, progress

from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .background import Task
from .layers import result_layers
from .selection import Selection


def show_through(layers: Sequence[Any]) -> bool:
    """Whether copies on top would show mixed with these layers, and not in their place."""
    covering = ("translucent", "opaque")
    return any(each.opacity < 1 or not each.blending.startswith(covering) for each in layers)


def _abandon(reference: "weakref.ref[Run]", *_: object) -> None:
    if run := reference():
        run.cancel(quietly=True)


class Run:
    """`ended` gets the new layers and the plan, or no layers and None."""

    def __init__(
        self,
        viewer: Any,
        layers: Sequence[Any],
        selection: Selection,
        options: Options,
        target: Path | None = None,
        ended: Callable[[list[Any], Plan | None], object] = lambda layers, plan: None,
        advanced: Callable[[int], object] = lambda percent: None,
    ) -> None:
        self._viewer, self._layers, self._ended = viewer, list(layers), ended
        self._bar = progress(total=100, desc="Denoising")

        def work(task: Task) -> tuple[list[Any], Plan]:
            return result_layers(
                selection, replace(options, progress=task.progress), target, task.cancelled
            )

        def advance(percent: int) -> None:
            advanced(percent)
            self._bar.update(percent - self._bar.n)  # last, as it lets Qt handle other events

        self._task = Task(
            work,
            returned=lambda outcome: self._add(*outcome),
            failed=self._fail,
            warned=notifications.show_warning,
            advanced=advance,
        )
        viewer.layers.events.removed.connect(self._on_removed)
        if hasattr(viewer, "window"):  # whose own close button leaves the layers in place
            viewer.window.main_menu.destroyed.connect(partial(_abandon, weakref.ref(self)))

    def cancel(self, *, quietly: bool = False) -> None:
        """`quietly` leaves out `ended`, whose widgets may be gone."""
        if quietly:
            self._ended = lambda layers, plan: None
        if not self._task.cancelled.is_set():
            self._end([], None)

    def _end(self, layers: list[Any], plan: Plan | None) -> None:
        self._task.cancel()
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        with suppress(RuntimeError):  # the window that showed it is gone
            self._bar.close()
        self._ended(layers, plan)

    def _on_removed(self, event: Any) -> None:
        """Closing a viewer removes its layers, so that ends here too."""
        if any(event.value is layer for layer in self._layers):
            self.cancel()

    def _fail(self, text: str) -> None:
        self._end([], None)
        notifications.show_error(text)

    def _add(self, layers: list[Any], plan: Plan) -> None:
        try:
            for source, layer in zip(self._layers, layers, strict=True):
                self._viewer.add_layer(layer)
                if show_through(self._layers):
                    source.visible = False
        finally:
            self._end(layers, plan)

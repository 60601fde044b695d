"""The layers that are chosen in the widget: what they are taken for, and what is asked of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..._base.advice import no_warnings
from ..._pipeline.record import RECORD_KEY
from ..layers.grouping import images_in
from ..layers.lineage import Lineage
from ..layers.selection import Selection
from ..layers.viewport import current_plane
from ..messages import BAD_INPUT, errors_to, in_plain_words
from ..settings.request import Request, how_it_was_made, what_it_is, what_its_planes_are
from ..settings.state import CHANNELS, State
from ..work.run import Task
from .panel import Panel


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


class Overview:
    def __init__(
        self, widget: object, panel: Panel, chosen: Chosen, say: Callable[[str], object]
    ) -> None:
        self._panel, self._chosen = panel, chosen
        self._widget = widget  # Without this, it could be collected before a task comes back to it.
        self._task: Task | None = None
        self._asked: object = None
        self._say = say
        panel.reset.changed.connect(chosen.state.reset)
        panel.again.changed.connect(self._use_again)

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        self._asked = None

    def update(self) -> None:
        panel, chosen = self._panel, self._chosen
        panel.made.value = how_it_was_made(record) if (record := self._record()) else ""
        panel.earlier.setVisible(bool(record))
        panel.summary.native.setVisible(bool(chosen.layers))
        try:
            with no_warnings():
                request = chosen.request(chosen.shown_image())
                selection, changes = request.selection(), request.changes
        except BAD_INPUT as error:
            self.stop()
            panel.summary.value = in_plain_words(error)
            panel.reset.enabled = True
            return
        options, count = request.options, len(chosen.images())
        asked = request.image_key, options.along, options.keep_timing, options.per_plane
        if asked != self._asked:
            self.stop()
            self._asked = asked
            panel.controls.show_treatment("")
            is_open = options.along is not None and options.keep_timing is None
            if is_open and selection.image.layout.plane_count > 1:
                self._task = Task(
                    lambda task: what_its_planes_are(selection, options),
                    returned=panel.controls.show_treatment,
                    failed=partial(setattr, panel.summary, "value"),
                )
        text = f"{count} images. This one: " * (count > 1) + what_it_is(selection)
        panel.summary.value = text + f" Changed: {', '.join(changes)}." * bool(changes)
        panel.reset.enabled = bool(changes)

    def _record(self) -> Any:
        records = (layer.metadata.get(RECORD_KEY) for layer in self._chosen.layers)
        return next(filter(None, records), None)

    def _use_again(self) -> None:
        with errors_to(self._say):
            self._chosen.state.adopt(record := self._record())
            maps = " The record holds no maps, so give their file as the Noise level."
            said = "These settings are set. Now select the next image."
            self._say(said + maps * ("noise_maps" in record))

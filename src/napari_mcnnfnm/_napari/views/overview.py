"""Says before a run what the chosen image is taken for, and with which settings it is treated."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..._base.advice import no_warnings
from ..._pipeline.record import RECORD_KEY
from ..messages import BAD_INPUT, errors_to, in_plain_words
from ..settings.summary import how_it_was_made, what_it_is, what_its_planes_are
from ..work.background import Task
from .chosen import Chosen
from .panel import Panel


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

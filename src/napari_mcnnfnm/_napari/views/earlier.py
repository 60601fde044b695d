"""Shows the settings with which a chosen result was made, and offers to use them again."""

from collections.abc import Callable
from typing import Any

from ..._pipeline.record import RECORD_KEY
from ..settings.state import State
from ..settings.summary import how_it_was_made
from .chosen import Chosen
from .panel import Panel


class Earlier:
    def __init__(
        self, panel: Panel, chosen: Chosen, state: State, say: Callable[[str], object]
    ) -> None:
        self._panel, self._chosen, self._state, self._say = panel, chosen, state, say
        panel.again.changed.connect(self._use_again)

    def _record(self) -> Any:
        records = (layer.metadata.get(RECORD_KEY) for layer in self._chosen.layers)
        return next(filter(None, records), None)

    def update(self) -> None:
        record = self._record()
        self._panel.made.value = how_it_was_made(record) if record else ""
        self._panel.earlier.setVisible(bool(record))

    def _use_again(self) -> None:
        record = self._record()
        try:
            self._state.adopt(record)
        except ValueError as error:
            self._say(str(error))
            return
        maps = " The record holds no maps, so give their file as the Noise level."
        self._say(
            "These settings are set. Now select the next image." + maps * ("noise_maps" in record)
        )

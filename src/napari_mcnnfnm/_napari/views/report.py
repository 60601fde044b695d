"""What the widget tells: its status, its warnings and the noise that was found."""

import html
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any

from ..._base.advice import Advice, Offer, no_warnings
from ..._noise.model import NoiseModel
from ..._pipeline.plan import Plan
from ..links import denoised_already
from ..notify import notify
from ..summary import what_its_noise_is
from ..viewport import pixels_per_dot
from ..words import in_plain_words, label_of
from .chosen import BAD_INPUT, Chosen
from .notes import Note
from .panel import Panel
from .plot import colours_of

_MOST_LINES = 6
_ZOOMED_OUT = 1.5  # This is in image pixels per screen pixel.


def _first_lines(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], "..."]


class Status(Enum):
    """What kind of text the status line shows."""

    HINT = auto()  # It only says what to do next, and any other hint may replace it.
    RUNNING = auto()
    NEWS = auto()


class Report:
    def __init__(self, panel: Panel, chosen: Chosen, take: Callable[[Offer], object]) -> None:
        self._panel, self._chosen, self._take = panel, chosen, take
        self.warnings: list[Advice] = []
        self.noise: NoiseModel | None = None
        self.status = Status.HINT

    def say(self, text: str, status: Status = Status.NEWS) -> None:
        self._panel.status.value, self.status = text, status if text else Status.HINT

    def warn(self, advice: Advice) -> None:
        self.warnings.append(advice)
        self.show_notes()
        notify(in_plain_words(advice), "warning")

    def show_notes(self, *more: Note) -> None:
        notes: list[Note] = []
        for advice in dict.fromkeys(
            filter(None, [Advice(denoised_already(self._chosen.layers)), *self.warnings])
        ):
            buttons = [(label_of(offer), partial(self._take, offer)) for offer in advice.offers]
            notes.append((in_plain_words(advice), buttons))
        self._panel.notes.show_notes([*notes, *more])

    def zoom_note(self, viewer: Any) -> list[Note]:
        def shrunk() -> float:
            with no_warnings():
                request = self._chosen.request(self._chosen.shown_image())
                layout = request.selection().layer_layout
            return pixels_per_dot(viewer, request.layers[0], layout)

        def zoom() -> None:
            viewer.scene.camera.zoom *= shrunk()

        text = "Zoomed out this far, the preview can show little change."
        try:
            return [(text, [("Zoom to full size", zoom)])] * (shrunk() > _ZOOMED_OUT)
        except BAD_INPUT:  # The controls have changed, and the next preview says so.
            return []

    def show_noise(self, notes: Sequence[str], plan: Plan, measured: NoiseModel) -> None:
        is_speckle = plan.options.noise == "speckle"
        unit = " counts" if plan.image.dtype.kind != "f" and not is_speckle else ""
        lines = what_its_noise_is(plan.findings.noise, plan.image.channel_names, unit)
        lines = [*_first_lines(lines), *plan.findings.noise_remarks]
        self._show(" ".join(notes), lines, plan.describe_noise(), plan.noise, measured)
        if is_speckle:  # A model of logarithms fits no image's values, so it cannot be saved.
            self.noise, self._panel.save.enabled = None, False

    def show_noise_of_a_region(self, model: NoiseModel) -> None:
        lines = _first_lines(what_its_noise_is(model._noise, ()))
        self._show("The noise is that of the region.", lines, str(model), model, model)

    def _show(
        self, status: str, lines: list[str], formulas: str, used: NoiseModel, measured: NoiseModel
    ) -> None:
        panel, self.noise = self._panel, used
        self.say(status)
        panel.noise.value = "\n".join(lines)
        # A tooltip is always rich text here, so the channels' names are escaped.
        shown = (html.escape(line) for line in _first_lines(formulas.splitlines()))
        panel.noise.tooltip = f"<qt>{'<br>'.join(shown)}</qt>"
        panel.noise.native.show()
        panel.save.enabled = True
        panel.plot.show_noise(used, measured, colours_of(self._chosen.shown_image()))

    def forget_noise(self) -> None:
        self.noise = None
        self._panel.plot.hide()
        self._panel.noise.native.hide()

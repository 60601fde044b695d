"""What the widget tells: its status, its warnings and the noise that was found."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..._base.advice import Advice, Offer, warnings_to
from ..._noise.model import NoiseModel
from ..._pipeline.plan import Plan
from ..links import denoised_already
from ..notify import notify
from ..viewport import pixels_per_dot
from ..words import in_plain_words, label_of
from .chosen import BAD_INPUT, Chosen, unsaid
from .notes import Note
from .panel import Panel
from .plot import colours_of

_MOST_LINES = 6
_ZOOMED_OUT = 1.5  # pixels per dot of the screen


class Report:
    def __init__(self, panel: Panel, chosen: Chosen, take: Callable[[Offer], object]) -> None:
        self._panel, self._chosen, self._take = panel, chosen, take
        self.warnings: list[Advice] = []
        self.noise: NoiseModel | None = None

    def say(self, text: str) -> None:
        self._panel.status.value = text

    def warn(self, advice: Advice) -> None:
        self.warnings.append(advice)
        self.show_notes()
        notify(in_plain_words(advice), "warning")

    def show_notes(self, *more: Note) -> None:
        notes: list[Note] = []
        for advice in dict.fromkeys(
            filter(None, [Advice(denoised_already(self._chosen.layers)), *self.warnings])
        ):
            buttons = [(label_of(each), partial(self._take, each)) for each in advice.offers]
            notes.append((in_plain_words(advice), buttons))
        self._panel.notes.show_notes([*notes, *more])

    def zoom_note(self, viewer: Any) -> list[Note]:
        def shrunk() -> float:
            with warnings_to(unsaid):
                request = self._chosen.request(self._chosen.shown_image())
                layout = request.selection().layer_layout
            return pixels_per_dot(viewer, request.layers[0], layout)

        def zoom() -> None:
            viewer.scene.camera.zoom *= shrunk()

        text = "Zoomed out this far, the preview can show little change."
        try:
            return [(text, [("Zoom to full size", zoom)])] * (shrunk() > _ZOOMED_OUT)
        except BAD_INPUT:  # the controls have changed, and the next preview says so
            return []

    def show_noise(self, notes: Sequence[str], plan: Plan, measured: NoiseModel) -> None:
        self.show_model(" ".join(notes), plan.noise_in_words, plan.noise, measured)
        if plan.options.noise == "speckle":  # a model of logarithms fits no image's values
            self.noise, self._panel.save.enabled = None, False

    def show_model(self, status: str, words: str, used: NoiseModel, measured: NoiseModel) -> None:
        panel, lines = self._panel, words.splitlines()
        self.noise, panel.status.value = used, status
        panel.noise.value = "\n".join(lines[:_MOST_LINES] + ["..."] * (len(lines) > _MOST_LINES))
        panel.noise.native.show()
        panel.save.enabled = True
        panel.plot.show_noise(used, measured, colours_of(self._chosen.shown_image()))

    def forget_noise(self) -> None:
        self.noise = None
        self._panel.plot.hide()
        self._panel.noise.native.hide()

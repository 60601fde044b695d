"""What the widget tells: its status, its warnings and the noise that was found."""

import html
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any

from ..._assessment.figures import draw_noise, has_dots
from ..._assessment.trial import Trial
from ..._base.advice import Advice, Offer, no_warnings
from ..._noise.model import NoiseModel
from ..._noise.parts import Noise, describe, in_everyday_words
from ..layers.lineage import Lineage, denoised_already
from ..layers.viewport import pixels_per_dot
from ..messages import BAD_INPUT, in_plain_words, notify
from .chosen import Chosen
from .layout import Note, breakable, note_of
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
    def __init__(
        self, panel: Panel, chosen: Chosen, lineage: Lineage, take: Callable[[Offer], object]
    ) -> None:
        self._panel, self._chosen, self._lineage, self._take = panel, chosen, lineage, take
        self.warnings: list[Advice] = []
        self.noise: NoiseModel | None = None
        self.noise_of = ""  # In a batch, this names the image whose noise is shown.
        self.status, self.is_previewing = Status.HINT, False
        panel.checks.take = take
        panel.checks.picked.connect(self.show_notes)

    def say(self, text: str, status: Status = Status.NEWS) -> None:
        self._panel.status.value, self.status = breakable(text), status if text else Status.HINT

    def warn(self, advice: Advice) -> None:
        self.warnings.append(advice)
        self.show_notes()
        notify(in_plain_words(advice), "warning")

    def show_notes(self, *more: Note) -> None:
        """Show the warnings, and the checks of the chosen images' results."""
        panel, layers = self._panel, self._chosen.layers
        # A preview has other settings than the results, so their checks would mislead.
        links = [] if self.is_previewing else self._lineage.latest(layers)
        rows = [link.row for link in links if link.row]
        warnings = [Advice(denoised_already(layers)), *self.warnings]
        if len(rows) > 1:  # Each image's own warnings are found under its row.
            in_rows = tuple({each for row in rows if row.outcome for each in row.outcome.warnings})
            warnings = [each for each in warnings if not each.endswith(in_rows)]
        notes = (note_of(each, self._take) for each in dict.fromkeys(filter(None, warnings)))
        panel.notes.show_notes([*notes, *more])
        panel.checks.show_rows(rows, warnings)
        panel.save_report.enabled = bool(rows)
        if (row := panel.checks.current) and row.outcome and self._chosen.state.region is None:
            self.show_noise_of(row.outcome, row.name * (len(rows) > 1))
        panel.save.enabled = self.noise is not None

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
            return [Note(text, [("Zoom to full size", zoom)])] * (shrunk() > _ZOOMED_OUT)
        except BAD_INPUT:  # The controls have changed, and the next preview says so.
            return []

    def show_noise_of(self, outcome: Trial, name: str = "") -> None:
        unit, remarks = " counts" * outcome.counts_are_whole, outcome.noise_remarks
        remarks += (f"This is the noise of {name}.",) * bool(name)
        self.show_noise(outcome.noise, outcome.measured, outcome.channel_names, unit, *remarks)
        # The model of speckle is one of logarithms, and cannot be saved.
        self.noise, self.noise_of = None if outcome.options.noise == "speckle" else self.noise, name

    def show_noise(
        self, used: Noise, measured: Noise, names: Sequence[str] = (), unit: str = "", *remarks: str
    ) -> None:
        panel, self.noise, self.noise_of = self._panel, NoiseModel._of(used), ""
        lines = _first_lines(in_everyday_words(used, names, unit))
        panel.noise.value = "\n".join([*lines, *remarks])
        # A tooltip is always rich text here, so the channels' names are escaped.
        formulas = map(html.escape, _first_lines(describe(used, names).splitlines()))
        panel.noise.tooltip = f"<qt>{'<br>'.join(formulas)}</qt>"
        panel.noise.native.show()
        colours = colours_of(self._chosen.shown_image())
        draw = partial(draw_noise, used=used, measured=measured, colours=colours)
        panel.plot.set(draw if has_dots(measured) else None)

    def forget_noise(self) -> None:
        self.noise = None
        self._panel.plot.set(None)
        self._panel.noise.native.hide()

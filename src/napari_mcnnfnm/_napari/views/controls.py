"""The inputs of both widgets. Each shows one field of the `State`, and changes it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSlider, LineEdit, SpinBox
from qtpy.QtWidgets import QComboBox, QLabel

from ..._pipeline.options import CHOICES, NOISE_KINDS, SWITCHES
from ..._pipeline.presets import PAPER_SETTINGS, PRESETS
from ..._pipeline.settings import WHOLE_RANGES
from ..messages import TAKEN_AS
from ..settings.state import BATCH, CHANNELS, DTYPES, MOST_STRENGTH, PAPER, State
from .layout import form

_LABEL_WIDTH, _MOST_AXES = 100, 6
# Each control that is not one of the `CHOICES` has a label and a tooltip.
_TEXTS = {
    "several": (
        "They are",
        "Channels are denoised together. In a batch, each layer is on its own.",
    ),
    "strength": (
        "Strength",
        "1 removes the noise that was found. "
        "Lower keeps more grain and detail, higher smooths more.",
    ),
    "strengths": (
        "Strengths",
        "One strength for each channel, such as 1, 0.5, 0, in place of the slider's.\n"
        "A channel with 0 stays as it is.",
    ),
    "preset": (
        "Preset",
        "fast, balanced and best trade time for quality. The paper's presets are far slower.",
    ),
    "planes": ("Planes", "Denoise every plane of the stack, or only the one on screen."),
    "channel_axis": (
        "Channel axis",
        "The axis of a single layer that holds its channels. -1 is the last.",
    ),
    "dtype": (
        "Output type",
        "Nothing is rescaled. Choose float32 to measure intensities of only a few counts.",
    ),
    "sigma": (
        "Noise level",
        "Empty measures the noise. Or give its standard deviation in the image's units,\n"
        "once or per channel (30, 10, 50), the path of a saved noise model,\n"
        "or the path or the layer's name of an image with each pixel's standard deviation.",
    ),
}


def _named(name: str) -> dict[str, Any]:
    if name in CHOICES:
        texts = CHOICES[name].metadata
        return {"label": texts["label"], "name": name, "tooltip": f"{texts['help'].capitalize()}."}
    label, tooltip = (_TEXTS | PAPER)[name]
    return {"label": label, "name": name, "tooltip": tooltip}


def _choice(name: str, choices: Any) -> Any:
    return ComboBox(choices=choices, **_named(name))


def _paper_box(name: str) -> Any:
    if name in WHOLE_RANGES:
        least, most = WHOLE_RANGES[name]
        return SpinBox(min=least, max=most, value=least, **_named(name))
    if name == "noise_update":
        return _choice(name, ["remaining", "removed"])
    return LineEdit(**_named(name))


class Controls:
    def __init__(self, state: State) -> None:
        self.state, self._is_showing = state, False
        self._names: dict[int, str] = {}
        self.several = _choice("several", [CHANNELS, BATCH])
        self.strength = FloatSlider(min=0, max=MOST_STRENGTH, step=0.05, **_named("strength"))
        self.strengths, self.sigma = LineEdit(**_named("strengths")), LineEdit(**_named("sigma"))
        self.strengths.native.setPlaceholderText("one per channel")
        self.preset, self.dtype = _choice("preset", list(PRESETS)), _choice("dtype", DTYPES)
        self.planes = _choice("planes", ["all", "current"])
        self.along = _choice("along", lambda _: state.along_choices)
        timings = [(words, str(value).lower()) for value, words in TAKEN_AS.items()]
        self.keep_timing = _choice("keep_timing", timings)
        self.noise = _choice("noise", NOISE_KINDS)
        cases = [("if they differ", "none"), ("always", "true"), ("never", "false")]
        self.per_plane = _choice("per_plane", cases)
        self.channel_axis = _choice("channel_axis", lambda _: self._axis_choices())
        self.switches = {name: CheckBox(**_named(name)) for name in SWITCHES}
        self.paper = {name: _paper_box(name) for name in PAPER}
        self.main = form(self.several, self.keep_timing, self.strength)
        of_planes = self.planes, self.along, self.per_plane
        rest = *self.switches.values(), self.noise, self.sigma, self.channel_axis, self.dtype
        self.more = form(self.preset, self.strengths, *of_planes, *rest)
        self.paper_form = form(*self.paper.values())
        self._fields = [*self.main, *self.more]
        self._show()
        for box in (*self._fields, *self.paper.values()):
            box.changed.connect(partial(self._edited, box))
        state.events.connect(self._show, max_args=0)

    def _edited(self, box: Any, *_: object) -> None:
        if self._is_showing:
            return
        if box.name in self.paper:
            self.state.paper = {**self.state.paper, box.name: box.value}
        else:
            setattr(self.state, box.name, box.value)

    def _show(self) -> None:
        state, self._is_showing = self.state, True
        try:
            shown = map(self.along.native.itemText, range(self.along.native.count()))
            if [text for text, _ in state.along_choices] != list(shown):
                self.along.reset_choices()
            values = {box: getattr(state, box.name) for box in self._fields}
            values |= {box: state.paper[name] for name, box in self.paper.items()}
            values[self.along] = state.valid_along
            for box, value in values.items():
                if box.value != value and value in getattr(box, "choices", [value]):
                    box.value = value
        finally:
            self._is_showing = False
        self.paper_form.enabled = state.preset in PAPER_SETTINGS
        self.strength.enabled = not state.strengths.strip()
        self.per_plane.visible = state.has_planes
        self.sigma.enabled = state.region is None
        source = "of the earlier result" if state.recorded else "measured"
        self.sigma.native.setPlaceholderText("of the region" if state.region else source)
        self.planes.visible, self.along.visible = bool(state.axes), state.has_planes
        self.keep_timing.visible = state.has_planes and state.along != "none"

    def _axis_choices(self) -> list[tuple[str, str]]:
        names = ((k, self._names.get(k, str(k))) for k in range(-_MOST_AXES, 0))
        axes = [(name if name == str(k) else f"{k} ({name})", str(k)) for k, name in names]
        return [("auto", "auto"), ("none", "none"), *axes]

    def show_treatment(self, text: str) -> None:
        """Say in the choice "auto" what it has made of this image's planes."""
        self.keep_timing.native.setItemText(0, f"{text} (auto)" if text else "auto")

    def name_axes(self, every: Sequence[tuple[str, int]]) -> None:
        """Show these names beside the numbers of the axes that could hold channels."""
        if (names := {k: name for name, k in every}) != self._names and names:
            self._names = names
            with self.channel_axis.changed.blocked():
                self.channel_axis.reset_choices()
                self.channel_axis.value = self.state.channel_axis

    def align_labels(self, *others: Any) -> None:
        """Give all labels one width. magicgui aligns only those that are visible at the time."""
        for each in (self.main, self.more, self.paper_form, *others):
            for label in each.native.findChildren(QLabel):
                label.setMinimumWidth(_LABEL_WIDTH)
            for box in each.native.findChildren(
                QComboBox
            ):  # A long choice must not widen the dock.
                box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)

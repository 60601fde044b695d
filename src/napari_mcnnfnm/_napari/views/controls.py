"""The widget's inputs, and what they mean."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import combinations
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSlider, LineEdit, SpinBox
from qtpy.QtWidgets import QLabel

from ..._base.advice import Offer
from ..._noise.model import NoiseModel
from ..._pipeline.choices import CHOICES, NOISE_KINDS, SWITCHES
from ..._pipeline.options import Options
from ..._pipeline.presets import PAPER_SETTINGS, PRESETS
from ..._pipeline.settings import WHOLE_RANGES, Settings
from ..noise_text import Sigma, is_a_path, number, sigma_of
from ..words import TAKEN_AS

CHANNELS, BATCH = "channels of one image", "a batch of images"

_LABEL_WIDTH, _MOST_AXES = 100, 6
_OF_AN_IMAGE = "channel_axis", "along", "keep_timing", "noise", "per_plane", "sigma"
_PAPER = {
    "patch_size": ("Patch size", "The side of the squares that are compared, in pixels."),
    "patch_step": ("Patch step", "The distance between the patches that start a group."),
    "search_radius": ("Search radius", "How far away similar patches are sought, in pixels."),
    "group_size": ("Group size", "How many similar patches are denoised together."),
    "group_size_drop": ("Group drop", "How many fewer patches each new search takes."),
    "passes": ("Passes", "How often the image is filtered."),
    "rematch_every": ("Search every", "How many passes share one search for similar patches."),
    "feedback": ("Feedback", "The share of removed noise that is put back before each pass."),
    "lam": ("Lambda", "How strongly weak detail is shrunk."),
    "alpha": ("Alpha", "How much strong detail is spared."),
    "rho": ("Rho", "The solver's first penalty."),
    "mu": ("Mu", "The factor by which that penalty grows at each step."),
    "mu_drop": ("Mu drop", "How much that factor falls with each new search."),
    "admm_steps": ("Solver steps", "The most steps that the solver takes for a group."),
    "tolerance": (
        "Tolerance",
        "Stops the solver once it changes less than this. Empty never stops early.",
    ),
    "noise_update": (
        "Noise update",
        "Whether later passes filter for the noise that remains, or for what was removed.",
    ),
}


def form(*widgets: Any) -> Any:
    container = Container(widgets=widgets)
    container.margins = (0, 0, 0, 0)
    return container


def _named(name: str) -> dict[str, Any]:
    texts = CHOICES[name].metadata
    return {"label": texts["label"], "name": name, "tooltip": f"{texts['help'].capitalize()}."}


class Controls:
    """The inputs. Decimals are typed as text, as a spin box would round 0.004 and refuse 15000."""

    def __init__(self) -> None:
        self.preset = ComboBox(
            label="Preset",
            name="preset",
            choices=list(PRESETS),
            value="balanced",
            tooltip="fast, balanced and best trade time for quality. "
            "The paper's presets are far slower.",
        )
        self.strength = FloatSlider(
            label="Strength",
            name="strength",
            value=1.0,
            min=0,
            max=3,
            step=0.05,
            tooltip="1 removes the noise that was found. "
            "Lower keeps more grain and detail, higher smooths more.",
        )
        self.planes = ComboBox(
            label="Planes",
            name="planes",
            choices=["all", "current"],
            tooltip="Denoise every plane of the stack, or only the one on screen.",
        )
        self.several = ComboBox(
            label="They are",
            name="several",
            choices=[CHANNELS, BATCH],
            tooltip="Channels are denoised together. In a batch, each layer is on its own.",
        )
        self._axes: list[tuple[str, int]] = []
        self._names: dict[int, str] = {}
        self.along = ComboBox(
            choices=lambda _: [("auto", "auto"), ("none", "none"), *self._axes, *self._pairs()],
            **_named("along"),
        )
        self.keep_timing = ComboBox(
            choices=[(words, str(value).lower()) for value, words in TAKEN_AS.items()],
            **_named("keep_timing"),
        )
        self.noise = ComboBox(choices=NOISE_KINDS, **_named("noise"))
        self.switches = {name: CheckBox(**_named(name)) for name in SWITCHES}
        self.region: NoiseModel | None = None
        self.sigma = LineEdit(
            label="Noise level",
            name="sigma",
            tooltip="Empty measures the noise. "
            "Or give its standard deviation in the image's units,\n"
            "once or per channel (30, 10, 50), the path of a saved noise model,\n"
            "or the path or the layer's name of an image with each pixel's standard deviation.",
        )
        self.set_region(None)
        self.channel_axis = ComboBox(
            label="Channel axis",
            name="channel_axis",
            choices=lambda _: [("auto", "auto"), ("none", "none"), *self._numbered_axes()],
            tooltip="The axis of a single layer that holds its channels. -1 is the last.",
        )
        self.dtype = ComboBox(
            label="Output type",
            name="dtype",
            choices=["as input", "float32", "float64", "uint8", "uint16"],
            tooltip="Nothing is rescaled. "
            "Choose float32 to measure intensities of only a few counts.",
        )
        self.paper: dict[str, Any] = {}
        for name, (label, tooltip) in _PAPER.items():
            named: dict[str, Any] = {"label": label, "name": name, "tooltip": tooltip}
            if name in WHOLE_RANGES:
                least, most = WHOLE_RANGES[name]
                self.paper[name] = SpinBox(min=least, max=most, value=least, **named)
            elif name == "noise_update":
                self.paper[name] = ComboBox(choices=["remaining", "removed"], **named)
            else:
                self.paper[name] = LineEdit(**named)
        self.main = form(
            self.several, self.preset, self.strength, self.planes, self.along, self.keep_timing
        )
        self.more = form(
            *self.switches.values(), self.noise, self.sigma, self.channel_axis, self.dtype
        )
        self.paper_form = form(*self.paper.values())
        self.preset.changed.connect(self._load_paper_values)
        self._load_paper_values()
        boxes = (*self.main, *self.more)
        self._defaults = {box.name: box.value for box in boxes if box is not self.several}
        self._boxes = {box.name: box for box in boxes}
        self._of_the_image = set(_OF_AN_IMAGE)

    def _numbered_axes(self) -> list[tuple[str, str]]:
        names = ((k, self._names.get(k, str(k))) for k in range(-_MOST_AXES, 0))
        return [(name if name == str(k) else f"{k} ({name})", str(k)) for k, name in names]

    def reset(self) -> None:
        self.set_region(None)
        for name, value in self._defaults.items():
            self._boxes[name].value = value

    def take_back(self) -> dict[str, Any]:
        """Reset and return the settings that belong to one image. A file of noise stays."""
        names = self._of_the_image - ({"sigma"} if is_a_path(self.sigma.value) else set())
        values = {name: self._boxes[name].value for name in sorted(names, key="along".__eq__)}
        for name in values:
            self._boxes[name].value = self._defaults[name]
        self._of_the_image = set(_OF_AN_IMAGE)
        return values

    def say_again(self, values: dict[str, Any]) -> None:
        """Restore what `take_back` returned."""
        self._of_the_image |= set(values)
        for name, value in values.items():
            if value in getattr(self._boxes[name], "choices", [value]):
                self._boxes[name].value = value

    def _pairs(self) -> list[tuple[str, tuple[int, int]]]:
        return [(f"{a} and {b}", (i, k)) for (a, i), (b, k) in combinations(self._axes, 2)]

    def set_region(self, model: NoiseModel | None) -> None:
        self.region, self.sigma.enabled = model, model is None
        self.sigma.native.setPlaceholderText("measured" if model is None else "of the region")
        if model is not None:
            self.sigma.value = ""

    def set_axes(self, axes: Sequence[tuple[str, int]], every: Sequence[tuple[str, int]]) -> None:
        """Offer these axes, by name and number.

        `axes` are those of planes, and `every` holds all.
        """
        if (names := {k: name for name, k in every}) != self._names and names:
            self._names, value = names, self.channel_axis.value
            with self.channel_axis.changed.blocked():
                self.channel_axis.reset_choices()
                self.channel_axis.value = value
        if list(axes) != self._axes:
            self._axes = list(axes)
            self.along.reset_choices()
        self.planes.visible = bool(axes)
        self.along.visible = bool(axes) and self.planes.value == "all"
        self.keep_timing.visible = (
            bool(axes) and self.planes.value == "all" and self.along.value != "none"
        )

    def take(self, offer: Offer) -> None:
        self._of_the_image.add(offer.name)
        value = offer.value if offer.name in SWITCHES else str(offer.value).lower()
        self._boxes[offer.name].value = value

    def align_labels(self) -> None:
        """Give all labels one width. magicgui aligns only those that are visible at the time."""
        forms = (self.main, self.more, self.paper_form)
        labels = [label for form in forms for label in form.native.findChildren(QLabel)]
        for label in labels:
            label.setMinimumWidth(_LABEL_WIDTH)

    def _load_paper_values(self) -> None:
        self.paper_form.enabled = self.preset.value in PAPER_SETTINGS
        for name, value in asdict(PAPER_SETTINGS.get(self.preset.value, Settings())).items():
            box = self.paper[name]
            box.value = (
                ("" if value is None else str(value)) if isinstance(box, LineEdit) else value
            )

    def _preset(self) -> Any:
        if self.preset.value not in PAPER_SETTINGS:
            return self.preset.value
        values = {name: box.value for name, box in self.paper.items()}
        for name, box in self.paper.items():
            if isinstance(box, LineEdit):
                values[name] = (
                    None
                    if name == "tolerance" and not box.value.strip()
                    else number(box.label, box.value)
                )
        settings = Settings(**values)
        return self.preset.value if settings == PAPER_SETTINGS[self.preset.value] else settings

    def given_sigma(self, layers: Sequence[Any]) -> Sigma:
        return sigma_of(self.sigma.value, layers) if self.region is None else Sigma(self.region)

    def options(self, layers: Sequence[Any] = ()) -> Options:
        """Return the options. The noise level may name one of the `layers`."""
        dtype = None if self.dtype.value == "as input" else self.dtype.value
        along = self.along.value if self.planes.value == "all" and self._axes else "none"
        switches: dict[str, Any] = {name: box.value for name, box in self.switches.items()}
        return Options(
            along=None if along == "none" else along,
            keep_timing=None
            if along == "none"
            else {"true": True, "false": False}.get(self.keep_timing.value),
            noise=self.noise.value if self.region is None else "auto",
            **switches,
            sigma=self.given_sigma(layers).value,
            preset=self._preset(),
            strength=round(self.strength.value, 3),
            dtype=dtype,
        )

    def axis(self) -> Any:
        text = self.channel_axis.value
        return {"auto": "auto", "none": None}[text] if text.isalpha() else int(text)

"""What a widget's controls hold. The views only show and change it, so it needs no window."""

import json
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from psygnal import SignalGroupDescriptor

from ..._base.advice import Offer
from ..._base.axes import ChannelAxis
from ..._formats.registry import source_suffix
from ..._jobs.finished import stamp
from ..._jobs.noise_files import opened_sigma
from ..._noise.maps import SigmaMap
from ..._noise.model import NoiseModel
from ..._pipeline.options import NOISE_KINDS, SWITCHES, Options
from ..._pipeline.presets import PAPER_SETTINGS, PRESETS
from ..._pipeline.settings import WHOLE_RANGES, Settings
from ..layers.selection import full_size

# The same map is returned while a layer keeps its data, so that a preview can keep its work.
_OF_LAYERS: "weakref.WeakKeyDictionary[Any, SigmaMap]" = weakref.WeakKeyDictionary()
CHANNELS, BATCH = "channels of one image", "a batch of images"
DTYPES = "as input", "float32", "float64", "uint8", "uint16"
MOST_STRENGTH = 3

# The paper's parameters, each with its label and its tooltip.
PAPER = {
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
_OF_AN_IMAGE = frozenset(
    {"channel_axis", "along", "keep_timing", "noise", "per_plane", "sigma", "strengths"}
)
_CHOSEN = {"true": True, "false": False}  # A choice of "none" leaves it to the image.
_NO_SETTINGS = "several", "axes", "paper", "region", "_usual", "_of_the_image"

NamedAxes = tuple[tuple[str, int], ...]


class Sigma(NamedTuple):
    value: Any
    code: str = ""  # The Python expression for it, if it came from a file or a layer.


def number(label: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{label}: {text!r} is not a number. Write it like 0.004 or 15000."
        ) from None


def is_a_path(text: str) -> bool:
    return text.lower().endswith(".json") or bool(source_suffix(Path(text)))


def numbers_or_path(label: str, text: str) -> Any:
    """Return None, one number, several, or a `Path`."""
    if is_a_path(text := text.strip()):
        return Path(text).expanduser()
    parts = text.replace(",", " ").split()
    if any(len(part) > 1 and part[0] == "0" and part[1].isdigit() for part in parts):
        raise ValueError(f"{label}: write {text!r} like 0.004 or 15000. Commas separate channels.")
    numbers = tuple(number(label, part) for part in parts)
    return numbers[0] if len(numbers) == 1 else numbers or None


@lru_cache(maxsize=1)
def _opened(path: Path, state: str) -> Any:
    return opened_sigma(path)


def _of_a_layer(layer: Any) -> Sigma:
    data = full_size(layer)
    if layer not in _OF_LAYERS or _OF_LAYERS[layer].data is not data:
        _OF_LAYERS[layer] = SigmaMap(data)
    return Sigma(_OF_LAYERS[layer], f"viewer.layers[{str(layer.name)!r}]")


def sigma_of(text: str, layers: Sequence[Any]) -> Sigma:
    """Read the text. Numbers come first, because a layer may be called "25"."""
    named = [layer for layer in layers if layer.name == text.strip()]
    try:
        value = numbers_or_path("Noise level", text)
    except ValueError:
        if not named:
            raise
        return _of_a_layer(named[0])
    if not isinstance(value, Path):
        return Sigma(value)
    if named:
        return _of_a_layer(named[0])
    if not value.exists():
        raise FileNotFoundError(f"Noise level: {value} does not exist. Check its name.")
    return Sigma(_opened(value, stamp(value)), repr(str(value.absolute())))


def _as_typed(settings: Settings) -> dict[str, Any]:
    """Decimals are typed as text, because a spin box would round 0.004 and refuse 15000."""
    return {
        name: value if name in WHOLE_RANGES else "" if value is None else str(value)
        for name, value in asdict(settings).items()
    }


@dataclass
class State:
    """Each change of a field emits `events`."""

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor(
        signal_aliases=lambda name: None if name.startswith("_") else name
    )

    several: str = CHANNELS
    axes: NamedAxes | None = ()  # The image's axes of planes. They are None for a folder's.
    strength: float = 1.0
    strengths: str = ""  # If it is given, it has one strength for each channel.
    preset: str = "balanced"
    planes: str = "all"
    along: Any = "auto"
    keep_timing: str = "none"
    keep_spots: bool = False
    remove_hot_pixels: bool = False
    remove_stripes: bool = False
    channels_apart: bool = False
    per_plane: str = "none"
    noise: str = "auto"
    sigma: str = ""
    channel_axis: str = "auto"
    dtype: str = "as input"
    paper: Mapping[str, Any] = field(default_factory=lambda: _as_typed(Settings()))
    region: NoiseModel | None = None  # This was measured in a region of the image.
    recorded: NoiseModel | None = None  # This was taken from an earlier result.
    _usual: dict[str, Any] = field(default_factory=dict)  # A new image starts with these.
    _of_the_image: frozenset[str] = _OF_AN_IMAGE

    def __post_init__(self) -> None:
        self.events.preset.connect(self._load_paper_values)

    def _load_paper_values(self) -> None:
        self.paper = _as_typed(PAPER_SETTINGS.get(self.preset, Settings()))

    def _update(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            setattr(self, name, value)

    @property
    def along_choices(self) -> list[tuple[str, Any]]:
        pairs = combinations(self.axes or (), 2)
        both = [(f"{first} and {second}", (i, k)) for (first, i), (second, k) in pairs]
        return [("auto", "auto"), ("none", "none"), *(self.axes or ()), *both]

    @property
    def valid_along(self) -> Any:
        """An axis that this image lacks counts as "auto"."""
        return self.along if self.along in dict(self.along_choices).values() else "auto"

    @property
    def has_planes(self) -> bool:
        return self.axes != () and self.planes == "all"

    @property
    def axis(self) -> ChannelAxis:
        text = self.channel_axis
        return "auto" if text == "auto" else None if text == "none" else int(text)

    def reset(self) -> None:
        self._usual, self.region = {}, None
        self._update(_DEFAULTS)

    def take(self, offer: Offer) -> None:
        """Apply the option that a warning offers. Most belong to the image that it was about."""
        self._of_the_image |= {offer.name}
        value = offer.value if offer.name in SWITCHES else str(offer.value).lower()
        setattr(self, offer.name, value)

    def set_aside_image_settings(self) -> dict[str, Any]:
        """Reset and return the settings that belong to one image. A file of noise stays."""
        names = sorted(self._of_the_image - ({"sigma"} if is_a_path(self.sigma) else set()))
        values, self._of_the_image = {name: getattr(self, name) for name in names}, _OF_AN_IMAGE
        self._update({name: (_DEFAULTS | self._usual)[name] for name in names})
        return values

    def restore_image_settings(self, values: Mapping[str, Any]) -> None:
        self._of_the_image |= set(values)
        self._update(values)

    def adopt(self, record: Mapping[str, Any]) -> None:
        """Take the settings of a result's record, for this image and for those that follow."""
        try:
            values, settings = _settings_in(record), record["settings"]
            paper = _as_typed(Settings(**settings)) if settings else None
        except (AttributeError, KeyError, TypeError, ValueError):
            raise ValueError("This result's record is damaged. Set the controls by hand.") from None
        self.reset()
        self._usual = values
        self._update(values | ({"paper": paper} if paper else {}))

    def given_sigma(self, layers: Sequence[Any] = ()) -> Sigma:
        """Return the noise that the user gave. Its text may name one of the `layers`."""
        if self.region is None and self.sigma.strip():
            return sigma_of(self.sigma, layers)
        return Sigma(self.region or self.recorded)

    def _preset(self) -> Any:
        if self.preset not in PAPER_SETTINGS:
            return self.preset
        values = dict(self.paper)
        for name in values.keys() - {*WHOLE_RANGES, "noise_update"}:
            is_unset = name == "tolerance" and not values[name].strip()
            values[name] = None if is_unset else number(PAPER[name][0], values[name])
        settings = Settings(**values)
        return self.preset if settings == PAPER_SETTINGS[self.preset] else settings

    def options(self, layers: Sequence[Any] = ()) -> Options:
        along = self.valid_along if self.has_planes else "none"
        keep_timing = _CHOSEN.get(self.keep_timing)
        strengths = [number("Strengths", text) for text in self.strengths.replace(",", " ").split()]
        return Options(
            along=None if along == "none" else along,
            keep_timing=None if along == "none" else keep_timing,
            noise=self.noise if self.region is None else "auto",
            **{name: getattr(self, name) for name in SWITCHES},
            sigma=self.given_sigma(layers).value,
            preset=self._preset(),
            strength=tuple(strengths) or round(self.strength, 3),
            per_plane=_CHOSEN.get(self.per_plane),
            dtype=None if self.dtype == "as input" else self.dtype,
        )


_DEFAULTS = {each.name: each.default for each in fields(State) if each.name not in _NO_SETTINGS}


def _settings_in(record: Mapping[str, Any]) -> dict[str, Any]:
    """Translate a record of any version. Axes are left to "auto", as the next image may differ."""
    along, strength = record.get("along"), record["strength"]
    is_list = isinstance(strength, list)
    values = {
        "preset": "paper" if record["preset"] == "custom" else record["preset"],
        "strength": 1.0 if is_list else min(float(strength), MOST_STRENGTH),
        "strengths": ", ".join(str(float(each)) for each in strength) if is_list else "",
        "per_plane": "true" if record.get("per_plane") else "none",
        "along": "none" if along is None else "auto",
        "keep_timing": "none" if along is None else str(bool(record.get("keep_timing"))).lower(),
        "noise": record.get("noise", "auto"),
        "dtype": record["dtype"] if record["dtype"] in DTYPES[1:3] else "as input",
        **{name: bool(record.get(name)) for name in SWITCHES},
    }
    if values["preset"] not in PRESETS or values["noise"] not in NOISE_KINDS:
        raise ValueError("The preset or the kind of noise is unknown.")
    if not record["noise_estimated"] and "noise_maps" not in record:
        model = NoiseModel.from_json(json.dumps(record["noise_model"]))
        if values["preset"] in PAPER_SETTINGS:
            return values | {"sigma": ", ".join(map(repr, model.sigma))}
        values["recorded"] = model
    return values

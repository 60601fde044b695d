"""A run's options, which are checked before anything is read.

The command's flags, the record, copied scripts and the widget's switches all follow from them.
"""

import numbers
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import Advice, Argument, refusal
from .._base.axes import Layout
from .._base.boxes import Array
from .._base.values import real_numbers, result_dtype, switch, whole_number
from .._noise.maps import SigmaMap, is_map
from .._noise.model import NoiseModel, Numbers
from .._noise.parts import Noise
from .._tiling.runner import Progress
from .presets import PAPER_SETTINGS, PRESETS, RECIPES, Recipes
from .settings import Settings

NOISE_KINDS = ("auto", "white", "correlated", "speckle")
_WEAKEST = 1e-15  # A lower strength could change no digit that the noise leaves intact.


def _axis(axis: object, along: object) -> int | str:
    if isinstance(axis, numbers.Integral) and not isinstance(axis, bool):
        return int(axis)
    if not isinstance(axis, str):
        problem = " is not one axis or two. Give their numbers or names, 'auto' or None."
        raise TypeError(Advice(Argument("along", along), problem))
    return axis


def _choice(default: Any, label: str, help_text: str) -> Any:
    """Declare an option with its label in the widget and its line in the command's help."""
    return field(default=default, metadata={"label": label, "help": help_text})


@dataclass(frozen=True, kw_only=True)
class Choices:
    noise: str = _choice(
        "auto", "Noise kind", "what the measurement may assume: auto, white, correlated or speckle"
    )
    per_plane: bool | None = _choice(
        None, "Noise per plane", "measure each plane's noise on its own; by default, if they differ"
    )
    along: int | str | tuple[int | str, int | str] | None = _choice(
        None, "Along", "the axis whose planes help each other, or two: numbers, names or auto"
    )
    keep_timing: bool | None = _choice(
        None,
        "Treated as",
        "a time-lapse's frames share what things look like, but never when or where they are; "
        "a z-stack's planes may be blended",
    )
    keep_spots: bool = _choice(
        False,
        "Keep spots",
        "also keep crowded and barely visible spots, and some noise around them",
    )
    channels_apart: bool = _choice(
        False, "Channels apart", "let no channel's result depend on another channel"
    )
    remove_hot_pixels: bool = _choice(
        False, "Remove hot pixels", "first replace single pixels that no optics could have made"
    )
    remove_stripes: bool = _choice(
        False,
        "Remove stripes",
        "first take off offsets that whole rows or columns share, and electrical pick-up",
    )

    def __post_init__(self) -> None:
        if not isinstance(self.noise, str) or self.noise not in NOISE_KINDS:
            kinds = " is unknown. Give 'auto', 'white', 'correlated' or 'speckle'."
            raise refusal(
                Argument("noise", self.noise), kinds, " A level or a model goes in sigma."
            )
        for name in (*SWITCHES, "per_plane", "keep_timing"):
            if (value := getattr(self, name)) is not None or name in SWITCHES:
                object.__setattr__(self, name, switch(name, value))
        along: Any = self.along
        if isinstance(along, tuple | list) and len(along) == 2:
            object.__setattr__(self, "along", tuple(_axis(axis, along) for axis in along))
            if self.keep_timing is False:
                problem = "Of the two axes of ", Argument("along", along), ", one keeps its timing."
                fix = " Leave out ", Argument("keep_timing", False), ", or give one axis."
                raise refusal(*problem, *fix)
        elif along is not None:
            object.__setattr__(self, "along", _axis(along, along))

    @property
    def assumed_noise(self) -> str:
        """In logarithms, speckle is ordinary noise that neighbours may share."""
        return "correlated" if self.noise == "speckle" else self.noise

    def choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in CHOICES}

    def changed_choices(self) -> dict[str, Any]:
        """Return the choices that differ from their defaults."""
        return {k: value for k, value in self.choices().items() if value != CHOICES[k].default}


CHOICES = {choice.name: choice for choice in fields(Choices)}
SWITCHES = tuple(name for name, choice in CHOICES.items() if choice.default is False)


@dataclass(frozen=True, kw_only=True)
class Options(Choices):
    """The arguments of `denoise` that do not depend on the image's axes."""

    sigma: Numbers | NoiseModel | SigmaMap | None = None
    preset: str | Settings = "balanced"
    strength: float | tuple[float, ...] = 1.0
    tile_size: int | None = None
    dtype: Any = None
    workers: int | None = None
    progress: Progress | None = None

    @classmethod
    def of(cls, arguments: dict[str, Any], *others: str) -> "Options":
        """Check keyword arguments. `others` names the caller's own, for the error message."""
        known = list(cls.__dataclass_fields__)
        if unknown := sorted(set(arguments) - set(known)):
            raise TypeError(
                f"{unknown[0]!r} is no option. Choose from {', '.join([*known, *others])}."
            )
        return cls(**arguments)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paper_settings is None and str(self.preset) not in RECIPES:
            raise ValueError(
                f"preset={self.preset!r} is unknown. "
                f"Give {', '.join(map(repr, PRESETS))} or a Settings."
            )
        if is_map(self.sigma):
            object.__setattr__(self, "sigma", SigmaMap(self.sigma))
        self._check_choices()
        self.given_noise()
        strengths = real_numbers("strength", self.strength, 0, 1e6)
        object.__setattr__(self, "strength", strengths if np.ndim(self.strength) else strengths[0])
        for name in ("tile_size", "workers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        result_dtype(self.dtype, np.dtype(float))
        if self.progress is not None and not callable(self.progress):
            raise TypeError(
                f"progress={self.progress!r} cannot be called. Give a function of (done, total)."
            )

    def _check_choices(self) -> None:
        is_paper = self.paper_settings is not None
        if is_paper and isinstance(self.sigma, NoiseModel | SigmaMap):
            raise ValueError(
                "The paper's presets assume white noise, and take no NoiseModel or map as sigma. "
                "Give numbers, such as model.sigma, or use 'fast', 'balanced' or 'best'."
            )
        for name, value in self.changed_choices().items():
            argument = Argument(name, value)
            if self.sigma is not None and name in ("noise", "per_plane") and value:
                problem = " is about measuring the noise, but sigma is given."
                raise refusal(argument, problem, " Leave out one of the two.")
            if is_paper and name != "per_plane" and value not in ("white", "auto"):
                fix = ". Leave it out, or use 'fast', 'balanced' or 'best'."
                raise refusal("The paper's presets cannot honour ", argument, fix)

    @property
    def paper_settings(self) -> Settings | None:
        """The parameters of the paper's algorithm, or None for `fast`, `balanced` and `best`."""
        if isinstance(self.preset, Settings):
            return self.preset
        return PAPER_SETTINGS.get(str(self.preset))

    @property
    def recipes(self) -> Recipes:
        """The passes of `fast`, `balanced` or `best`."""
        return RECIPES[str(self.preset)]

    @property
    def removes_noise(self) -> bool:
        return bool(np.max(self.strength) >= _WEAKEST)

    @property
    def strength_in_words(self) -> str:
        return ", ".join(f"{each:g}" for each in np.ravel(self.strength))

    def strengths(self, layout: Layout) -> Array:
        """Return each channel's strength. Those of a mosaic's colours are alike."""
        count = layout.channels // layout.cell**2
        if isinstance(self.strength, tuple) and len(self.strength) != count:
            alpha = " besides alpha" * bool(layout.alpha)
            problem = f" is for {len(self.strength)} channel(s), but the image has {count}{alpha}."
            fix = " Give one strength, or one per channel, or check channel_axis."
            raise refusal(Argument("strength", self.strength), problem, fix)
        strengths = np.broadcast_to(self.strength, layout.channels)
        return np.where(strengths >= _WEAKEST, strengths, 0.0)

    def given_noise(self) -> Noise | None:
        """Return the noise that the user gave as `sigma`, or None if that is a map or missing."""
        if self.sigma is None or isinstance(self.sigma, SigmaMap):
            return None
        return (self.sigma if isinstance(self.sigma, NoiseModel) else NoiseModel(self.sigma))._noise

    @property
    def input_files(self) -> tuple[Path, ...]:
        """The files from which the noise was read. No result may replace them."""
        source = self.sigma if isinstance(self.sigma, SigmaMap) else self.given_noise()
        return source.files if source else ()

    def check_inputs(self) -> None:
        """Raise if a map that is read during the run has been rewritten since it was opened."""
        if isinstance(self.sigma, SigmaMap):
            self.sigma.check_unchanged()

    def maps_record(self) -> dict[str, Any] | None:
        """Name the given maps by their checksums. The first call reads all of a lazy map."""
        noise = self.given_noise()
        maps = self.sigma if isinstance(self.sigma, SigmaMap) else noise and noise.maps
        return maps.record if maps else None

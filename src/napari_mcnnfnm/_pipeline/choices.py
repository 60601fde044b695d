"""The options that say what to assume and what to spare.

The command's flags, the record, copied scripts and the widget's switches all follow from them.
"""

import numbers
from dataclasses import dataclass, field, fields
from typing import Any

from .._base.advice import Advice, Argument, refusal
from .._base.checks import switch

NOISE_KINDS = ("auto", "white", "correlated", "speckle")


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

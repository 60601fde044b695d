"""The options that say what to assume and to spare. Flags, records and scripts derive from them."""

import ast
import numbers
import re
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._base.advice import Advice, Offer

NOISE_KINDS = ("auto", "white", "correlated", "speckle")


def _axis(given: object, along: object) -> int | str:
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    if not isinstance(given, str):
        raise TypeError(
            f"along={along!r} is not one axis or two. Give their numbers or names, 'auto' or None."
        )
    return given


def _choice(default: Any, label: str, words: str) -> Any:
    return field(default=default, metadata={"label": label, "help": words})


@dataclass(frozen=True, kw_only=True)
class Choices:
    noise: str = _choice(
        "auto", "Noise kind", "what the measurement may assume: auto, white, correlated or speckle"
    )
    per_plane: bool = _choice(False, "Noise per plane", "measure each plane's noise on its own")
    along: int | str | tuple[int | str, int | str] | None = _choice(
        None, "Along", "the axis whose planes help each other, or two: numbers, names or auto"
    )
    keep_timing: bool | None = _choice(
        None,
        "Taken as",
        "a film's frames share what things look like, but never when or where they are; "
        "a z-stack's planes may be blended",
    )
    keep_spots: bool = _choice(
        False, "Keep spots", "keep the light of small bright objects, and some noise around them"
    )
    remove_hot_pixels: bool = _choice(
        False, "Remove hot pixels", "first replace single pixels that no optics could have made"
    )
    remove_stripes: bool = _choice(
        False, "Remove stripes", "first take off offsets that whole rows or columns share"
    )

    def __post_init__(self) -> None:
        if not isinstance(self.noise, str) or self.noise not in NOISE_KINDS:
            raise ValueError(
                f"noise={self.noise!r} is unknown. Give 'auto', 'white', 'correlated' or "
                "'speckle'. "
                "A level or a model goes in sigma."
            )
        for name in SWITCHES + ("keep_timing",) * (self.keep_timing is not None):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name}={value!r} is no switch. Give True or False.")
            object.__setattr__(self, name, bool(value))
        along: Any = self.along
        if isinstance(along, tuple | list) and len(along) == 2:
            object.__setattr__(self, "along", tuple(_axis(each, along) for each in along))
            if self.keep_timing is False:
                raise ValueError(
                    f"Of the two axes of along={along!r}, one keeps its timing. "
                    "Leave out keep_timing=False, or give one axis."
                )
        elif along is not None:
            object.__setattr__(self, "along", _axis(along, along))

    def choices(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in CHOICES}

    def changed_choices(self) -> dict[str, Any]:
        return {k: value for k, value in self.choices().items() if value != CHOICES[k].default}


CHOICES = {each.name: each for each in fields(Choices)}
SWITCHES = tuple(name for name, each in CHOICES.items() if each.default is False)

_QUOTED = r"""(?<![=\w])(?:'[^']*'|"[^"]*")"""  # a name that the user gave
_ARGUMENT = re.compile(
    rf"""{_QUOTED}|\b({"|".join([*CHOICES, "channel_axis", "dtype"])})="""
    r"""("\w+"|'\w+'|-?[1-9]\d*|0|True|False|None|[a-z]\w+)"""
)


def with_offers(error: str) -> Advice:
    """Errors are of Python's own types, and so name their arguments in their text alone."""
    parts: list[str | Offer] = []
    done = 0
    for found in (each for each in _ARGUMENT.finditer(error) if each[1]):
        value = found[2] if found[2][0].islower() else ast.literal_eval(found[2])
        parts += error[done : found.start()], Offer(found[1], value)
        done = found.end()
    return Advice(*parts, error[done:])

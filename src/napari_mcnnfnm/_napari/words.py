"""Messages for scripts, in the terms of the widget's controls."""

import ast
import re
from typing import Any, NamedTuple

from .._pipeline.choices import CHOICES

_LABELS = {name: each.metadata["label"] for name, each in CHOICES.items()}
_LABELS |= {"channel_axis": "Channel axis", "dtype": "Output type"}
_ARGUMENT = re.compile(rf"""\b({"|".join(_LABELS)})=("\w+"|'\w+'|-?[1-9]\d*|0|True|None)""")
_QUOTED = re.compile(r"""(?<![=\w])('[^']*'|"[^"]*")""")  # a layer's name


class Offer(NamedTuple):
    """An option that a message names."""

    label: str
    name: str
    value: Any


def _offer(found: re.Match[str]) -> Offer:
    value, label = ast.literal_eval(found[2]), _LABELS[found[1]]
    return Offer(
        label if value is True else f"{label} {value}".replace("None", "none"), found[1], value
    )


def offers_in(text: str) -> list[Offer]:
    return list(map(_offer, _ARGUMENT.finditer(_QUOTED.sub("", text))))


def in_plain_words(error: BaseException | str) -> str:
    text = str(getattr(error, "strerror", None) or error) or type(error).__name__
    parts = _QUOTED.split(text)
    for k in range(0, len(parts), 2):
        parts[k] = _ARGUMENT.sub(lambda found: f"\u201c{_offer(found).label}\u201d", parts[k])
        parts[k] = re.sub(
            r"([Gg])ive (?=\u201c)",
            lambda found: "Choose " if found[1] == "G" else "choose ",
            parts[k],
        )
    return "".join(parts).replace("Give sigma", "Give a Noise level")

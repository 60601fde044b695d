"""Reads what a user types as the noise level: numbers, a file or a layer's name."""

import weakref
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..._formats.registry import source_suffix
from ..._jobs.fingerprints import stamp
from ..._jobs.noise_files import opened_sigma
from ..._noise.maps import SigmaMap
from ..layers.selection import full_size

# The same map is returned while a layer keeps its data, so that a preview can keep its work.
_OF_LAYERS: "weakref.WeakKeyDictionary[Any, SigmaMap]" = weakref.WeakKeyDictionary()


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

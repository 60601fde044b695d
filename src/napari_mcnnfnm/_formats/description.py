"""What a file says about its axes, channels and values, independent of its format."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.checks import MALFORMED
from .._base.types import Array, Record
from .._tiling.planes import PLACES, SPACE, TIME, role_by_name
from . import units

_KINDS = {"time": "T", "channel": "C", "channels": "C", "band": "C", "rgb": "S"}
_SPECTRAL = ("wavelength", "wavelengths", "lambda", "bands", "spectral", "λ")
_LARGEST_STEP = 24  # Neighbours in a display table differ by at most this, out of 255.
# These are in the order in which channels get them if their file names none.
TINTS = {"green": "00FF00", "magenta": "FF00FF", "cyan": "00FFFF", "yellow": "FFFF00"}
TINTS |= {"red": "FF0000", "blue": "0000FF", "gray": "FFFFFF"}


def tint_of(c: int) -> str:
    return list(TINTS)[c % (len(TINTS) - 1)]


@dataclass(frozen=True)
class Axis:
    """One axis.

    `kind` is T, Z, C, Y or X, or S for the samples of one colour, or Q for any other.
    """

    kind: str
    step: float | None = None  # It is negative if the axis runs backwards.
    unit: str | None = None  # The unit of the step and the origin, spelled as in OME-Zarr.
    origin: float = 0.0  # With no step, this is the stage's position.
    name: str = ""  # The file's own name for it, if the kind does not say that.
    type: str = ""  # The file's own type for it, as in OME-Zarr.
    step_is_assumed: bool = field(default=False, compare=False)  # Whether it is only a default.

    @property
    def role(self) -> str:
        """What the axis stands for.

        Many programs call any planes z, so depth needs a step in space.
        """
        if self.name.lower() in _SPECTRAL:
            return ""
        if self.kind == "T" or self.unit in units.TIME:
            return TIME
        if self.step and self.unit in units.SPACE and not self.step_is_assumed:
            return SPACE
        return PLACES if role_by_name(self.name) == PLACES else ""

    @property
    def label(self) -> str:
        return self.name or self.kind.lower().replace("q", "")


@dataclass(frozen=True)
class Channel:
    name: str = ""
    colour: str = ""  # RRGGBB
    table: bytes = b""  # (3, 256): The display colours, if they are no plain ramp to `colour`.
    window: tuple[float, ...] = ()  # The values that show as black and as white.
    limits: tuple[float, ...] = ()  # The window may be moved between these.
    shown: bool = True
    emission: float | None = None  # Both wavelengths are in nanometres.
    excitation: float | None = None

    @staticmethod
    def colour_from(text: object) -> str:
        """Return `text` if it is a colour as RRGGBB, or else an empty string."""
        return str(text).upper() if re.fullmatch("[0-9a-fA-F]{6}", str(text)) else ""

    @property
    def display_table(self) -> Array:
        if self.table:
            return np.frombuffer(self.table, np.uint8).reshape(3, 256)
        top = list(bytes.fromhex(self.colour or "FFFFFF"))
        return np.asarray(np.rint(np.outer(top, np.arange(256) / 255)), np.uint8)

    def with_table(self, table: Array) -> "Channel":
        """Return this channel with a display table, which is (3, 256) in uint8."""
        ramp = replace(self, colour=bytes(table[:, -1]).hex().upper())
        if np.abs(ramp.display_table - table.astype(int)).max() <= 1:
            return ramp
        return replace(self, table=np.ascontiguousarray(table).tobytes())


@dataclass(frozen=True)
class Calibration:
    """One of ImageJ's functions from stored to measured values. Function 0 is a straight line."""

    function: int
    coefficients: tuple[float, ...]
    unit: str = ""

    @property
    def is_linear(self) -> bool:
        return self.function == 0 and len(self.coefficients) == 2

    def __str__(self) -> str:
        if not self.is_linear:
            return "the calibration of its values"
        offset, factor = self.coefficients
        return f"the calibration of its values (true = {factor:g} x stored {offset:+g})"


def plain_axes(count: int) -> tuple[Axis, ...]:
    return lettered_axes(("Q" * count + "YX")[-count:] if count else "")


def record_in(text: Any, key: str | None = None) -> Record | None:
    """Return the JSON object in `text`, or the one under its `key`. Anything else gives None."""
    with suppress(*MALFORMED):
        return dict(json.loads(text) if key is None else json.loads(text)[key])
    return None


def lettered_axes(letters: Iterable[str]) -> tuple[Axis, ...]:
    """Return the axes of these kinds. Unknown letters and repeats become Q."""
    kinds: list[str] = []
    for letter in letters:
        kinds.append(letter if letter in set("TZCYXS") - set(kinds) else "Q")
    return tuple(map(Axis, kinds))


def named_axes(names: Iterable[object], types: Iterable[object] = ()) -> tuple[Axis, ...]:
    """Return axes by their names or OME-Zarr types. Wavelengths are channels if nothing else is."""
    texts = [str(name or "") for name in names]
    type_names = [str(stated or "") for stated in types] or [""] * len(texts)
    letters = [
        _KINDS.get(kind) or _KINDS.get(name.lower(), name.upper())
        for name, kind in zip(texts, type_names, strict=True)
    ]
    spectral = [k for k, name in enumerate(texts) if {name.lower(), type_names[k]} & set(_SPECTRAL)]
    if spectral and not {"C", "S"} & set(letters):
        letters[spectral[0]] = "C"
    axes = []
    for axis, name, kind in zip(lettered_axes(letters), texts, type_names, strict=True):
        usual = axis.kind != "Q" and (name.upper() == axis.kind or name.lower() in _KINDS)
        axes.append(axis if usual else replace(axis, name=name, type=kind))
    spare = [k for k, axis in enumerate(axes) if axis.kind not in "CST"][-2:]
    if [axes[k].kind for k in spare] == ["Q", "Q"] and not {"Y", "X"} & set(letters):
        for k, kind in zip(spare, "YX", strict=True):
            axes[k] = replace(axes[k], kind=kind)
    return tuple(axes)


def is_smooth(palette: Array) -> bool:
    """Tell a display table, which shades intensities, from a palette (n, 3) of other colours."""
    steps = np.diff(palette.astype(int), axis=0)
    return len(palette) > 16 and bool(np.abs(steps).max() <= _LARGEST_STEP and steps.any())

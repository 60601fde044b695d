"""The maps that a user can give: of the noise's sigma, and of a camera's calibration."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import with_and
from .._base.boxes import Array
from .._tiling.planes import in_batches

# For each kind of map: the values that it may hold, and the fix that an error message offers.
_ALLOWED: dict[str, tuple[Callable[[Array], Any], str]] = {
    "sigma": (lambda values: ~(values < 0), "values of 0 or more, and NaN where a pixel is bad"),
    "gain": (
        lambda values: np.isfinite(values) & (values > 0),
        "finite values above 0, with the typical gain for a dead pixel",
    ),
    "offset": (np.isfinite, "finite values in counts"),
    "read_noise": (
        lambda values: np.isfinite(values) & (values >= 0),
        "finite values of 0 or more",
    ),
}


def is_map(value: object) -> bool:
    """Tell a map from one number, or one per channel."""
    shape = getattr(value, "shape", None)
    return len(np.asarray(value, dtype=object).shape if shape is None else shape) > 1


def as_map(name: str, value: Any) -> Any:
    """Return an array of real numbers. A lazy one is not read."""
    value = value.data if hasattr(value, "dims") else value  # This unwraps an xarray.
    data = value if hasattr(value, "shape") else np.asarray(value)
    if np.dtype(data.dtype).kind not in "iuf":
        raise TypeError(f"The map of {name} holds {data.dtype} values. Give integers or floats.")
    if 0 in data.shape:
        raise ValueError(f"The map of {name} is empty. Give one with the shape of one plane.")
    return data


def check_values(name: str, values: Array) -> None:
    is_allowed, fix = _ALLOWED[name]
    if (bad := ~is_allowed(values)).any():
        raise ValueError(f"The map of {name} holds {values[bad][0]}. Give {fix}.")


def _described(name: str, data: Any) -> dict[str, Any]:
    """Name a map for a result's record. The checksum is of its values as little-endian float64."""
    digest = hashlib.sha256()
    for batch in in_batches(data):
        values = np.ascontiguousarray(np.ma.filled(batch, 0), "<f8")
        check_values(name, values)
        digest.update(values.data)
    return {"shape": list(map(int, data.shape)), "sha256": digest.hexdigest()}


@dataclass(frozen=True, eq=False)
class SigmaMap:
    """The noise's standard deviation in each pixel. Its values are checked as they are read."""

    data: Any
    files: tuple[Path, ...] = ()  # No result may replace these, which hold it.
    check_unchanged: Callable[[], None] = lambda: None  # It raises if they have been rewritten.

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", as_map("sigma", self.data))

    @cached_property
    def record(self) -> dict[str, Any]:
        return {"sigma": _described("sigma", self.data)}


@dataclass(frozen=True, eq=False)
class CameraMaps:
    """Those of gain, offset and read_noise that differ between pixels.

    Each is float32 of the shape (k, h, w), where k is 1 or the number of channels.
    """

    arrays: dict[str, Array]

    def __post_init__(self) -> None:
        for name, values in self.arrays.items():
            check_values(name, values)
            values.flags.writeable = False
        if len({values.shape[1:] for values in self.arrays.values()}) > 1:
            sizes = ", ".join(f"{name} {each.shape[1:]}" for name, each in self.arrays.items())
            raise ValueError(
                f"The maps differ in shape: {sizes}. Give each with the shape of one plane."
            )

    @property
    def size(self) -> tuple[int, ...]:
        return next(iter(self.arrays.values())).shape[1:]

    def in_words(self) -> str:
        names = with_and([name.replace("_", " ") for name in self.arrays])
        return f"Each of {self.size[1]} x {self.size[0]} pixels has its own {names}."

    @cached_property
    def record(self) -> dict[str, Any]:
        return {name: _described(name, values) for name, values in self.arrays.items()}

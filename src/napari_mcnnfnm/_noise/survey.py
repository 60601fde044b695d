"""Turns one channel's sample into DCT patches at several sizes, and marks the unusable ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.boxes import Array
from .._base.ranks import median
from .._core.spectra import survey
from .._core.transforms import cosines
from .._tiling.filters import halve

ROW, COLUMN = np.divmod(np.arange(64), 8)
ORDER = ROW + COLUMN  # A DCT frequency's order. 0 is the mean, and 14 the finest detail.
FEWEST_PATCHES = 12
COSINES = cosines(8)

_PATCHES = 9000, 2500  # The first count measures a variance to 1%. The second is for halved planes.
_MOST_CLIPPED = 0.1  # At most this share of a patch's pixels may be clipped.
_FARTHEST = 1e12  # Values within this many typical steps have squares that fit float32.


@dataclass(frozen=True)
class Patches:
    spectra: Array  # (64, n): They are zero for a patch that is not usable.
    clipped: Array  # (n,): The share of pixels at the channel's lowest or highest value.
    usable: Array  # (n,): Whether it has no NaN and no constant row, column or corner.
    windows: Array  # (n,): The number of the window that holds it.
    stride: int

    @property
    def unclipped(self) -> Array:
        """The usable patches with few clipped pixels, or all of them if such are rare."""
        clear = self.usable & (self.clipped <= _MOST_CLIPPED)
        return clear if clear.sum() > self.usable.sum() / 4 else self.usable

    @cached_property
    def levels(self) -> Array:
        return np.asarray(self.spectra[0] / 8, np.float64)


def _typical_step(planes: Sequence[Array]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = [np.diff(plane[::16].astype(np.float64)).reshape(-1) for plane in planes]
    sizes = np.abs(np.concatenate(steps))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return median(sizes) if len(sizes) else 1.0


class Survey:
    """Values are counted from `offset`, in steps of `unit`, so that float32 holds any image.

    With `others`, the same windows in other planes, it surveys what differs between the two.
    """

    def __init__(
        self, planes: Sequence[Array], offset: float, others: Sequence[Array] = ()
    ) -> None:
        self.offset, self.unit, self.is_a_difference = offset, _typical_step(planes), bool(others)
        low = np.fmin.reduce([np.fmin.reduce(plane, axis=None) for plane in planes])
        high = np.fmax.reduce([np.fmax.reduce(plane, axis=None) for plane in planes])
        self.planes = list(map(self._scaled, planes))
        marks = [((plane == low) | (plane == high)).astype(np.float32) for plane in planes]
        self._sizes = [(self.planes, marks, list(map(self._scaled, others)))]
        self._patches: dict[int, Patches] = {}

    def _scaled(self, plane: Array) -> Array:
        exact = np.result_type(plane.dtype, np.float32)
        with np.errstate(over="ignore"):
            values = np.subtract(plane, self.offset, dtype=exact)
            values = (values / self.unit).astype(np.float32, copy=False)
        if plane.dtype.kind == "f" or plane.itemsize > 4:
            values[np.abs(values) > _FARTHEST] = np.nan
        return np.asarray(values)

    @cached_property
    def values(self) -> Array:
        """A few thousand of the pixels, sorted."""
        step = max(int(np.sqrt(sum(plane.size for plane in self.planes) / 5000)), 1)
        values = np.concatenate([plane[::step, ::step].reshape(-1) for plane in self.planes])
        return np.sort(values[np.isfinite(values)]).astype(np.float64)

    @cached_property
    def rounding(self) -> float:
        """The step to which the values were rounded. It is tiny if they were not."""
        gaps = np.diff(self.values)
        return float(gaps[gaps > 0].min()) if gaps.any() else 0.0

    def patches(self, halvings: int) -> Patches:
        while len(self._sizes) <= halvings:
            planes, marks, others = (list(map(halve, arrays)) for arrays in self._sizes[-1])
            self._sizes.append((planes, marks, others))
        if halvings not in self._patches:
            self._patches[halvings] = _patches(*self._sizes[halvings], _PATCHES[bool(halvings)])
        return self._patches[halvings]


def _patches(planes: list[Array], marks: list[Array], others: list[Array], count: int) -> Patches:
    pixels = sum(plane.size for plane in planes)
    stride = int(np.clip(round(np.sqrt(pixels / count)), 2, 8))

    def surveyed(planes: list[Array]) -> list[Array]:
        parts = [survey(*pair, stride) for pair in zip(planes, marks, strict=True)]
        windows = np.repeat(np.arange(len(parts)), [len(part[1]) for part in parts])
        return [*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)), windows]

    spectra, clipped, constant, windows = surveyed(planes)
    if others:
        second, _, also_constant, _ = surveyed(others)
        sums = spectra[0] + second[0]
        constant |= also_constant | (spectra == second).all(axis=0)
        spectra = (spectra - second) * np.float32(np.sqrt(0.5))
        spectra[0] = sums / 2
    usable = ~constant & np.isfinite(spectra[0])
    spectra[:, np.flatnonzero(~usable)] = 0
    return Patches(np.ascontiguousarray(spectra), clipped, usable, windows, stride)

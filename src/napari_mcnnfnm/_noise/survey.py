"""One channel's sample as DCT patches at several sizes, with those unfit to measure marked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.jit import Array
from .._core.spectra import survey
from .._tiling.filters import halve
from .sample import Sample

ROW, COLUMN = np.divmod(np.arange(64), 8)
ORDER = ROW + COLUMN  # of a DCT frequency: 0 is the mean, and 14 the finest detail
FEWEST_PATCHES = 12

_PATCHES = 9000  # per size: enough to measure a variance to 1%
_FARTHEST = 1e12  # in typical steps between neighbours: squares still fit float32


@dataclass(frozen=True)
class Patches:
    spectra: Array  # (64, n); zero where not usable
    clipped: Array  # (n,): the share of pixels at the channel's lowest or highest value
    usable: Array  # (n,): with no NaN and no constant row, column or corner

    @cached_property
    def levels(self) -> Array:
        return np.asarray(self.spectra[0] / 8, np.float64)

    @cached_property
    def energies(self) -> Array:
        return np.asarray(np.square(self.spectra))


def _typical_step(planes: list[Array]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = [np.diff(plane[::16].astype(np.float64)).reshape(-1) for plane in planes]
    sizes = np.abs(np.concatenate(steps))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return float(np.median(sizes)) if len(sizes) else 1.0


class Survey:
    """Values are counted from `offset`, in steps of `unit`, so that float32 holds any image."""

    def __init__(self, sample: Sample, channel: int) -> None:
        planes = [window[channel] for window in sample.windows]
        self.offset, self.unit = float(sample.medians[channel]), _typical_step(planes)
        low = np.fmin.reduce([np.fmin.reduce(plane, axis=None) for plane in planes])
        high = np.fmax.reduce([np.fmax.reduce(plane, axis=None) for plane in planes])
        self._sizes = [
            [
                (self._scaled(plane), ((plane == low) | (plane == high)).astype(np.float32))
                for plane in planes
            ]
        ]
        self._patches: dict[int, Patches] = {}

    def _scaled(self, plane: Array) -> Array:
        with np.errstate(over="ignore"):
            values = (np.subtract(plane, self.offset, dtype=np.float64) / self.unit).astype(
                np.float32
            )
        values[np.abs(values) > _FARTHEST] = np.nan
        return np.asarray(values)

    def patches(self, halvings: int) -> Patches:
        while len(self._sizes) <= halvings:
            self._sizes.append([(halve(plane), halve(marks)) for plane, marks in self._sizes[-1]])
        if halvings not in self._patches:
            pairs = self._sizes[halvings]
            pixels = sum(plane.size for plane, _ in pairs)
            stride = int(np.clip(round(np.sqrt(pixels / _PATCHES)), 2, 8))
            parts = zip(*(survey(*pair, stride) for pair in pairs), strict=True)
            spectra, clipped, constant = (np.concatenate(part, axis=-1) for part in parts)
            usable = ~constant & np.isfinite(spectra[0])
            spectra[:, ~usable] = 0
            self._patches[halvings] = Patches(spectra, clipped, usable)
        return self._patches[halvings]

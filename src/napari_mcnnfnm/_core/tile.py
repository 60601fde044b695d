"""What every pass reads and returns for one tile."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.types import Array
from .jit import round_up
from .matching import Grouping
from .patches import SLACK

# A kernel call is sized to about this many multiplications, well under 0.2 s, so that a run can
# be cancelled between two of them.
_WORK_PER_CALL = 1e9


@dataclass
class Tile:
    """Key patches with the border that one pass reads. Planes end in `SLACK` spare columns."""

    noisy: Array  # (C, h, w + SLACK) float32, in units of the noise
    estimate: Array  # the same, after the passes so far
    missing: Array | None  # (h, w): the share of channels whose value was made up
    keys: Array  # (n, 2) corners
    state: dict[str, Array]  # per key patch, from pass to pass
    checkpoint: Callable[[], None]  # raises once the run is cancelled

    def __post_init__(self) -> None:
        self.width = self.noisy.shape[2] - SLACK
        self.sums = np.zeros(self.noisy.shape, np.int64)
        self.weights = np.zeros(self.noisy.shape, np.int64)

    def blend(self, feedback: float, planes: int | None = None) -> Array:
        """The estimate's first `planes`, with a share `feedback` of the removed noise put back."""
        noisy, estimate = self.noisy[:planes], self.estimate[:planes]
        return np.asarray(noisy - np.float32(1 - feedback) * (noisy - estimate))

    def penalty(self, patch: int, per_pixel: float) -> Array | None:
        """A distance per corner for made-up values, which lack noise and would match too well."""
        if self.missing is None:
            return None
        counts = self.missing.astype(np.float64)
        for axis in (0, 1):
            counts = sliding_window_view(counts, patch, axis=axis).sum(axis=-1)
        return counts * per_pixel

    def runs(self, count: int, work_each: float) -> Iterator[slice]:
        """Cut `count` groups into kernel calls, in whole batches."""
        length = round_up(max(int(_WORK_PER_CALL / work_each), 1), 16)
        for start in range(0, count, length):
            self.checkpoint()
            yield slice(start, start + length)


class Pass(Protocol):
    """Filters every group of a tile, and adds what it removed to the tile's sums and weights."""

    @property
    def grouping(self) -> Grouping: ...

    @property
    def feedback(self) -> float:
        """The pass filters `tile.blend(feedback)`."""

    @property
    def taper(self) -> Array:
        """The aggregation window along one side of a patch."""

    @property
    def cost(self) -> float:
        """Rough time per pixel and channel against the fastest passes, to size tiles."""

    def __call__(self, tile: Tile) -> None: ...


def window_of(taper: Array) -> Array:
    """The 2-D window as `aggregate` takes it."""
    window = np.zeros((len(taper), round_up(len(taper), 8)), np.float32)
    window[:, : len(taper)] = np.outer(taper, taper)
    return window

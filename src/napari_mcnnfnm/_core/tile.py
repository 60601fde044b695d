"""What every pass reads and returns for one tile."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base.boxes import Array, Box
from .jit import kernel
from .matching import Grouping
from .memory import buffer, round_up
from .patches import PITCH, SLACK

# A kernel call is sized to about this many multiplications, well under 0.2 s, so that a run can
# be cancelled between two of them.
_WORK_PER_CALL = 1e9


@kernel
def _copy(source: Array, front: int, top: int, left: int, width: int, out: Array) -> None:
    for c in range(len(out)):
        for z in range(out.shape[1]):
            for y in range(out.shape[2]):
                line, row = source[c, front + z, top + y, left:], out[c, z, y]
                for x in range(width):
                    row[x] = line[x]
                row[width : width + SLACK] = 0


@kernel
def _blend(noisy: Array, removed: Array, share: float, width: int, out: Array) -> None:
    for y in range(len(out)):
        line, taken, row = noisy[y], removed[y], out[y]
        for x in range(width + SLACK):
            row[x] = line[x] - np.float32(share) * taken[x]


def cut_out(name: str, source: Array, box: Box, covered: Box) -> Array:
    """Copy `box` of `source` (C, *covered.shape) into this thread's buffer, with spare columns."""
    (depth, height, width), (front, top, left) = box.shape, box.corner_in(covered)
    out = buffer(name, (len(source), depth, height, max(width + SLACK, PITCH)), np.float32)
    _copy(source, front, top, left, width, out)
    return out


@dataclass
class Tile:
    """Key patches with the border that one pass reads. Rows end in spare columns."""

    noisy: Array  # (C, d, h, pitch) float32, in units of the noise
    removed: Array | None  # What the passes so far have removed from it.
    width: int
    missing: Array | None  # (d, h, w): The share of channels whose value was filled in.
    keys: Array  # (n, 3): The key patches' corners.
    offsets: Array | None  # (n, M, 2): The groups, if one pass hands them to the next.
    checkpoint: Callable[[], None]  # It raises once the run is cancelled.
    total_type: Any = np.int32

    def __post_init__(self) -> None:
        self.pitch, self.slab = self.noisy.shape[3], self.noisy[0, 0].size
        totals = buffer("totals", (2, *self.noisy.shape), self.total_type)
        totals[..., : self.width + SLACK] = 0
        self.sums, self.weights = totals

    def blend(self, feedback: float, components: int | None = None) -> Array:
        """Return the estimate so far, with a share `feedback` of the removed noise put back."""
        noisy = self.noisy[:components]
        if self.removed is None or feedback == 1:
            return noisy
        out = buffer("blend", noisy.shape, np.float32)
        noisy_rows, removed, rows = (
            array.reshape(-1, self.pitch) for array in (noisy, self.removed, out)
        )
        _blend(noisy_rows, removed, 1.0 - feedback, self.width, rows)
        return out

    def missing_per_patch(self, grouping: Grouping) -> Array | None:
        """Count the filled pixels in the patch at each corner, or return None if there are none."""
        counts: Any = self.missing
        if counts is None or not counts.any():
            return None
        for length in (grouping.patch, grouping.patch, grouping.depth):
            counts = np.moveaxis(counts, -1, 0)
            counts = sum(counts[k : len(counts) - length + k + 1] for k in range(length))
        return np.ascontiguousarray(counts, np.float32)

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
    def inertia(self) -> float:
        """The share of the estimate so far in the one that the pass leaves."""

    @property
    def taper(self) -> Array:
        """The aggregation window along one side of a patch, in float32."""

    @property
    def widest_tile(self) -> int:
        """The widest tile that the pass can take, in pixels and without its border."""

    @property
    def total_type(self) -> Any:
        """The integer type of the pass's sums and weights."""

    @property
    def cost(self) -> float:
        """The rough time per pixel and channel, relative to the fastest passes.

        It sizes the tiles.
        """

    def __call__(self, tile: Tile) -> None: ...

"""Cuts a time-lapse into clips that overlap and fade into each other.

The grid depends only on the image's shape, so blocks cannot change it.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array

_SAMPLES = 4.5e7  # A clip of this many samples takes 180 MB as float32.
# With more frames, a clip knows its shapes better, but they drift more.
_LONGEST, _SHORTEST = 1024, 64
_WIDEST, _NARROWEST = 528, 96
_SHARED_PIXELS = 16
_DEEPEST, _SHARED_PLANES = 20, 4


@dataclass(frozen=True)
class Cuts:
    """Near-equal parts of one axis. Each two neighbours share `overlap` positions."""

    length: int
    count: int
    overlap: int

    @classmethod
    def of(cls, length: int, most: int, overlap: int) -> "Cuts":
        return cls(length, max(math.ceil((length - overlap) / (most - overlap)), 1), overlap)

    def _part(self, k: int) -> slice:
        start, stop = ((self.length - self.overlap) * n // self.count for n in (k, k + 1))
        return slice(start if k else 0, stop + self.overlap)

    def meeting(self, span: range) -> list[slice]:
        """Return the parts that overlap `span`."""
        step = max(self.length - self.overlap, 1) / self.count
        first, last = int((span.start - self.overlap) / step) - 1, int(span.stop / step) + 1
        parts = map(
            self._part, range(max(min(first, self.count - 1), 0), min(last + 1, self.count))
        )
        return [part for part in parts if part.start < span.stop and span.start < part.stop]

    def fade(self, part: slice) -> Array:
        """Return a part's weights. The weights of all parts add up to 1 at each position."""
        weights = np.ones(part.stop - part.start, np.float32)
        rise = np.sin(np.pi / 2 * (np.arange(self.overlap) + 0.5) / max(self.overlap, 1)) ** 2
        if part.start > 0:
            weights[: self.overlap] = rise
        if part.stop < self.length:
            weights[len(weights) - self.overlap :] = rise[::-1]
        return weights


@dataclass(frozen=True)
class Clips:
    axes: tuple[Cuts, ...]  # These are t, z, y and x.

    @classmethod
    def of(cls, image: Box, channels: int) -> "Clips":
        length, depth, *size = image.shape
        channels *= min(depth, _DEEPEST)
        narrowest = math.prod(min(extent, _NARROWEST) for extent in size)
        frames = int(np.clip(_SAMPLES / (channels * narrowest), _SHORTEST, _LONGEST))
        side = math.sqrt(_SAMPLES / (channels * min(frames, length)))
        side = int(np.clip(side, _NARROWEST, _WIDEST))
        in_space = (Cuts.of(extent, side, _SHARED_PIXELS) for extent in size)
        in_depth = Cuts.of(depth, _DEEPEST, _SHARED_PLANES)
        return cls((Cuts.of(length, frames, frames // 16), in_depth, *in_space))

    def meeting(self, box: Box) -> list[Box]:
        parts = (cuts.meeting(span) for cuts, span in zip(self.axes, box, strict=True))
        return list(map(Box.of, product(*parts)))

    def fades(self, clip: Box) -> tuple[Array, Array]:
        """Return a clip's weights over its frames, and over its planes (d, h, w)."""
        in_time, planes, rows, columns = map(Cuts.fade, self.axes, clip.slices)
        return in_time, planes[:, None, None] * rows[:, None] * columns

"""The stage that gives back waves, such as a faint grating, which stand out of the removed part.

The windows lie on the image's grid, so blocks cannot change a result.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._base.boxes import Array, Box, even_cuts, span
from ...._core.pixels import mixed
from ...._noise.power import Power
from ...stage import Chain, Findings, Piece, Result, Stage
from .excess import waves_in

_SAMPLES = 2**19  # One task checks windows with about this many samples in all.
Excess = Callable[[Array], Iterable[tuple[int, Array]]]
FALSE_ALARMS = 2e-7  # This is per pixel and test.
_SIDE = 64


class GivenBack(NamedTuple):
    """The windows in which something stood out, each with its faded values (C, d, h, w)."""

    windows: list[tuple[Box, Array]]

    def add_to(self, out: Array, box: Box, factor: float, channels: slice = slice(None)) -> None:
        """Add these channels, times `factor`, to `out`, which covers `box`."""
        for window, excess in self.windows:
            if min((both := window.cut_to(box)).shape) > 0:
                out[both.inside(box)] += np.float32(factor) * excess[channels][both.inside(window)]


class Windows(NamedTuple):
    side: int
    overlap: int

    def _starts(self, pixels: range) -> range:
        """Return where the windows start that cover these pixels. The first starts before 0."""
        step = self.side - self.overlap
        return range(pixels.start // step * step - self.overlap, pixels.stop, step)

    def _covered(self, box: Box, tops: range, lefts: range) -> Box:
        y, x = (range(starts[0], starts[-1] + self.side) for starts in (tops, lefts))
        return box.replace(y=y, x=x)

    def over(self, box: Box) -> Box:
        """Return the box that holds all the windows that meet `box`."""
        return self._covered(box, self._starts(box.y), self._starts(box.x))

    def check(
        self, box: Box, piece: Piece, read: Callable[[Box], Array], channels: int, excess_in: Excess
    ) -> GivenBack:
        """Check the windows that meet `box`, in the removed part that `read` returns.

        `excess_in` gets n windows as (C, d, n, side, side), with zeros beyond the image's edges.
        It yields the number and the excess of those that have one.
        """
        rise = np.sin(np.pi / 2 * np.minimum((np.arange(self.side) + 0.5) / self.overlap, 1)) ** 2
        fade = np.outer(rise * rise[::-1], rise * rise[::-1]).astype(np.float32)

        def in_a_part(starts: tuple[range, range]) -> list[tuple[Box, Array]]:
            part, step = self._covered(box, *starts), starts[0].step
            removed = np.zeros((channels, *part.shape), np.float32)
            inside = part.cut_to(piece.image)
            removed[inside.inside(part)] = read(inside)
            windows = sliding_window_view(removed, fade.shape, (2, 3))[:, :, ::step, ::step]
            corners = list(product(*starts))
            return [
                (self._covered(box, *map(span, corners[k])), excess * fade)
                for k, excess in excess_in(windows.reshape(*removed.shape[:2], -1, *fade.shape))
            ]

        tops, lefts = self._starts(box.y), self._starts(box.x)
        count = max(_SAMPLES // (channels * len(box.z) * self.side**2), 1)
        rows = even_cuts(len(tops), max(count // len(lefts), 1))
        parts = [(tops[y], lefts[x]) for y, x in product(rows, even_cuts(len(lefts), count))]
        return GivenBack(
            [window for part in piece.runner.each(in_a_part, parts) for window in part]
        )


def _check(powers: tuple[Power, ...], windows: Array) -> Iterator[tuple[int, Array]]:
    found: dict[int, Array] = {}
    for c, power in enumerate(powers):
        for (z, k), waves in waves_in(windows[c], power, FALSE_ALARMS):
            found.setdefault(k, np.zeros_like(windows[:, :, k]))[c, z] = waves
    yield from sorted(found.items())


@dataclass(frozen=True, eq=False)
class KeepWaves(Stage):
    """What a background removes is checked by its own stage, which has all frames or bands."""

    windows: Windows

    @classmethod
    def fit(cls, findings: Findings) -> Self:
        return cls(Windows(_SIDE, findings.options.recipes.wave_overlap))

    def backward_reads(self, target: Box) -> Box:
        return self.windows.over(target)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        if piece.backgrounds:
            return later.run(piece, target)
        wide = self.backward_reads(target).cut_to(piece.image)
        channels = piece.channels(target.z.start)
        result, channel_set = later.run(piece, wide), piece.channel_set
        mixing = channel_set.whitening / piece.noise_unit
        check = partial(_check, channel_set.powers or tuple(channel.power for channel in channels))

        def read(box: Box) -> Array:
            return mixed(mixing, box.part_of(result.removed, wide))

        found = self.windows.check(target, piece, read, len(channels), check)
        for _, waves in found.windows:
            waves[:] = mixed(np.linalg.inv(mixing), waves)
        found.add_to(result.removed, wide, -1)
        return result.cut(target.inside(wide))

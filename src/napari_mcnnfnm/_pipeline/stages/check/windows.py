"""Cuts an image into windows that are checked one by one, and fade into each other.

The windows lie on the image's grid, so blocks cannot change a result.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._base.boxes import Box, even_cuts, span
from ...._base.types import Array
from ...._tiling.runner import Runner

SIDE, _STEP = 64, 56
_RISE = np.sin(np.pi / 2 * np.minimum((np.arange(SIDE) + 0.5) / (SIDE - _STEP), 1)) ** 2
_FADE = np.outer(_RISE * _RISE[::-1], _RISE * _RISE[::-1]).astype(np.float32)
_SAMPLES = 2**17  # One task checks windows with about this many samples in all.


def _starts(pixels: range) -> range:
    """Return where the windows start that cover these pixels. The first starts before the image."""
    overlap = SIDE - _STEP
    return range(pixels.start // _STEP * _STEP - overlap, pixels.stop, _STEP)


def _covered(starts: range) -> range:
    return range(starts[0], starts[-1] + SIDE)


def windows_over(box: Box) -> Box:
    """Return the box that holds all the windows that meet `box`."""
    return box.replace(y=_covered(_starts(box.y)), x=_covered(_starts(box.x)))


class GivenBack(NamedTuple):
    """The windows in which something stood out, each with its faded values (C, d, h, w)."""

    windows: list[tuple[Box, Array]]

    @classmethod
    def find(
        cls,
        box: Box,
        image: Box,
        channels: int,
        read: Callable[[Box], Array],
        check: Callable[[Array], Iterable[tuple[int, Array]]],
        runner: Runner,
    ) -> "GivenBack":
        """Check the windows that meet `box`, in the removed part that `read` returns.

        `check` gets n windows as (C, d, n, side, side), with zeros beyond the image's edges. It
        yields the number and the excess of those that have one.
        """

        def in_a_part(starts: tuple[range, range]) -> list[tuple[Box, Array]]:
            tops, lefts = starts
            part = box.replace(y=_covered(tops), x=_covered(lefts))
            removed, inside = np.zeros((channels, *part.shape), np.float32), part.cut_to(image)
            removed[inside.inside(part)] = read(inside)
            windows = sliding_window_view(removed, (SIDE, SIDE), (2, 3))[:, :, ::_STEP, ::_STEP]
            corners = list(product(tops, lefts))
            return [
                (
                    box.replace(y=span(corners[k][0], SIDE), x=span(corners[k][1], SIDE)),
                    excess * _FADE,
                )
                for k, excess in check(windows.reshape(*removed.shape[:2], -1, SIDE, SIDE))
            ]

        tops, lefts = _starts(box.y), _starts(box.x)
        count = max(_SAMPLES // (channels * len(box.z) * SIDE**2), 1)
        rows, columns = (
            even_cuts(len(tops), max(count // len(lefts), 1)),
            even_cuts(len(lefts), count),
        )
        parts = [(tops[y], lefts[x]) for y, x in product(rows, columns)]
        return cls([window for part in runner.map(in_a_part, parts) for window in part])

    def add_to(self, out: Array, box: Box, factor: float, channels: slice = slice(None)) -> None:
        """Add these channels, times `factor`, to `out`, which covers `box`."""
        for window, excess in self.windows:
            if min((both := window.cut_to(box)).shape) > 0:
                out[both.inside(box)] += np.float32(factor) * excess[channels][both.inside(window)]

"""Decides, pixel by pixel, how far the data support what a finer scale would add.

Block matching finds chance patterns in noise, so the passes cannot be trusted with an octave that
holds little else. Real detail shows itself in one of two ways. Mostly it goes on from detail in the
coarser scale, whose noise is lower (the dependence between scales of Shapiro, IEEE TSP 41, 1993).
Otherwise it stands out of what the coarser scale leaves unexplained, as a blob or as a texture.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.boxes import PLANE, VOLUME, Axes
from .._base.types import Array
from .._core.pixels import smooth
from .filters import gaussian, halve, remove_mirror_excess

_NEIGHBOURS = np.array([1, 2, 1]) / 4
_WINDOWS = gaussian(2.0), gaussian(1.2)  # In a plane and in a volume, they hold 50 to 80 pixels.
_TEXTURE = 1.8  # Noise does not reach this many times its variance in a window.
_BLOBS, _BLOB = (gaussian(2.0), gaussian(5.0)), 3.5  # Wide blobs, and their least height.
_BLOB_GAIN, _TEXTURE_GAIN = 0.01, 0.1  # These turn what passes those limits into detail.
_FROM_LEADING = 0.05  # Each colour component is expected to have this share of the first's detail.


class Ramp(NamedTuple):
    """A weight that rises from 0 to 1 between two amplitudes, in deviations of the noise."""

    start: float
    end: float

    def __call__(self, energy: Array) -> Array:
        # This root is much like a logarithm, but it rounds alike wherever a pixel lies.
        roots, start, end = np.sqrt(np.sqrt(np.sqrt(energy))), self.start**0.25, self.end**0.25
        return np.asarray(np.clip((roots - start) / (end - start), 0, 1))


@dataclass(frozen=True)
class Support:
    """The test between two scales. Its arrays describe the finer one's noise, as (C, 1, 1, 1)."""

    axes: Axes  # The coarser scale is halved along these.
    low: Ramp  # This is for the frequencies that both scales hold.
    high: Ramp  # This is for the octave that only the finer scale holds.
    variance: Array
    high_variance: Array  # This is the power in the finest octave, relative to white noise.
    carry_over: float = 1.0  # This share of the coarser scale's detail goes on into that octave.

    @property
    def reach(self) -> tuple[int, int]:
        """The border that `weights` needs, in the coarser scale's pixels and planes.

        Both arguments need two more: `coarse` for its detail, and the other to be made from it.
        """
        window = len(_WINDOWS[-3 in self.axes]) // 2
        return (window + len(_BLOBS[-1]) // 2, window) if -3 in self.axes else (window, 0)

    def _averaged(self, squares: Array) -> Array:
        return smooth(squares, _WINDOWS[-3 in self.axes], VOLUME if -3 in self.axes else PLANE)

    def _detail(self, coarse: Array) -> Array:
        """Return the local energy in the coarser scale's highest frequencies."""
        for _ in range(2):
            coarse = coarse - smooth(coarse, _NEIGHBOURS, self.axes)
        squares = np.square(coarse)
        squares[1:] += _FROM_LEADING * squares[0]
        return self._averaged(squares)

    def _in_single_planes(self, unexplained: Array) -> Array | float:
        """Find wide blobs that neighbouring planes lack, which a halved depth cannot hold."""
        if -3 not in self.axes:
            return 0.0
        means, found = halve(unexplained, self.axes[1:]), np.zeros((), np.float32)
        for taps in _BLOBS:
            remove_mirror_excess(blurred := smooth(means, taps), taps)
            squares = np.square(blurred, out=blurred)
            squares *= 2 ** len(self.axes[1:]) / np.float32(np.sum(taps**2) ** 2) / self.variance
            found = found + np.maximum(squares - _BLOB**2, 0)
        return self._averaged(halve(found, (-3,))) * (_BLOB_GAIN * self.variance)

    def _texture(self, unexplained: Array) -> Array:
        variances = self._averaged(halve(np.square(unexplained), self.axes))
        return np.asarray(_TEXTURE_GAIN * np.maximum(variances - _TEXTURE * self.variance, 0))

    def weights(self, coarse: Array, unexplained: Array) -> tuple[Array, Array]:
        """Return the finer scale's weights in its low and high frequencies, on the coarser grid.

        `coarse` is the coarser scale's estimate, and `unexplained` is the noisy image minus that.
        """
        detail = self._detail(coarse) / self.high_variance
        shown = (
            self._in_single_planes(unexplained) + self._texture(unexplained)
        ) / self.high_variance
        low = self.low(detail + shown)
        return low, np.minimum(self.high(self.carry_over * detail + shown), low)

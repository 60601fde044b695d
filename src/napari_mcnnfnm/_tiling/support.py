"""Decides, pixel by pixel, how far the data support what a finer scale would add.

Block matching finds chance patterns in noise, so the passes cannot be trusted with an octave that
holds little else. Real detail shows itself in one of two ways. Mostly it goes on from detail in the
coarser scale, whose noise is lower (the dependence between scales of Shapiro, IEEE TSP 41, 1993).
Otherwise it stands out of what the coarser scale leaves unexplained, as a spot or as a texture.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.boxes import PLANE, VOLUME, Axes
from .._base.types import Array
from .._core.pixels import smooth
from .filters import dilated, gaussian, halve, remove_mirror_excess

SPOT = gaussian(1.0)
_NEIGHBOURS = np.array([1, 2, 1]) / 4
_WINDOWS = {PLANE: gaussian(2.0), VOLUME: gaussian(1.2)}  # Each holds 50 to 80 coarse pixels.
# Noise next to never makes a spot of the first height, in standard errors. Near such a spot, the
# second height is enough, because the passes can group the two.
_SPOT_ALONE, _SPOT_IN_COMPANY = 4.6, 3.0
_BLOBS, _BLOB = (gaussian(2.0), gaussian(5.0)), 3.5  # Wide blobs, and their least height.
_TEXTURE = 1.8  # Noise does not reach this many times its variance in a window.
_SPOT_GAIN, _TEXTURE_GAIN = 0.01, 0.1  # These turn what passes those limits into detail.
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
    spot_variance: Array  # This is what smoothing with `SPOT` leaves.
    high_variance: Array  # This is the power in the finest octave, relative to white noise.
    carry_over: float = 1.0  # This share of the coarser scale's detail goes on into that octave.
    company: int = 0  # Spots within this many coarse pixels vouch for each other.

    @property
    def _window_axes(self) -> Axes:
        return VOLUME if -3 in self.axes else PLANE

    @property
    def reach(self) -> tuple[int, int]:
        """The border that `weights` needs, in the coarser scale's pixels and planes.

        Both arguments need two more: `coarse` for its detail, and the other to be made from it.
        """
        window = len(_WINDOWS[self._window_axes]) // 2
        if -3 in self.axes:
            return window + len(_BLOBS[-1]) // 2 + self.company, window
        return window + len(SPOT) // 2 + self.company, 0

    def _averaged(self, squares: Array) -> Array:
        return smooth(squares, _WINDOWS[self._window_axes], self._window_axes)

    def _detail(self, coarse: Array) -> Array:
        """Return the local energy in the coarser scale's highest frequencies."""
        for _ in range(2):
            coarse = coarse - smooth(coarse, _NEIGHBOURS, self.axes)
        squares = np.square(coarse)
        squares[1:] += _FROM_LEADING * squares[0]
        return self._averaged(squares)

    def _spots(self, unexplained: Array) -> Array | float:
        squares = smooth(unexplained, SPOT)
        remove_mirror_excess(np.square(squares, out=squares), SPOT)
        squares = halve(squares, self.axes) / self.spot_variance
        if not (are_clear := squares > _SPOT_ALONE**2).any():
            return 0.0
        least: Array | np.float32 = np.float32(_SPOT_ALONE**2)
        if self.company:
            has_company = dilated(np.asarray(are_clear.any(axis=0)), self.company)
            least = np.where(has_company, np.float32(_SPOT_IN_COMPANY**2), least)
        return self._averaged(np.maximum(squares - least, 0)) * (_SPOT_GAIN * self.variance)

    def _in_single_planes(self, unexplained: Array) -> Array | float:
        """Find wide blobs that neighbouring planes lack, which a halved depth cannot hold."""
        if -3 not in self.axes:
            return 0.0
        means, found = halve(unexplained, self.axes[1:]), np.zeros((), np.float32)
        for taps in _BLOBS:
            squares = np.square(smooth(means, taps))
            remove_mirror_excess(squares, taps)
            squares *= 2 ** len(self.axes[1:]) / np.float32(np.sum(taps**2) ** 2) / self.variance
            found = found + np.maximum(squares - _BLOB**2, 0)
        return self._averaged(halve(found, (-3,))) * (_SPOT_GAIN * self.variance)

    def _texture(self, unexplained: Array) -> Array:
        variances = self._averaged(halve(np.square(unexplained), self.axes))
        return np.asarray(_TEXTURE_GAIN * np.maximum(variances - _TEXTURE * self.variance, 0))

    def weights(self, coarse: Array, unexplained: Array) -> tuple[Array, Array]:
        """Return the finer scale's weights in its low and high frequencies, on the coarser grid.

        `coarse` is the coarser scale's estimate, and `unexplained` is the noisy image minus that.
        """
        detail = self._detail(coarse) / self.high_variance
        shown = self._spots(unexplained) + self._in_single_planes(unexplained)
        shown = (shown + self._texture(unexplained)) / self.high_variance
        low = self.low(detail + shown)
        return low, np.minimum(self.high(self.carry_over * detail + shown), low)

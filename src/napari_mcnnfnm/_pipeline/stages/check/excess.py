"""Tests planes that should hold only noise, and extracts what stands out of them.

Blobs of doubling widths find compact signals, and waves find periodic ones. Keeping what is
significant in a residual follows Starck and Murtagh, "Image restoration with noise suppression
using the wavelet transform", Astron. Astrophys. 288 (1994).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ...._base.boxes import Array
from ...._core.pixels import smooth
from ...._noise.power import WHITE, Power
from ...._tiling.filters import dilated, double, gaussian, halve, mirror_excess

# A blob has this standard deviation, in pixels of its level. Each level halves the one before.
BLOB_WIDTH = 1.1
_BLOB = gaussian(BLOB_WIDTH)
# What is given back is blurred less than a blob, which would lose a third of a spot's height.
_DETAIL, _RIM, _SOFT_EDGE = gaussian(0.6), 2, gaussian(1.0)
_CLEAR_PIXEL = 3.0  # Within a blob, a pixel of this many standard errors is given back whole.
_WIDEST_MEASURED = 3  # The noise's spectrum is not known beyond this level.
# A measured spectrum is coarse, so correlated noise may have this many times its variance. It was
# chosen on CC15.
_SPECTRUM_ERROR = 2.0
_TEXTURE = gaussian(4.0)


@lru_cache(1024)
def most_energy(probability: float, count: float = 1) -> float:
    """Return the sum of squares that `count` values of unit noise pass with this probability."""
    return float(special.chdtri(count, probability))


def energy(coefficients: Array) -> Array:
    if np.iscomplexobj(coefficients):
        squares = np.square(coefficients.view(np.float32))
        return np.asarray(squares[..., ::2] + squares[..., 1::2])
    return np.asarray(np.square(coefficients))


def alone(coefficients: Array, probability: float) -> Array:
    """Return where coefficients of unit variance stand out. A wave's has two such parts."""
    parts = 1 + np.iscomplexobj(coefficients)
    return energy(coefficients) > most_energy(probability, parts)


def halved(planes: Array) -> Array:
    return halve(planes, odd="constant")


def level_count(shape: tuple[int, ...]) -> int:
    """Return how many levels it takes until a blob fills planes of this shape."""
    return max(max(shape[-2:]).bit_length() - 1, 1)


@lru_cache(64)
def blob_power(power: Power, level: int) -> float:
    """Return the most variance that the noise has in a blob, relative to white noise."""
    if power.variances is None:
        return 1.0
    taps = gaussian(BLOB_WIDTH * 2 ** min(level, _WIDEST_MEASURED))
    return _SPECTRUM_ERROR * power.through(taps) / WHITE.through(taps)


@lru_cache(64)
def _per_error(height: int, width: int, variance: float) -> Array:
    variances = variance * np.sum(_BLOB**2) ** 2 * mirror_excess(height, width, tuple(_BLOB))
    return np.asarray(variances**-0.5, np.float32)


def blob_heights(planes: Array, power: Power, levels: int) -> Iterator[Array]:
    """Yield each level's blobs in standard errors. The noise of `planes` has a variance of 1."""
    for level in range(levels):
        planes = halved(planes) if level else planes
        heights = smooth(planes, _BLOB)
        heights *= _per_error(*planes.shape[-2:], blob_power(power, level) / 4**level)
        yield heights


@lru_cache(64)
def _per_wave_error(height: int, width: int, power: Power, level: int) -> Array:
    rows, columns = 2 * np.abs(fft.fftfreq(height)), 2 * fft.rfftfreq(width)
    variances = power.at(rows / 2**level, columns / 2**level) * height * width / (2 * 4**level)
    variances[np.ix_(rows % 1 == 0, columns % 1 == 0)] *= 2  # These waves have only a real part.
    margin = 1 if power.variances is None else _SPECTRUM_ERROR
    return np.repeat((variances * margin) ** -0.5, 2, axis=1).astype(np.float32)


def wave_heights(planes: Array, power: Power, level: int = 0) -> Array:
    """Return the Fourier transform in standard errors, for planes halved `level` times."""
    waves = fft.rfft2(planes.astype(np.float32, copy=False))
    waves.view(np.float32)[...] *= _per_wave_error(*planes.shape[-2:], power, level)
    return np.asarray(waves)


def _with_neighbours(waves: Array) -> Array:
    """Add the frequencies around those that stand out, into which a wave of finite size leaks."""
    return fft.ifftshift(dilated(fft.fftshift(waves, -2), 1), -2)  # type: ignore[no-any-return]


def waves_in(planes: Array, power: Power, false_alarms: float) -> Iterator[tuple[Any, Array]]:
    """Yield the index of each of the `planes` (..., h, w) in which waves stand out, with those."""
    mask = alone(wave_heights(planes, power), false_alarms)
    for index in map(tuple, np.argwhere(mask.any(axis=(-2, -1))).tolist()):
        waves = fft.rfft2(planes[index]) * _with_neighbours(mask[index])
        yield index, fft.irfft2(waves, planes.shape[-2:])


class Check(NamedTuple):
    """How to test planes whose noise has a variance of 1."""

    power: Power
    false_alarms: float  # Noise alone passes each size's test this often per pixel.
    levels: int
    finest: int = 0  # Blobs of lower levels are not sought.
    textures: bool = False  # Whether to look for single pixels, and for a rise in the variance.

    def _fine_detail(self, planes: Array) -> Array:
        """Return where single pixels stand out, or the mean of their squares does."""
        count = 1 / np.sum(_TEXTURE**2) ** 2 / self.power.grain
        counts = count / mirror_excess(*planes.shape[-2:], tuple(_TEXTURE))
        most = 1 + (most_energy(self.false_alarms, count) / count - 1) * np.sqrt(count / counts)
        rough = smooth(np.square(planes), _TEXTURE) > most
        return np.asarray(alone(planes, self.false_alarms) | dilated(rough, len(_TEXTURE) // 4))

    def excess(self, planes: Array) -> Array | None:
        """Return the part of `planes` (..., h, w) that is not noise, or None if there is none."""
        size, rest = planes.shape[-2:], planes.astype(np.float32, order="C")
        flat, is_found = rest.reshape(-1, *size), False
        # From fine to coarse, so that a wide blob takes only what the narrow ones have left.
        for level, heights in enumerate(blob_heights(planes, self.power, self.levels)):
            if level < self.finest:
                continue
            mask = alone(heights, self.false_alarms * 4**level).reshape(-1, *heights.shape[-2:])
            if len(some := np.flatnonzero(mask.any(axis=(1, 2)))):
                small, is_found = flat[some], True
                weights = np.minimum(1.1 * smooth(dilated(mask[some], _RIM), _SOFT_EDGE), 1)
                if not level:  # Sharp objects stay sharp.
                    small[(weights == 1) & (np.abs(small) > _CLEAR_PIXEL)] = 0
                    flat[some] = small
                for _ in range(level):
                    small = halved(small)
                found = smooth(small, _DETAIL) * weights
                for finer in reversed(range(level)):
                    found = double(found)[:, : -(-size[0] >> finer), : -(-size[1] >> finer)]
                flat[some] -= found
        for index, waves in waves_in(flat, self.power, self.false_alarms):
            flat[index], is_found = flat[index] - waves, True
        if self.textures and (fine := self._fine_detail(rest)).any():
            rest[fine], is_found = 0, True
        return np.subtract(planes, rest, out=rest) if is_found else None

    def peaks(self, planes: Array) -> Array:
        """Return the highest blob of each level, and last the highest wave, in standard errors."""
        views = *blob_heights(planes, self.power, self.levels), wave_heights(planes, self.power)
        return np.array([np.abs(view).max() for view in views])

    def clearest_first(self, plane: Array) -> Array | None:
        """Return the excess, starting at the size that stands out most.

        A strong, wide signal also lifts narrow blobs over their threshold, which would mottle it.
        """
        clearest = int(np.argmax(self.peaks(plane)))
        finest = clearest if clearest == self.levels else clearest - 1
        first = self._replace(finest=finest, textures=False).excess(plane)
        rest = self.excess(plane if first is None else plane - first)
        return rest if first is None else first if rest is None else first + rest

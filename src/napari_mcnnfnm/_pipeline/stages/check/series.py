"""Tests series over time for anything but white noise: drifts, rhythms, bursts and flicker."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ...._base.types import Array
from .excess import most_energy

_BAND_GROWTH = 4  # Each band pools the energy of this many narrower ones.


def _cosines(series: Array) -> Array:
    return np.asarray(fft.dct(series, axis=0, n=fft.next_fast_len(len(series), True), norm="ortho"))


def _bands(cosines: Array) -> Iterator[tuple[int, Array]]:
    """Yield the width of ever wider bands of frequencies, and the energy in each of them."""
    energies, width = np.square(cosines), 1
    yield width, energies
    while len(energies) > 1:
        sums = energies[::_BAND_GROWTH].copy()
        for k in range(1, _BAND_GROWTH):
            part = energies[k::_BAND_GROWTH]
            sums[: len(part)] += part
        energies, width = sums, width * _BAND_GROWTH
        yield width, energies


def _bursts(series: Array) -> Iterator[tuple[int, Array]]:
    """Yield the length of ever longer runs of frames, and the sums of half-overlapping runs."""
    sums, length = series, 1
    yield length, sums
    while len(sums) > 3:
        sums, length = sums[:-1] + sums[1:], 2 * length
        yield length, sums
        sums = sums[::2]


def _tests(series: Array, probability: float) -> Iterator[tuple[bool, int, Array, float, float]]:
    """Yield whether a test is of a band, its length, its energies, their mean and their limit."""
    for width, energies in _bands(_cosines(series)):
        count = min(width, len(series))
        yield True, width, energies, count, most_energy(probability * count**0.5, count)
    for length, sums in _bursts(series):
        yield False, length, np.square(sums), length, length * most_energy(probability * length)


def strengths(series: Array, probability: float) -> Array:
    """Return how far each of the `series` (t, n) is from unit noise.

    Noise passes 1 with about this probability per frame.
    """
    strongest = np.zeros(series.shape[1], np.float32)
    for _, _, energies, mean, most in _tests(series, probability):
        np.maximum(strongest, (energies.max(axis=0) - mean) / (most - mean), out=strongest)
    return strongest


def clearest_part(series: Array, probability: float) -> Array | None:
    """Return the band or burst of one series that stands out most, or None if it is all noise."""
    strength, is_band, length, k = max(
        ((energies.max() - mean) / (most - mean), is_band, length, int(energies.argmax()))
        for is_band, length, energies, mean, most in _tests(series, probability)
    )
    if strength < 1:
        return None
    if is_band:
        cosines = _cosines(series)
        cosines[: k * length], cosines[(k + 1) * length :] = 0, 0
        return np.asarray(fft.idct(cosines, norm="ortho")[: len(series)])
    burst, start = np.zeros_like(series), k * max(length // 2, 1)
    burst[start : start + length] = 1
    return burst

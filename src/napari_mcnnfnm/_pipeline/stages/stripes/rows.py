"""Estimates the offsets that whole rows share. For columns, transpose the planes.

A step between two rows is the same all along them if it is an offset, and differs if it is the
specimen's. So rows are cut into segments, which are weighted by how well they agree. The constants
were chosen on every other grey specimen at 40 photons.
"""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solveh_banded
from scipy.ndimage import uniform_filter1d

from ...._base.boxes import Array
from ...._base.ranks import median, quantile

_SEGMENT = 16  # A segment is this many pixels long.
_PARTS = 6  # Each of this many parts of the width must show the stripes.
_FEWEST_ROWS = 12
_ERRORS = 3.0
_LINE = 16.0  # Random offsets pass this many times their variance at one frequency in 9 million.
_MEDIAN_OF_SQUARES = 0.455  # This holds for normal values with a variance of 1.
_MEDIAN_ERROR = 2.5  # The least of three medians of a few dozen squares may be this much too low.
_ROUNDS, _NEAR = 5, 9  # The rounds of weighting, and the rows over which agreement is judged.
_CAUTION = 0.4  # A factor on a step's variance. More leaves wide stripes, and less takes specimen.
_STILL = 0.02  # The least share of that factor, which applies where only noise is seen.


class Steps(NamedTuple):
    """The mean steps between rows, as (d, h - 1, segments).

    They are NaN where too little is known.
    """

    means: Array
    # Their variances, from the scatter within a segment, which stripes do not change.
    errors: Array

    @classmethod
    def of(cls, planes: Array) -> "Steps":
        """Measure `planes` (d, h, w), which are NaN where they hold no measurement."""
        depth, height, width = planes.shape
        count = max(width // _SEGMENT, min(_PARTS, width // 4), 1)
        steps = np.diff(planes[..., : width // count * count], axis=1)
        steps = steps.reshape(depth, height - 1, count, width // count)
        known: Array | int = steps.shape[-1]
        if (gaps := np.isnan(steps)).any():
            steps[gaps], known = 0, known - gaps.sum(axis=-1)
        known = np.where(np.greater(known, 3), known, np.nan)
        means = np.einsum("dhsw->dhs", steps) / known
        squares = np.einsum("dhsw,dhsw->dhs", steps, steps) / known
        return cls(means, np.maximum(squares - means**2, 0) / (known - 1))

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def pixel_variance(self) -> float:
        known = self.errors[self.errors > 0]
        return median(known) * _SEGMENT / 2 if len(known) else 0.0


class Strength(NamedTuple):
    variance: float = 0.0  # The variance of offsets that each row has for itself.
    alternation: float = 0.0  # What even rows have more, and odd rows less.

    @property
    def total(self) -> float:
        return self.variance + self.alternation**2


def _profiles(steps: Steps) -> Array:
    """Return the steps (parts, d, h - 1) in each part of the width that has enough of them."""
    known = np.isfinite(steps.means)
    weights = known / (np.nan_to_num(steps.errors) + 2 * steps.pixel_variance / _SEGMENT)
    (filled,) = np.nonzero(known.mean(axis=(0, 1)) > 0.25 * known.mean(axis=(0, 1)).max())
    sums = np.array([np.nan_to_num(steps.means) * weights, weights])
    parts = [sums[..., part].sum(axis=-1) for part in np.array_split(filled, _PARTS) if len(part)]
    with np.errstate(invalid="ignore"):
        return np.array([total / weight for total, weight in parts])


def _shared_by_all(samples: Sequence[Array]) -> float:
    """Return a mean that every part's samples show beyond chance, or 0. Outliers are clipped."""
    means, errors = [], []
    for sample in samples:
        if len(sample := sample[np.isfinite(sample)]) < _FEWEST_ROWS:
            return 0.0
        limit = _ERRORS * quantile(np.abs(sample), 0.85)
        sample = np.clip(sample, -limit, limit)
        means.append(sample.mean())
        errors.append(sample.std() * np.sqrt(2 / len(sample)))  # Neighbouring steps share a row.
    mean = statistics.median(means)
    scores = np.sign(mean) * np.array(means) / np.maximum(errors, 1e-30)
    least = np.min(np.sign(mean) * np.array(means) + _ERRORS * np.array(errors))
    is_clear = statistics.median(scores) > _ERRORS and scores.min() > 0 and least > abs(mean) / 2
    return mean if is_clear else 0.0


def _signs(rows: int) -> Array:
    return 1.0 - 2 * (np.arange(rows) % 2)


def _spectrum(rows: Array) -> Array:
    """Return the periodogram of series (d, n). White noise has its variance at every frequency."""
    taper = np.hanning(rows.shape[-1] + 2)[1:-1]
    return np.asarray(np.abs(fft.rfft(rows * taper)) ** 2 / np.sum(taper**2))


class _Randomness(NamedTuple):
    variance: float  # The most variance that random offsets can have.
    is_periodic: bool

    @classmethod
    def of(cls, bends: Array, steps: Steps) -> "_Randomness":
        """Measure what a regular pattern in the specimen cannot imitate.

        Offsets show at most frequencies, and in most rows, also where the steps are the same for
        bright and dark pixels. A lattice has few frequencies, channels have few rows with an edge,
        and the edge of a row of wells is uneven along the row.
        """
        profile = np.nan_to_num(bends).mean(axis=0)
        frequencies = fft.rfftfreq(profile.shape[-1])
        used = (frequencies > 0.08) & (frequencies < 0.47)
        spectrum = _spectrum(profile)[:, used] / (2 * np.sin(np.pi * frequencies[used])) ** 4
        by_frequency = np.median(spectrum) / np.log(2)
        scatter = np.nan_to_num(steps.errors).mean(axis=-1)
        scatter = np.maximum(scatter[:, 1:], scatter[:, :-1])
        known = np.isfinite(bends).any(axis=0) & (scatter > 0)
        squares, scatter = profile[known] ** 2 / 6, scatter[known]
        if not len(squares):
            return cls(0.0, is_periodic=False)
        by_row = np.median(squares) / _MEDIAN_OF_SQUARES
        in_even_rows = squares[scatter <= np.median(scatter)].mean()
        noise = steps.pixel_variance / (_SEGMENT * steps.means.shape[-1])
        return cls(
            float(min(by_frequency, by_row, in_even_rows)) - noise,
            bool(spectrum.mean(axis=0).max() > _LINE * by_frequency),
        )


def strength_of(steps: Steps, *, may_alternate: bool = True) -> Strength:
    """Measure the stripes in second differences, whose specimen part differs across the width."""
    if steps.means.shape[1] < _FEWEST_ROWS or not steps.pixel_variance:
        return Strength()
    bends = np.diff(_profiles(steps))
    if len(bends) < 2:
        return Strength()
    signs = _signs(bends.shape[-1])
    alternation = _shared_by_all(list(bends * signs / 4)) * may_alternate
    random = _Randomness.of(bends - 4 * alternation * signs, steps)
    # A pattern's highest harmonic alternates too, and so do a few sharp edges on average.
    if alternation and (random.is_periodic or np.nanmedian(bends * signs / 4) / alternation < 0.5):
        alternation = 0.0
    bends -= 4 * alternation * signs
    variance = _shared_by_all(list(bends * np.roll(bends, len(bends) // 2, axis=0) / 6))
    return Strength(
        variance if 0 < variance < _MEDIAN_ERROR * random.variance else 0.0, alternation
    )


def _likeliest(steps: Array, weights: Array, variance: float) -> Array:
    """Return the likeliest offsets (d, h) of that `variance`, given the `steps` (d, h - 1)."""
    before, after = ((0, 0), (1, 0)), ((0, 0), (0, 1))
    bands = [
        -np.pad(weights, before),
        np.pad(weights, before) + np.pad(weights, after) + 1 / variance,
    ]
    pulls = np.pad(weights * steps, before) - np.pad(weights * steps, after)
    solved = solveh_banded(np.reshape(bands, (2, -1)), pulls.ravel(), check_finite=False)
    return np.asarray(solved.reshape(pulls.shape))


def _specimens_share(means: Array, errors: Array, known: Array) -> Array:
    """Return the share (d, 1) of the segments' disagreement that is more than noise."""
    pairs = known[..., 1:] & known[..., :-1]
    seen = np.sum(np.diff(means) ** 2, axis=(1, 2), where=pairs)
    expected = np.sum(errors[..., 1:] + errors[..., :-1], axis=(1, 2), where=pairs)
    return np.asarray(np.clip(seen / np.maximum(expected, 1e-30) - 1, _STILL, 1)[:, None])


def _without_lines(offsets: Array, variance: float) -> Array:
    """Leave to the specimen the frequencies that are too strong for random offsets."""
    is_line = _spectrum(offsets) > _LINE * variance
    if not is_line.any():
        return offsets
    return np.asarray(fft.irfft(fft.rfft(offsets) * ~is_line, offsets.shape[-1]))


def offsets_of(steps: Steps, *, of_changes: bool = False, may_alternate: bool = True) -> Array:
    """Return the rows' offsets (d, h). What the steps cannot tell from the specimen is left in.

    A plane may hide a slope that all its segments share. The changes between frames seldom do.
    """
    (depth, rows, _), strength = steps.means.shape, strength_of(steps, may_alternate=may_alternate)
    alternating = np.tile(strength.alternation * _signs(rows + 1), (depth, 1))
    if not strength.variance:
        return alternating
    known, floor = np.isfinite(steps.means), 0.2 * steps.pixel_variance / _SEGMENT
    means = np.nan_to_num(steps.means - np.diff(alternating)[..., None])
    errors = uniform_filter1d(np.nan_to_num(steps.errors), 3, axis=1) + floor
    offsets = np.zeros(alternating.shape)
    caution = _CAUTION * (_specimens_share(means, errors, known) if of_changes else 1)
    for _ in range(_ROUNDS):
        misses = known * np.square(means - np.diff(offsets)[..., None])
        weights = known / (errors + (misses + uniform_filter1d(misses, _NEAR, axis=1)) / 2)
        total = np.maximum(weights.sum(axis=-1), 1e-30)
        agreed = (weights * means).sum(axis=-1) / total
        # A step far beyond the stripes' own is an edge that crosses the field.
        excess = np.maximum(agreed**2 - 2 * _ERRORS**2 * strength.variance, 0)
        offsets = _likeliest(agreed, 1 / (caution / total + excess), strength.variance)
    return np.asarray(alternating + _without_lines(offsets, strength.variance))

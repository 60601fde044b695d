"""What a stack's planes say together: whether their noise differs, and what stands still."""

import numpy as np

from .._base.types import Array
from .._core.spectra import weighted_energies
from .flats import Levelled, fit_to_measure
from .ranks import median, quantile
from .sample import Sample
from .survey import ORDER

_FEWEST_PATCHES = 60  # of one plane, to judge its noise
_DIFFERENT = 1.7  # between two planes' variances; below it, one model costs under 0.5 dB
_DISTANCE = 3  # planes: noise that interpolation has spread is gone by then, and texture is not
_PIXELS = 2**17
_STILL = 0.6  # of the finest detail is left in the difference: the rest is no noise


def planes_differ(channel: Levelled, planes: Array) -> bool:
    """Whether the noise depends on the plane, beyond the level. `planes` numbers each window's."""
    patches, chosen = channel.survey.patches(0), fit_to_measure([channel], 0)
    energies = weighted_energies(patches.spectra, np.array([(ORDER > 0) & (ORDER < 6), ORDER > 8]))
    texture, noise = energies[:, chosen] / channel.line(patches.levels[chosen])
    of_patch, found = planes[patches.windows[chosen]], []
    for plane in np.unique(of_patch):
        (members,) = np.nonzero(of_patch == plane)
        if len(members) >= _FEWEST_PATCHES:
            flat = members[np.argsort(texture[members])[: len(members) // 2]]
            error = 2.5 * np.sqrt(0.15 / (len(flat) * min(patches.stride**2 / 30, 1)))
            found.append(median(noise[flat]) * np.exp([-error, error]))
    return bool(found) and bool(np.max(found, axis=0)[0] > _DIFFERENT * np.min(found, axis=0)[1])


def _finest(plane: Array) -> Array:
    """Second differences along both axes, in which little of a picture is left."""
    with np.errstate(over="ignore", invalid="ignore"):
        rows = plane[:-2:6].astype(np.float64) - 2.0 * plane[1:-1:6] + plane[2::6]
        return np.asarray(np.diff(rows, 2).reshape(-1))


def _left_in_difference(pairs: list[tuple[Array, Array]], c: int) -> float:
    first, second = (np.concatenate([_finest(pair[k][c]) for pair in pairs]) for k in range(2))
    with np.errstate(over="ignore", invalid="ignore"):
        differences, sums = np.abs(first - second), np.abs(first + second)
    known = np.isfinite(sums) & (first != 0) & (second != 0)
    if known.sum() < 200:
        return 1.0
    less, more = (quantile(each[known], 0.7) ** 2 for each in (differences, sums))
    return float(2 * less / (less + more)) if less else 1.0  # copies of one plane say nothing


def distant_pairs(sample: Sample) -> list[tuple[Array, Array]]:
    """Windows and their likes a few planes on, along the stack's last axis that has planes."""
    stack = sample.image.layout.stack if sample.image else ()
    axes = [axis for axis, length in enumerate(stack) if length > 1]
    if not axes:
        return []
    return sample.pairs(axes[-1], min(_DISTANCE, stack[axes[-1]] - 1), _PIXELS)


def finest_detail_is_still(pairs: list[tuple[Array, Array]], c: int) -> bool:
    """Whether what passes for noise in channel `c` of one plane is there in the others too."""
    return _left_in_difference(pairs, c) < _STILL


def texture_cancels(alone: Array, difference: Array) -> bool:
    """Of the flattest patches' spectra (64,), in one unit."""
    middle = (ORDER >= 2) & (ORDER <= 6)
    return bool(difference[middle].sum() < 0.75 * alone[middle].sum())

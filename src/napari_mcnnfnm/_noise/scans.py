"""The bounds on the noise that a stack's other planes give, and the air around a scanned body.

The flattest patches of a scan are air, whose noise is weaker, and streaked along the outline. It
bounds the body's noise, so that a texture cannot pass for much more.
"""

from dataclasses import replace

import numpy as np

from .._base.boxes import Array
from .._base.ranks import median, quantile, sorting_order
from .._core.pixels import smooth
from .._core.spectra import weighted_energies
from .._sampling.sample import Sample
from .._tiling.filters import dilated, gaussian
from .channels import Channels, Found
from .grain import Levelled
from .survey import ORDER

_FEWEST_PATCHES = 60  # A plane needs this many patches for its noise to be judged.
_DIFFERENT = 1.7  # Below this ratio of two planes' variances, one model costs under 0.5 dB.
_DISTANCE = 3  # Noise that interpolation has spread is gone after this many planes. Texture is not.
_PIXELS, _MOST_AXES, _VOLUMES = 2**17, 3, (2, 5, 6, 7, 8)
_STILL = 0.6  # If a smaller share of the finest detail stays in a difference, it is no noise.
_AIR, _BODY = 0.1, 0.6  # The levels of both are taken at these shares of the way up.
_OTHER_KIND = 0.4  # The logarithms of their spectra's ratio scatter by more than this.
_MOST = 4.0  # The body's variance is at most this many times that of the air.


def planes_differ(channel: Levelled, planes: Array) -> bool:
    """Tell whether the noise depends on the plane, beyond what the level explains.

    `planes` holds the number of each window's plane.
    """
    patches = channel.survey.patches(0)
    chosen = np.flatnonzero(patches.unclipped)
    energies = weighted_energies(patches.spectra, np.array([(ORDER > 0) & (ORDER < 6), ORDER > 8]))
    texture, noise = energies[:, chosen] / channel.line(patches.levels[chosen])
    of_patch, intervals = planes[patches.windows[chosen]], []
    for plane in np.unique(of_patch):
        (members,) = np.nonzero(of_patch == plane)
        if len(members) >= _FEWEST_PATCHES:
            flat = members[sorting_order(texture[members])[: len(members) // 2]]
            error = 2.5 * np.sqrt(0.15 / (len(flat) * min(patches.stride**2 / 30, 1)))
            intervals.append(median(noise[flat]) * np.exp([-error, error]))
    return bool(intervals) and bool(
        np.max(intervals, axis=0)[0] > _DIFFERENT * np.min(intervals, axis=0)[1]
    )


def _finest(plane: Array) -> Array:
    """Return second differences along both axes, in which little of a picture is left."""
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
    less, more = (quantile(sizes[known], 0.7) ** 2 for sizes in (differences, sums))
    return float(2 * less / (less + more)) if less else 1.0  # Copies of one plane say nothing.


def distant_pairs(sample: Sample) -> list[tuple[Array, Array]]:
    """Pair windows with the same places a few planes on, along the axis where least changes.

    That is the last axis with planes unless another is clearly stiller, as one of repeats is.
    """
    stack = sample.image.layout.stack
    axes = [axis for axis, length in enumerate(stack) if length > 1][::-1][:_MOST_AXES]
    candidates = [sample.pairs(axis, min(_DISTANCE, stack[axis] - 1), _PIXELS) for axis in axes]
    # A few volumes on the last axis pass for channels. A camera's three or four share their noise.
    if sample.channels in _VOLUMES and sample.image.layout.channel_axis == len(stack) + 2:
        step = max(sum(window[0].size for window in sample.windows) // _PIXELS, 1)
        candidates.append([(each, np.roll(each, 1, axis=0)) for each in sample.measured[::step]])
    if len(candidates) < 2:
        return candidates[0] if axes else []
    left = [_left_in_difference(pairs, 0) if pairs else 1.0 for pairs in candidates]
    stillest = int(np.argmin(left))
    return candidates[stillest if left[stillest] < _STILL * left[0] else 0]


def across_slices(sample: Sample) -> Sample | None:
    """Sample a scan in its own planes if its shape suggests that its slices are the last axis."""
    layout = sample.image.layout
    (height, width), axes = layout.size, layout.stack_axes
    if (
        not axes
        or not width < min(height, layout.shape[axes[-1]])
        or layout.shape[axes[-1]] > 2 * height
    ):
        return None
    turned = replace(layout, picture=(axes[-1], layout.other_axes[-2]))
    return Sample.of(replace(sample.image, layout=turned))


def finest_detail_is_still(pairs: list[tuple[Array, Array]], c: int) -> bool:
    """Tell whether what looks like noise in channel `c` of one plane is in the others too."""
    return _left_in_difference(pairs, c) < _STILL


def _middle_of(is_body: Array) -> tuple[slice, ...]:
    """Return a rectangle within the body. To the network, a mask would suggest a scan's tissue."""
    ends = np.quantile(np.nonzero(is_body), [0.1, 0.9], axis=1).astype(int)
    return tuple(slice(start, last + 1) for start, last in ends.T)


def in_the_body(sample: Sample, found: Found) -> Found:
    """Return the noise of the body, or what was `found` if this is no such scan."""
    if sample.channels > 1 or not found.noise.spectra:
        return found
    levels = [smooth(np.nan_to_num(window), gaussian(2.0)) for window in sample.windows]
    low, high = np.quantile([each[0, ::4, ::4] for each in levels], [_AIR, _BODY])
    sigma = found.noise.channels[0].sigma
    # Air has the value 0, or -1000 in Hounsfield's units.
    if min(abs(low), abs(low + 1000)) > sigma or high - low < 2 * sigma:
        return found

    pairs = [
        (window, each > low + (high - low) / 4)
        for window, each in zip(sample.windows, levels, strict=True)
    ]
    outside = [np.where(dilated(is_body, 4), np.nan, window) for window, is_body in pairs]
    inside = [window[_middle_of(is_body)] for window, is_body in pairs if is_body.any()]
    air, body = (
        Channels(replace(sample, windows=each)).read("correlated") for each in (outside, inside)
    )
    if (
        not (air.flat and body.flat)
        or np.log(body.flat[0] / air.flat[0])[ORDER >= 5].std() < _OTHER_KIND
    ):
        return found
    (channel,) = body.noise.channels
    bounded = channel.times(min(_MOST * max(air.flat[0].mean(), sigma**2) / channel.sigma**2, 1))
    return body._replace(noise=replace(body.noise, channels=(bounded,)))

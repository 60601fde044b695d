"""Builds a noise model from a camera's calibration, or from frames that were taken in the dark.

Each pixel of an sCMOS chip has its own gain, offset and read noise: see Huang and others,
"Video-rate nanoscopy using sCMOS camera-specific single-molecule localization algorithms",
Nat. Methods 10 (2013).
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.advice import listed, warn
from .._base.axes import MOST_CHANNELS
from .._base.boxes import Array
from .._base.values import real_numbers
from .._tiling.planes import computed, in_batches
from .maps import CameraMaps, as_map, check_values, is_map
from .parts import ChannelNoise, Noise

_TYPICAL_ELECTRONS = 100  # A camera's model states its sigma at this level.
_MOST_COLOURS = 4  # A last axis of dark frames that is no longer than this holds their channels.
_MOST_SHRINKAGE = 3.0  # A pixel's measurement is moved by at most this many standard errors.


# Dark frames are compared with the median of this many. One that differs from it this many times
# as much as is usual, in its mean square, was not taken as the others were.
_COMPARED, _UNLIKE, _FEWEST_TO_COMPARE = 9, 2.0, 5


def _planes(name: str, value: Any) -> Array:
    """Copy a map as (k, h, w), so that the model stays as it is when the user's array changes."""
    data = as_map(name, value)
    if len(data.shape) > 3 or math.prod(data.shape[:-2]) > MOST_CHANNELS:
        raise ValueError(
            f"The map of {name} has the shape {tuple(data.shape)}. "
            "Give it with the shape of one plane, or a sequence of such maps, one per channel."
        )
    values = np.ma.filled(computed(data).astype(np.float64), np.nan)
    with np.errstate(over="ignore"):
        return np.array(values, np.float32, order="C", ndmin=3)


def _typical(name: str, value: Any, maps: dict[str, Array]) -> tuple[float, ...]:
    """Return one number, or one per channel."""
    if name not in maps:
        return real_numbers(name, value, -math.inf if name == "offset" else 0, above=name == "gain")
    # A few very noisy pixels would raise the mean, and too much would be removed from all others.
    average = np.median if name == "read_noise" else np.mean
    return tuple(float(average(plane.astype(np.float64))) for plane in maps[name])


def of_calibration(**given: Any) -> Noise:
    """Return the noise of a camera with this `gain`, `offset` and `read_noise`."""
    arrays = {name: _planes(name, value) for name, value in given.items() if is_map(value)}
    maps = CameraMaps(arrays) if arrays else None
    columns = {name: _typical(name, value, arrays) for name, value in given.items()}
    if len({len(column) for column in columns.values()} - {1}) > 1:
        counts = ", ".join(f"{len(column)} for {name}" for name, column in columns.items())
        raise ValueError(
            f"gain, offset and read_noise differ in length: {counts}. "
            "Give each once for all channels, or once per channel."
        )
    channels = []
    for slope, dark, read in np.transpose(np.broadcast_arrays(*columns.values())).tolist():
        floor = (slope * read) ** 2
        sigma = math.sqrt(floor + slope**2 * _TYPICAL_ELECTRONS)
        channels.append(ChannelNoise(sigma, slope, floor - slope * dark, floor))
    is_for_any = all(
        len(arrays[name]) == 1 if name in arrays else np.ndim(value) == 0
        for name, value in given.items()
    )
    return Noise(tuple(channels), any_channels=is_for_any, maps=maps)


def _shrunk(measured: Array, errors: Array) -> Array:
    """Move measurements (k, h, w) towards the chip's typical value, as far as they are in doubt.

    Otherwise the errors of a few dark frames would be printed into every image as a fixed pattern.
    """
    typical = np.median(measured, axis=(1, 2), keepdims=True)
    # This is the standard deviation of normal values, from their median distance.
    spread = 1.4826 * np.median(np.abs(measured - typical), axis=(1, 2), keepdims=True)
    usual_error = np.median(errors, axis=(1, 2), keepdims=True)
    real = np.maximum(spread**2 - usual_error**2, 0)
    shares = errors**2 / np.maximum(real + errors**2, 1e-300)
    most = _MOST_SHRINKAGE * errors
    moved = np.clip(shares * (measured - typical), -most, most)
    return np.asarray(measured - (moved - moved.mean(axis=(1, 2), keepdims=True)))


def _as_floats(batch: Array) -> Array:
    values = np.ma.filled(batch.astype(np.float64), np.nan)
    if not np.isfinite(values).all():
        raise ValueError("The dark frames hold NaN or infinite values. Give the raw frames.")
    return np.asarray(values)


def _usual_frame(frames: Any) -> tuple[Array, float, bool]:
    """Return a usual frame, the most mean square by which others differ, and if it has noise."""
    count, rest = frames.shape[0], tuple(slice(0, length) for length in frames.shape[1:])
    numbers = np.unique(np.linspace(0, count - 1, _COMPARED).round().astype(int)).tolist()
    some = np.concatenate([_as_floats(computed(frames[slice(k, k + 1), *rest])) for k in numbers])
    usual = np.median(some, axis=0)
    variance = np.median([np.mean(np.square(b - a)) / 2 for a, b in pairwise(some)])
    most = variance * _UNLIKE * (1 + 6 * math.sqrt(2 / usual.size))
    return usual, most if variance and count >= _FEWEST_TO_COMPARE else math.inf, np.ptp(usual) > 0


def _mean_and_variance(frames: Any) -> tuple[Array, Array, int]:
    """Measure each pixel in the frames that are neither blank nor lit, and count those."""
    (usual, most, has_noise), is_dark = _usual_frame(frames), list[bool]()
    total, squares = np.zeros((2, *usual.shape))
    for batch in in_batches(frames, usual.ndim):
        for frame in _as_floats(batch):
            change = frame - usual  # Sums of small differences lose no digits.
            is_blank = has_noise and not np.ptp(frame)
            is_dark.append(not is_blank and np.mean(square := change**2) <= most)
            if is_dark[-1]:
                total, squares = total + change, squares + square
    if (count := sum(is_dark)) < 2:
        raise ValueError("The dark frames are blank. Give frames from the camera, with no light.")
    if odd := [str(k) for k, dark in enumerate(is_dark) if not dark]:
        warn(
            f"{len(odd)} of the {len(is_dark)} dark frames are blank or lit, and are left out: "
            f"{listed(odd, 8)}, counted from 0."
        )
    return usual + total / count, np.maximum(squares - total**2 / count, 0) / (count - 1), count


def of_dark_frames(frames: Any, gain: Any) -> Noise:
    frames = as_map("dark frames", frames)
    shape = tuple(map(int, frames.shape))
    if len(shape) not in (3, 4) or shape[0] < 2:
        raise ValueError(
            f"The dark frames have the shape {shape}. Give a stack of at least 2, and better of "
            "100 or more, as (frames, y, x) or (frames, channels, y, x)."
        )
    gains = _planes("gain", gain) if is_map(gain) else real_numbers("gain", gain, above=True)
    gains = np.reshape(gains, np.shape(gains) if is_map(gain) else (-1, 1, 1))
    check_values("gain", gains)
    has_channels_last = len(shape) == 4 and shape[3] < min(shape[1], _MOST_COLOURS + 1)
    *moments, count = _mean_and_variance(frames)
    mean, variance = (
        np.moveaxis(values, -1, 0) if has_channels_last else np.array(values, ndmin=3)
        for values in moments
    )
    fits_planes = not is_map(gain) or gains.shape[1:] == mean.shape[1:]
    if not fits_planes or len({len(gains), len(mean)} - {1}) > 1:
        raise ValueError(
            f"The gain has the shape {np.shape(gain)}, and each dark frame {shape[1:]}. "
            "Give one number, one per channel, or a map with the shape of one plane."
        )
    # A standard deviation from n values errs by 1 / sqrt(2 (n - 1)) of itself.
    typical = np.median(np.sqrt(variance), axis=(1, 2), keepdims=True)
    deviation = np.maximum(_shrunk(np.sqrt(variance), typical / math.sqrt(2 * count - 2)), 0)
    offset = _shrunk(mean, deviation / math.sqrt(count))
    return of_calibration(gain=gain, offset=offset, read_noise=deviation / gains)

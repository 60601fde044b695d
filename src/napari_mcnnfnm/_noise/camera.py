"""Builds a noise model from a camera's calibration, or from frames that were taken in the dark.

Each pixel of an sCMOS chip has its own gain, offset and read noise: see Huang and others,
"Video-rate nanoscopy using sCMOS camera-specific single-molecule localization algorithms",
Nat. Methods 10 (2013).
"""

import math
from typing import Any

import numpy as np

from .._base.checks import real_numbers
from .._base.types import Array
from .._tiling.planes import computed
from .maps import CameraMaps, as_map, check_values, in_batches, is_map
from .parts import ChannelNoise, Noise

_TYPICAL_ELECTRONS = 100  # A camera's model states its sigma at this level.
_MOST_COLOURS = 4  # A last axis of dark frames that is no longer than this holds their channels.
_MOST_SHRINKAGE = 3.0  # A pixel's measurement is moved by at most this many standard errors.


def _planes(name: str, value: Any) -> Array:
    """Copy a map as (k, h, w), so that the model stays as it is when the user's array changes."""
    values = np.ma.filled(computed(as_map(name, value)).astype(np.float64), np.nan)
    if values.ndim > 3:
        raise ValueError(
            f"The map of {name} has the shape {values.shape}. "
            "Give it with the shape of one plane, or a sequence of such maps, one per channel."
        )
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


def _mean_and_variance(frames: Any) -> tuple[Array, Array]:
    first = total = squares = np.zeros(())
    for batch in in_batches(frames, len(frames.shape) - 1):
        values = np.ma.filled(batch.astype(np.float64), np.nan)
        if not np.isfinite(values).all():
            raise ValueError("The dark frames hold NaN or infinite values. Give the raw frames.")
        first = first if first.ndim else values[0].copy()
        values -= first  # Sums of small differences lose no digits.
        total, squares = total + values.sum(axis=0), squares + np.square(values).sum(axis=0)
    count = frames.shape[0]
    return first + total / count, np.maximum(squares - total**2 / count, 0) / (count - 1)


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
    mean, variance = (
        np.moveaxis(values, -1, 0) if has_channels_last else np.array(values, ndmin=3)
        for values in _mean_and_variance(frames)
    )
    fits_planes = not is_map(gain) or gains.shape[1:] == mean.shape[1:]
    if not fits_planes or len({len(gains), len(mean)} - {1}) > 1:
        raise ValueError(
            f"The gain has the shape {np.shape(gain)}, and each dark frame {shape[1:]}. "
            "Give one number, one per channel, or a map with the shape of one plane."
        )
    # A standard deviation from n values errs by 1 / sqrt(2 (n - 1)) of itself.
    typical = np.median(np.sqrt(variance), axis=(1, 2), keepdims=True)
    deviation = np.maximum(_shrunk(np.sqrt(variance), typical / math.sqrt(2 * shape[0] - 2)), 0)
    offset = _shrunk(mean, deviation / math.sqrt(shape[0]))
    return of_calibration(gain=gain, offset=offset, read_noise=deviation / gains)

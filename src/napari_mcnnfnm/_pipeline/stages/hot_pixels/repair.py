"""Replaces hot and dead pixels, in a block or in a sample."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...._base.types import Array
from ...._noise.estimate import Measurement, estimate
from ...._sampling.sample import Sample
from ...channels import ChannelModel, Models, channels_of
from . import detection

MANY = 1e-4  # From this share on, hot pixels matter.


def repair(planes: Array, channels: Sequence[ChannelModel | None]) -> Array:
    """Repair one channel's `planes` (d, h, w) in place, and return where they were changed.

    `channels` describes the channel in each plane, or is None where that plane has no noise.
    """
    stable = np.full(planes.shape, np.nan, np.float32)
    for z, channel in enumerate(channels):
        if channel:
            stable[z] = channel.with_nan(planes[z])
    hot = np.zeros(planes.shape, bool)
    hot[detection.in_planes(stable)] = True
    hot[:, *detection.in_every_plane(stable)] = True
    hot &= ~np.isnan(stable)
    values, places = np.ma.getdata(planes), np.unravel_index(np.flatnonzero(hot), hot.shape)
    values[places] = detection.replacements(values, stable, places)
    return hot


def repaired(sample: Sample, channels: Models) -> Sample:
    """Return the sample with its hot pixels replaced, if it has enough of them to matter."""
    windows = [each.copy() for each in sample.windows]
    pairs = product(windows, channels)
    count = sum(repair(window[c, None], [channels[c]]).sum() for window, c in pairs)
    has_many = count > MANY * sum(window.size for window in windows)
    return replace(sample, windows=windows) if has_many else sample


def noise_without_hot_pixels(sample: Sample, assumed: str, *, apart: bool = False) -> Measurement:
    def measure() -> Measurement:
        channels = channels_of(sample, estimate(sample, assumed, apart=apart).noise)
        return estimate(repaired(sample, channels), assumed, apart=apart)

    return sample.cached(("noise without hot pixels", assumed, apart), measure)

"""Measures a map of the noise in the image itself, around each pixel."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ...._base.boxes import Box, cells_meeting, span
from ...._base.types import Array
from ...._noise.parts import Noise
from ...._noise.places import NoiseMap
from ...channels import ChannelModel
from ..spectra.families import FEWEST_CHANNELS

Item = TypeVar("Item")
_POOLED = 12  # A map is measured in at most this many bands, or pairs of frames.
_SIDE = 512  # A time-lapse's map is measured in squares of this side.


def spread_over(items: Sequence[Item]) -> Sequence[Item]:
    return items[:: -(-len(items) // _POOLED)]


class MappedChannels(NamedTuple):
    """Channels that share one map. With maps of their own, bands would no longer look alike."""

    channels: tuple[int, ...]
    rule: NoiseMap

    def deviations(self, planes: Iterable[tuple[ChannelModel, Array]]) -> Array:
        """Return the sigma relative to the model's, pooled over some stabilised planes."""
        total = count = np.zeros((), np.float32)
        for channel, plane in planes:
            squares = self.rule.squares(plane, channel.power)
            total, count = total + np.nan_to_num(squares), count + np.isfinite(squares)
        means = total / np.where(count, count, np.float32("nan"))
        return np.asarray(np.sqrt(self.rule.averaged(means)))


def mapped_channels(noise: Noise, among: Iterable[int], *, apart: bool) -> list[MappedChannels]:
    rules = {c: rule for c in among if (rule := noise.channels[c].by_place)}
    # Other maps would also undo what channels share of their noise.
    if apart or not (len(rules) >= FEWEST_CHANNELS or (rules and noise.shared)):
        return [MappedChannels((c,), rule) for c, rule in rules.items()]
    return [MappedChannels(tuple(rules), NoiseMap(*np.median([*rules.values()], axis=0).tolist()))]


def squares_around(box: Box, image: Box) -> list[Box]:
    """Return the squares of a time-lapse's first frame that lie under `box`."""
    return cells_meeting(box.replace(t=span(0)), image, (1, 1, _SIDE, _SIDE))


def pairs_of_frames(box: Box, image: Box) -> list[Box]:
    return [box.replace(t=span(t, 2)).cut_to(image) for t in spread_over(image.t[:-1])]


def noise_between(channel: ChannelModel, pair: Array) -> Array:
    """Return the stabilised difference of two frames, in which a still texture cancels."""
    first, second = channel.with_nan(pair)
    change = (first - second) * np.float32(0.5**0.5)
    # A repeated frame says nothing of the noise.
    return np.asarray(change if np.nan_to_num(change).any() else change + np.float32("nan"))

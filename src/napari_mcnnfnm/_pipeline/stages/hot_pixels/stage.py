"""The stage that replaces hot and dead pixels, or warns if it finds many and is switched off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Self

import numpy as np

from ...._base.advice import Offer, minor, warn
from ...._base.boxes import Array, Box, plane_groups
from ...._noise.estimate import Measurement, estimate
from ...._noise.survey import ORDER
from ...._sampling.fill import FILL_REACH
from ...._sampling.sample import Sample
from ...channels import ChannelModel, Models, channels_of
from ...stage import Findings, Piece, Stage
from . import detection

MANY = 1e-4  # From this share on, hot pixels matter.
_FEWEST = 6  # From this count on, hot pixels matter.
_CLEARLY = 9.0  # For a warning, pixels must stand out by this many standard deviations.
_SURVEYED = 2**18  # They are counted in this many pixels.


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


def _has_many(sample: Sample, c: int, channel: ChannelModel, most_pixels: int) -> bool:
    if channel.fill and 0 in channel.fill.data:
        return False  # Among zeros, single photons look just like hot pixels.
    count, pixels, variances = 0, 0, channel.power.variances
    coarse = 1 if variances is None else max(variances[0, (ORDER > 0) & (ORDER < 4)].mean(), 1)
    for window in sample.measured:
        if pixels < most_pixels:
            part = window[:, : most_pixels // window.shape[2] + 1]
            count += detection.unmistakable(part, c, _CLEARLY * coarse**0.5)
            pixels += part[c].size
    return count >= max(MANY * pixels, _FEWEST)


def _shows_hot_pixels(findings: Findings) -> bool:
    sample, options, channels = findings.sample, findings.options, findings.channels
    # Against the model, the noisiest places seem full of hot pixels.
    varies = any(channel.by_place for channel in findings.noise.channels)
    if varies or estimate(sample, options.assumed_noise, apart=options.channels_apart).is_speckle:
        return False

    def counts_photons(c: int) -> bool:
        """Check that a sparse channel stays so, as hot pixels can make it seem sparse."""
        noise = noise_without_hot_pixels(sample, options.assumed_noise).noise
        repaired = channels_of(sample, noise).get(c)
        return repaired is None or repaired.is_sparse

    return any(
        _has_many(sample, c, channel, _SURVEYED // len(channels))
        and not (channel.is_sparse and counts_photons(c))
        for c, channel in channels.items()
    )


@dataclass(frozen=True, eq=False)
class HotPixels(Stage):
    channels: Models
    is_correction = True

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, options, layout = findings.sample, findings.options, findings.layout
        if not options.remove_hot_pixels:
            if options.sigma is None and _shows_hot_pixels(findings):
                problem = "Many single pixels stand out as hot or dead ones do, and they stay."
                warn(minor(problem, Offer("remove_hot_pixels", True), " to replace them."))
            return None
        # Pixels that are a little off in every plane are sought along the longest axis.
        if layout.has_single_planes and layout.plane_count > 1:
            longest = max(layout.stack_axes, key=layout.shape.__getitem__)
            findings.layout = layout.with_axes(depth=longest)
        channels = findings.channels
        if len(channels) < sample.channels:  # With a sigma of 0, only the corrections are made.
            measured = noise_without_hot_pixels(sample, options.assumed_noise).noise
            channels = channels_of(sample, measured) | channels
        findings.sample = repaired(sample, channels)
        return cls(channels)

    def forward_reads(self, box: Box, image: Box) -> Box:
        planes = reduce(Box.joined, plane_groups(box, image, detection.GROUP))
        return box.grown(detection.REACH + FILL_REACH).replace(t=planes.t, z=planes.z)

    def forward(self, piece: Piece) -> Piece:
        values, hot = piece.values.copy(), np.zeros(piece.values.shape, bool)

        def in_a_group(item: tuple[int, Box]) -> None:
            c, group = item[0], item[1].cut_to(piece.box)
            own = (piece.plane_treatments.get(plane) for plane in product(group.t, group.z))
            channels = [(each.channels if each else self.channels).get(c) for each in own]
            # A group is one frame's planes, or one plane's frames.
            planes, flags = (
                each[c][group.inside(piece.box)].squeeze(int(len(group.t) > 1))
                for each in (values, hot)
            )
            flags[:] = repair(planes, channels)

        groups = plane_groups(piece.box, piece.image, detection.GROUP)
        piece.runner.each(in_a_group, product(range(len(values)), groups))
        count = np.count_nonzero(hot[piece.block.cut_to(piece.box).inside(piece.box)])
        piece.tally.counts["Hot or dead pixels replaced: {}."] += int(count)
        return replace(piece, values=values)

"""The stage that replaces hot and dead pixels, or warns if it finds many and is switched off."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from ..._base.advice import MINOR, Advice, Offer
from ..._base.boxes import Box, groups_around, span
from ..._base.types import Array
from ..._noise import hot_pixels
from ..._noise.sample import Sample
from ..._noise.verdict import Kind
from ..channels import Channel
from ..options import Options
from ..piece import Piece
from ..stage import BlockStage, Findings
from .sets import channels_of

_MANY, _FEWEST = 1e-4, 6  # From this share and this count on, hot pixels matter.
_CLEARLY = 9.0  # For a warning, pixels must stand out by this many standard deviations.
_SURVEYED = 2**18  # They are counted in this many pixels.
_FLAG = "replaced"


def _repair(planes: Array, channels: Sequence[Channel | None]) -> Array:
    """Repair one channel's `planes` (d, h, w) in place, and return where they were changed.

    `channels` describes the channel in each plane, or is None where that plane has no noise.
    """
    stable = np.full(planes.shape, np.nan, np.float32)
    for z, channel in enumerate(channels):
        if channel:
            stable[z] = channel.with_nan(planes[z])
    hot = np.zeros(planes.shape, bool)
    hot[hot_pixels.in_planes(stable)] = True
    hot[:, *hot_pixels.in_every_plane(stable)] = True
    hot &= ~np.isnan(stable)
    values, places = np.ma.getdata(planes), np.unravel_index(np.flatnonzero(hot), hot.shape)
    values[places] = hot_pixels.replacements(values, stable, places)
    return hot


def repaired_sample(sample: Sample, channels: dict[int, Channel], step: int) -> Sample | None:
    """Return a repaired copy, or None if too few pixels are hot. A mosaic has a `step` of 2."""
    windows, count = [window.copy() for window in sample.windows], 0
    for window, c, y, x in product(windows, channels, range(step), range(step)):
        count += _repair(window[c, None, y::step, x::step], [channels[c]]).sum()
    many = count > _MANY * sum(window.size for window in windows)
    return sample.with_windows(windows) if many else None


def _has_many(sample: Sample, c: int, channel: Channel, most_pixels: int) -> bool:
    if channel.fill and 0 in channel.fill.data:
        return False  # Among zeros, single photons look just like hot pixels.
    count = pixels = 0
    for window in sample.measured:
        if pixels < most_pixels:
            part = window[:, : most_pixels // window.shape[2] + 1]
            count += hot_pixels.unmistakable(part, c, _CLEARLY * channel.coarse_noise)
            pixels += part[c].size
    return count >= max(_MANY * pixels, _FEWEST)


@dataclass(frozen=True)
class HotPixels(BlockStage):
    depth_axis: int | None  # Pixels that are a little off in every plane are sought along it.
    depth: int
    fill_reach: int
    is_correction = True

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if not options.remove_hot_pixels:
            return None
        layout, axis = findings.layout, findings.layout.depth_axis
        if axis is None and layout.plane_count > 1:
            axis = max(layout.stack_axes, key=layout.shape.__getitem__)
        return cls(axis, layout.with_depth(axis).depth, findings.fill_reach)

    def update(self, findings: Findings) -> Findings:
        return replace(findings, layout=replace(findings.layout, depth_axis=self.depth_axis))

    @classmethod
    def advise(cls, sample: Sample, options: Options, findings: Findings) -> Iterator[Advice]:
        measure, channels = findings.measure_noise, findings.treatment.channels
        if options.remove_hot_pixels or options.sigma is not None or not options.strength:
            return
        assert measure is not None
        # Against the model, the noisiest places seem full of hot pixels.
        varies = any(channel.by_place for channel in findings.noise.channels)
        if varies or measure(options).channels_of(Kind.SPECKLE):
            return

        def counts_photons(c: int) -> bool:
            """Check that a sparse channel stays so, as hot pixels can make it seem sparse."""
            if findings.is_mosaic:
                return True
            noise = measure(replace(options, remove_hot_pixels=True)).noise
            repaired = channels_of(sample, noise).get(c)
            return repaired is None or repaired.is_sparse

        if any(
            _has_many(sample, c, channel, _SURVEYED // len(channels))
            and not (channel.is_sparse and counts_photons(c))
            for c, channel in channels.items()
        ):
            yield Advice(
                MINOR,
                "Many single pixels stand out as hot or dead ones do, and they stay in the result. "
                "Give ",
                Offer("remove_hot_pixels", True),
                " to replace them.",
            )

    def describe_counts(self, counts: Mapping[str, int]) -> Iterator[str]:
        count = counts.get(_FLAG, 0)
        yield f"Replaced {count} hot or dead pixel{'' if count == 1 else 's'}."

    def for_image(self, image: Box) -> Self:
        return replace(self, depth=len(image.z))

    def forward_reads(self, box: Box) -> Box:
        groups = groups_around(box.z, self.depth, hot_pixels.GROUP)
        planes = range(groups[0].start, groups[-1].stop)
        return box.grown(hot_pixels.REACH + self.fill_reach).replace(z=planes)

    def forward(self, piece: Piece, box: Box) -> Piece:
        values, hot = piece.values.copy(), np.zeros(piece.values.shape, bool)

        def repair(item: tuple[int, int, range]) -> None:
            c, t, planes = item
            *time, first, _, _ = piece.box.replace(t=span(t), z=planes).corner_in(piece.box)
            index: Any = c, *time, slice(first, first + len(planes))
            treatments = (piece.plane_treatments.get((t, z), piece.treatment) for z in planes)
            hot[index] = _repair(values[index], [plane.channels.get(c) for plane in treatments])

        groups = groups_around(piece.box.z, self.depth, hot_pixels.GROUP)
        piece.runner.each(repair, product(range(len(values)), piece.box.t, groups))
        return replace(piece, values=values, flags={**piece.flags, _FLAG: hot})

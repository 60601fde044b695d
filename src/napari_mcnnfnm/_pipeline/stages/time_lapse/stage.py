"""Gives each frame a background: what the frames of its clip predict that it looks like.

The grid depends only on the image's shape, so blocks cannot change it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np

from ...._base.boxes import Array, Box
from ...._tiling.blocks import StatKey
from ...._tiling.scales import removed_at_all_scales
from ...._tiling.stitching import Region
from ...bandwidth import Bandwidth
from ...channels import Treatment, Units
from ...presets import Recipes
from ...recipes import Recipe, Stack, units_of
from ...stage import Background, Chain, Findings, Piece, ReadValues, Stage
from .checked import checked
from .frames import Frames
from .scene import Scene, fit_scenes

_SAMPLES = 4.5e7  # A clip of this many samples takes 180 MB as float32.
# With more frames, a clip knows its shapes better, but they drift more.
_LONGEST, _SHORTEST = 1024, 64
_WIDEST, _NARROWEST = 528, 96
_SHARED_PIXELS = 16
_DEEPEST, _SHARED_PLANES = 20, 4


@dataclass(frozen=True)
class Cuts:
    """Near-equal parts of one axis. Each two neighbours share `overlap` positions."""

    length: int
    count: int
    overlap: int

    @classmethod
    def of(cls, length: int, most: int, overlap: int) -> "Cuts":
        return cls(length, max(math.ceil((length - overlap) / (most - overlap)), 1), overlap)

    def _part(self, k: int) -> slice:
        start, stop = ((self.length - self.overlap) * n // self.count for n in (k, k + 1))
        return slice(start if k else 0, stop + self.overlap)

    def meeting(self, span: range) -> list[slice]:
        """Return the parts that overlap `span`."""
        step = max(self.length - self.overlap, 1) / self.count
        first, last = int((span.start - self.overlap) / step) - 1, int(span.stop / step) + 1
        parts = map(
            self._part, range(max(min(first, self.count - 1), 0), min(last + 1, self.count))
        )
        return [part for part in parts if part.start < span.stop and span.start < part.stop]

    def fade(self, part: slice) -> Array:
        """Return a part's weights. The weights of all parts add up to 1 at each position."""
        weights = np.ones(part.stop - part.start, np.float32)
        rise = np.sin(np.pi / 2 * (np.arange(self.overlap) + 0.5) / max(self.overlap, 1)) ** 2
        if part.start > 0:
            weights[: self.overlap] = rise
        if part.stop < self.length:
            weights[len(weights) - self.overlap :] = rise[::-1]
        return weights


@dataclass(frozen=True)
class Clips:
    axes: tuple[Cuts, ...]  # These are t, z, y and x.

    @classmethod
    def of(cls, image: Box, channels: int) -> "Clips":
        length, depth, *size = image.shape
        channels *= min(depth, _DEEPEST)
        narrowest = math.prod(min(extent, _NARROWEST) for extent in size)
        frames = int(np.clip(_SAMPLES / (channels * narrowest), _SHORTEST, _LONGEST))
        side = math.sqrt(_SAMPLES / (channels * min(frames, length)))
        side = int(np.clip(side, _NARROWEST, _WIDEST))
        in_space = (Cuts.of(extent, side, _SHARED_PIXELS) for extent in size)
        in_depth = Cuts.of(depth, _DEEPEST, _SHARED_PLANES)
        return cls((Cuts.of(length, frames, frames // 16), in_depth, *in_space))

    def meeting(self, box: Box) -> list[Box]:
        parts = (cuts.meeting(span) for cuts, span in zip(self.axes, box, strict=True))
        return list(map(Box.of, product(*parts)))

    def fades(self, clip: Box) -> tuple[Array, Array]:
        """Return a clip's weights over its frames, and over its planes (d, h, w)."""
        in_time, planes, rows, columns = map(Cuts.fade, self.axes, clip.slices)
        return in_time, planes[:, None, None] * rows[:, None] * columns


def removed_from_shapes(flat: Recipe, cubes: Recipe, frames: Frames, pictures: Array) -> Array:
    """Return the noise in `pictures` (n, d, h, w), which is the frames' kind at a variance of 1."""
    if not len(pictures):
        return pictures
    variances, units, depth = frames.power.variances, np.ones(1), pictures.shape[1]
    bandwidth = Bandwidth.lowest(min(pictures.shape[2:]))
    # The pictures' planes follow each other, so halving the depth would mix them.
    deep = replace(cubes, stack=Stack(depth, octaves_rougher=len(bandwidth.halvings)))
    scales = (deep if depth >= 4 else flat).white(1, bandwidth)
    if variances is not None:
        units = units_of(variances[:, None])
        scales = flat.coloured(variances[:, None], bandwidth, False)
    planes, unit = pictures.reshape(1, -1, *pictures.shape[2:]), np.float32(units[0])
    box = Box.whole(planes.shape[1:])
    region = Region(planes / unit, None, box, box)
    removed = removed_at_all_scales(scales, region, box, frames.runner.watched_by())
    return np.asarray(removed.reshape(pictures.shape) * unit)


class Scenes(dict[int, Sequence[Scene]]):
    """The statistics of one clip: for each channel, a scene for each plane of the volume."""

    @property
    def nbytes(self) -> int:
        return sum(scene.nbytes for scenes in self.values() for scene in scenes)


def _denoised_means(piece: Piece, later: Chain, frames: Sequence[Frames], means: Array) -> Array:
    """Denoise means of frames (d, C, h, w) as any image with that little noise would be."""
    channels, channel_set = {}, piece.channel_set
    for k, c in enumerate(channel_set.channels):
        noise = frames[k].units.noise.averaged(frames[k].weight)
        offset = float(noise.forward(np.zeros(())))
        channel = piece.treatment.channels[c].without_limits()
        channels[k] = replace(channel, stabiliser=noise, offset=offset, is_sparse=False)
    still_set = replace(channel_set, channels=tuple(channels), scales=channel_set.still_scales)
    values = means.swapaxes(0, 1)[:, None]
    box, treatment = Box.whole(values.shape[1:]), Treatment(channels, (still_set,))
    stills = Piece(values, box, box, box, treatment, piece.runner.watched_by())
    denoised = np.subtract(*later.run(stills, box))[:, 0].astype(np.float32)
    return np.nan_to_num(denoised.swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class TimeLapse(Stage):
    channels: int  # A clip's memory is reckoned for this many channels.
    recipes: Recipes
    per_plane: bool

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        if not (findings.is_time_lapse and findings.sets):
            return None
        findings.has_backgrounds = True
        # One set at a time is turned into floats, beside the raw values of all channels.
        largest = max(len(channel_set.channels) for channel_set in findings.sets)
        channels = max(largest, findings.layout.all_channels // 3)
        return cls(channels, findings.options.recipes, findings.per_plane)

    def statistics(self, box: Box, image: Box) -> dict[StatKey, list[Box]]:
        clips = Clips.of(image, self.channels).meeting(box)
        return {self.key(clip, is_large=True): [clip] for clip in clips}

    def measure(self, key: StatKey, read: ReadValues, piece: Piece, later: Chain) -> Scenes:
        channels, values, scenes = piece.treatment.channels, read(key.region), Scenes()
        check = partial(checked, has_neighbours=len(key.region.t) < len(piece.image.t))
        removed_from = partial(removed_from_shapes, self.recipes.shapes, self.recipes.cubes)
        for channel_set in piece.treatment.sets:
            numbers, one_set = channel_set.channels, replace(piece.treatment, sets=(channel_set,))
            runner = piece.runner.share(len(numbers) / len(channels))
            planes = [
                [
                    Frames.of(values[c, :, z], channels[c], runner, per_plane=self.per_plane)
                    for c in numbers
                ]
                for z in range(values.shape[2])
            ]
            fullest = max(planes, key=lambda plane: plane[0].count)
            denoised = partial(_denoised_means, replace(piece, treatment=one_set), later, fullest)
            fitted = fit_scenes(planes, channel_set.whitening, denoised, removed_from)
            by_plane = [list(map(check, *pair)) for pair in zip(fitted, planes, strict=True)]
            scenes.update(zip(numbers, zip(*by_plane, strict=True), strict=True))
        return scenes

    def _background(self, piece: Piece, channels: tuple[int, ...], box: Box) -> Background:
        """Blend the backgrounds of the clips that overlap in `box`."""
        shape, clips = (len(channels), *box.shape), Clips.of(piece.image, self.channels)
        (levels, sigmas, unshared, own), blank = np.zeros((4, *shape), "f4"), np.zeros(shape, bool)
        for clip in clips.meeting(box):
            both, (in_time, in_space) = clip.cut_to(box), clips.fades(clip)
            scenes = piece.stats[self.key(clip, is_large=True)]
            _, frames, *_, rows, columns = both.inside(clip)
            _, times, *_, y, x = both.inside(box)
            # Each plane is numbered within the clip and within the box.
            planes = [(z - clip.z.start, z - box.z.start) for z in both.z]
            for (z, place), (k, c) in product(planes, enumerate(channels)):
                scene, index = scenes[c][z], (k, times, place, y, x)
                fade = in_time[frames, None, None] * in_space[z, rows, columns]
                levels[index] += fade * scene.background(frames, Box.of((rows, columns)))
                sigmas[index] += (
                    fade * scene.frame_sigmas[frames] * scene.pixel_sigmas[rows, columns]
                )
                unshared[index] += fade * scene.unshared[rows, columns]
                own[index] += fade * scene.own_noise[rows, columns]
                blank[index] |= scene.blank[frames, None, None]
        units = [Units.of(piece.treatment.channels[c]) for c in channels]
        values = np.array(list(map(Units.unscaled, units, levels)))
        return Background(values, sigmas, unshared, blank, own)

    def forward(self, piece: Piece) -> Piece:
        return replace(piece, backgrounds=partial(self._background, piece))

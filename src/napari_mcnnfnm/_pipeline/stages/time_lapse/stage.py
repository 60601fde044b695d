"""Gives each frame a background: what all the frames around it predict that it looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._noise.sample import Sample
from ...._tiling.runner import share_of, unwatched
from ...channels import ChannelSet, Treatment
from ...each_set import EachSet
from ...options import Options
from ...piece import Background, Context, Piece
from ...presets import Recipes
from ...stage import BlockStage, Findings
from ...units import Units
from ..check.stage import CheckRemoved
from ..components import Components
from ..gaps import FillGaps
from ..spots import Spots
from ..stabilise import Stabilise
from .checked import checked
from .clips import Clips
from .frames import Frames
from .pictures import removed_from_shapes
from .scene import Scene, fit_scenes


class Scenes(dict[int, Sequence[Scene]]):
    """The statistics of one clip: for each channel, a scene for each plane of the volume."""

    @property
    def nbytes(self) -> int:
        return sum(scene.nbytes for scenes in self.values() for scene in scenes)


@dataclass(frozen=True)
class TimeLapse(BlockStage):
    clips: Clips
    denoise_stills: EachSet  # It denoises the means of a clip's frames.
    recipes: Recipes
    per_plane: bool

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        layout, sets = findings.layout, findings.treatment.sets
        if not (findings.is_time_lapse and sets):
            return None
        spots = [Spots(everywhere=True)] if options.keep_spots else []
        check = CheckRemoved(findings.blends_planes, options.strength)
        stages = Stabilise(), *spots, check, FillGaps(findings.blends_planes), Components()
        # One set at a time is turned into floats, beside the raw values of all channels.
        channels = max(
            *(len(channel_set.channels) for channel_set in sets), layout.all_channels // 3
        )
        clips = Clips.of(layout.box.halved() if findings.is_mosaic else layout.box, channels)
        return cls(
            clips, EachSet(stages, np.dtype(np.float32)), options.recipes, findings.per_plane
        )

    def update(self, findings: Findings) -> Findings:
        return replace(findings, has_backgrounds=True)

    def for_image(self, image: Box) -> Self:
        return replace(self, clips=Clips.of(image, 1))

    def stat_regions(self, box: Box, image: Box) -> list[Box]:
        return self.clips.meeting(box)

    def _denoised_means(
        self, context: Context, channel_set: ChannelSet, frames: Sequence[Frames], means: Array
    ) -> Array:
        """Denoise means of frames (d, C, h, w) as any image with that little noise would be."""
        channels = {}
        for k, c in enumerate(channel_set.channels):
            noise = frames[k].mean_noise
            offset = float(noise.forward(np.zeros(())))
            channel = context.treatment.channels[c]
            channels[k] = replace(
                channel, stabiliser=noise, offset=offset, is_sparse=False, fill=None
            )
        values = means.swapaxes(0, 1)
        box = Box.whole(values.shape[1:])
        stills = Piece(
            values=values,
            box=box,
            image=box,
            treatment=Treatment(
                channels,
                (replace(channel_set, channels=tuple(channels), scales=channel_set.still_scales),),
            ),
            stats={},
            runner=context.runner,
            advance=unwatched,
        )
        return np.nan_to_num(self.denoise_stills(stills, box).swapaxes(0, 1))

    def compute_stats(self, region: Box, read: Callable[[Box], Array], context: Context) -> Scenes:
        channels, runner, scenes = context.treatment.channels, context.runner, Scenes()
        # Both kinds of clip become (C, d, t, h, w).
        values = read(region).swapaxes(1, 2) if region.has_time else read(region)[:, None]
        for channel_set in context.treatment.sets:
            planes = [
                [
                    Frames.of(values[c, z], channels[c], runner, per_plane=self.per_plane)
                    for c in channel_set.channels
                ]
                for z in range(values.shape[1])
            ]
            fullest = max(planes, key=lambda plane: plane[0].count)
            by_plane = fit_scenes(
                planes,
                channel_set.mixing / np.linalg.norm(channel_set.mixing, axis=1, keepdims=True),
                partial(self._denoised_means, context, channel_set, fullest),
                partial(removed_from_shapes, self.recipes.shapes, self.recipes.cubes),
                share_of(context.advance, len(channel_set.channels) / len(channels)),
            )
            has_neighbours = region.shape[0] < context.image.shape[0]
            by_plane = [
                [
                    checked(scene, frames, has_neighbours=has_neighbours)
                    for scene, frames in zip(*pair, strict=True)
                ]
                for pair in zip(by_plane, planes, strict=True)
            ]
            scenes.update(zip(channel_set.channels, zip(*by_plane, strict=True), strict=True))
        return scenes

    def _background(self, piece: Piece, channels: tuple[int, ...], box: Box) -> Background:
        """Blend the backgrounds of the clips that overlap in `box`."""
        shape = len(channels), box.shape[0], len(box.z) if box.has_time else 1, *box.shape[-2:]
        (levels, sigmas, unshared, own), blank = np.zeros((4, *shape), "f4"), np.zeros(shape, bool)
        for clip in self.clips.meeting(box):
            both, (in_time, in_space) = clip.cut_to(box), self.clips.fades(clip)
            _, frames, *_, rows, columns = both.inside(clip)
            _, times, *_, y, x = both.inside(box)
            # Each plane is numbered within the clip and within the box.
            planes = (
                [(z - clip.z.start, z - box.z.start) for z in both.z] if box.has_time else [(0, 0)]
            )
            for (z, place), (k, c) in product(planes, enumerate(channels)):
                scene, index = piece.stats[self.cache_key(clip)][c][z], (k, times, place, y, x)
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
        arrays = values, sigmas, unshared, blank, own
        return Background(*(array.reshape(len(channels), -1, *shape[-2:]) for array in arrays))

    def forward(self, piece: Piece, box: Box) -> Piece:
        return replace(piece, backgrounds=partial(self._background, piece))

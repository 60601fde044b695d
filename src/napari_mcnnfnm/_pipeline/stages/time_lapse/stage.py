"""Gives each frame a background: what all the frames around it predict that it looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._base.types import Array
from ...._tiling.blocks import StatKey
from ...._tiling.runner import share_of, unwatched
from ...channels import ChannelSet, Treatment
from ...piece import Background, Piece
from ...presets import Recipes
from ...stage import Chain, Findings, Stage
from ...units import Units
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

    def _denoised_means(
        self,
        piece: Piece,
        later: Chain,
        channel_set: ChannelSet,
        frames: Sequence[Frames],
        means: Array,
    ) -> Array:
        """Denoise means of frames (d, C, h, w) as any image with that little noise would be."""
        channels = {}
        for k, c in enumerate(channel_set.channels):
            noise = frames[k].mean_noise
            offset = float(noise.forward(np.zeros(())))
            channel = piece.treatment.channels[c].without_limits()
            channels[k] = replace(channel, stabiliser=noise, offset=offset, is_sparse=False)
        still_set = replace(channel_set, channels=tuple(channels), scales=channel_set.still_scales)
        values = means.swapaxes(0, 1)[:, None]
        box, treatment = Box.whole(values.shape[1:]), Treatment(channels, (still_set,))
        stills = replace(
            piece, values=values, box=box, image=box, treatment=treatment, advance=unwatched
        )
        denoised = np.subtract(*later.run(stills, box))[:, 0].astype(np.float32)
        return np.nan_to_num(denoised.swapaxes(0, 1))

    def measure(
        self, key: StatKey, read: Callable[[Box], Array], piece: Piece, later: Chain
    ) -> Scenes:
        channels, runner, scenes = piece.treatment.channels, piece.runner, Scenes()
        values = read(key.region).swapaxes(1, 2)
        for channel_set in piece.treatment.sets:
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
                channel_set.whitening,
                partial(self._denoised_means, piece, later, channel_set, fullest),
                partial(removed_from_shapes, self.recipes.shapes, self.recipes.cubes),
                share_of(piece.advance, len(channel_set.channels) / len(channels)),
            )
            has_neighbours = len(key.region.t) < len(piece.image.t)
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

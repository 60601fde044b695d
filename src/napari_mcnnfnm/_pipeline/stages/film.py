"""Gives each frame of a film its background: what all the frames around it say it looks like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..._base.boxes import Box, even_cuts
from ..._base.types import Array, DType
from ..._tiling.runner import share_of, unwatched
from ..channels import ChannelSet, Treatment
from ..film.clips import Clips
from ..film.frames import Frames, Units
from ..film.pictures import removed_from_shapes
from ..film.scene import Scene, fit_scenes
from ..presets import ClosedForm
from ..recipes import Recipe
from .components import Components
from .each_set import EachSet
from .gaps import FillGaps
from .spots import Spots
from .stabilise import Stabilise
from .stage import Background, Case, Finished, Piece, Removal, SetPiece, Stage, run

_GROUP = 2**19  # pixels of the frames that go through the inner stages together


class Scenes(dict[int, Scene]):
    """A clip's note, by channel."""

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self.values())


@dataclass(frozen=True)
class Film(Stage[Piece, Finished]):
    clips: Clips
    for_stills: EachSet
    for_shapes: Recipe
    per_plane: bool
    dtype: DType

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        method, channels = case.options.method, len(case.treatment.channels)
        if not (case.is_film and case.treatment.sets and isinstance(method, ClosedForm)):
            return None
        stages: list[Stage[SetPiece, Removal]] = [Stabilise(0), FillGaps(along=False), Components()]
        stages[1:1] = [Spots(everywhere=True)] * case.options.keep_spots
        return cls(
            Clips.of(case.image.halved() if case.is_mosaic else case.image, channels),
            EachSet(tuple(stages), (), 0, np.dtype(np.float32), planes_apart=True),
            method.shapes,
            case.each_plane is not None,
            case.dtype,
        )

    def subjects(self, read: Box) -> list[Box]:
        return self.clips.meeting(read)

    def _denoised(
        self, piece: Piece, part: ChannelSet, frames: Sequence[Frames], means: Array
    ) -> Array:
        """As any image of that little noise would be."""
        channels = {}
        for k, (c, own) in enumerate(zip(part.channels, frames, strict=True)):
            noise, given = own.mean_noise, piece.treatment.channels[c]
            offset = float(noise.forward(np.zeros(())))
            channels[k] = replace(
                given, stabiliser=noise, offset=offset, is_sparse=False, fill=None
            )
        treatment = Treatment(channels, (replace(part, channels=tuple(channels)),))
        box = Box.whole(means.shape[1:])
        stills = replace(
            piece, values=means[:, None], box=box, image=box, treatment=treatment, advance=unwatched
        )
        return np.nan_to_num(run([self.for_stills], stills, box).values[:, 0])

    def _scenes(self, piece: Piece, part: ChannelSet) -> list[Scene]:
        channels, runner = piece.treatment.channels, piece.runner
        frames = [
            Frames.of(piece.values[c], channels[c], runner, per_plane=self.per_plane)
            for c in part.channels
        ]
        return fit_scenes(
            frames,
            part.mixing / np.linalg.norm(part.mixing, axis=1, keepdims=True),
            partial(self._denoised, piece, part, frames),
            partial(removed_from_shapes, self.for_shapes),
            share_of(piece.advance, len(frames) / len(channels)),
        )

    def note(self, subject: Box, read: Callable[[Box], Piece]) -> Scenes:
        piece, scenes = read(subject), Scenes()
        for part in piece.treatment.sets:
            scenes.update(zip(part.channels, self._scenes(piece, part), strict=True))
        return scenes

    def way_in(self, piece: Piece) -> Piece:
        levels, deviations, unshared = np.zeros((3, *piece.values.shape), np.float32)
        blank = np.zeros(piece.values.shape, bool)
        for clip in self.subjects(piece.box):
            both, (in_time, in_space) = clip.cut_to(piece.box), self.clips.fades(clip)
            (_, frames, *picture), index = both.inside(clip), both.inside(piece.box)
            fade = in_time[frames, None, None] * in_space[*picture]
            for c, scene in piece.notes[self.topic(clip)].items():
                levels[c][index] += fade * scene.background(frames, Box.of(picture))
                deviations[c][index] += fade * scene.loudness[frames] * scene.deviations[*picture]
                unshared[c][index] += fade * scene.unshared[*picture]
                blank[c][index] |= scene.blank[frames, None, None]
        values = np.zeros(levels.shape)
        for c, channel in piece.treatment.channels.items():
            values[c] = Units.of(channel).undone(levels[c])
        return replace(piece, background=Background(values, deviations, unshared, blank))

    def run(self, piece: Piece, target: Box, inner: Callable[[Piece, Box], Finished]) -> Finished:
        """A few frames at a time, because none needs another from here on."""
        runner, given = piece.runner, piece.values[target.inside(piece.box)]
        most = min(_GROUP // piece.values[:, 0].size, len(target.planes) // (4 * runner.workers))
        groups = even_cuts(len(target.planes), 1 if piece.own else max(most, 1), target.front)
        outer, own = runner, runner.serial()
        if len(groups) < 2 * runner.workers:
            outer, own = own, outer
        result = np.empty(given.shape, self.dtype)

        def finish(group: slice) -> None:
            frames, box = (
                each.with_planes(group.start, group.stop) for each in (piece.box, target)
            )
            part = replace(piece.cut_to(frames), advance=unwatched, runner=own)
            result[box.inside(target)] = inner(self.way_in(part), box).values

        outer.each(finish, groups, lambda _: piece.advance(1 / len(groups)))
        return Finished(result)

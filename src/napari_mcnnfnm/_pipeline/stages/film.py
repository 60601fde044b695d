"""Gives each frame of a film its background: what all the frames around it say it looks like."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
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
from .components import Components
from .each_set import EachSet
from .gaps import FillGaps
from .spots import Spots
from .stabilise import Stabilise
from .stage import Background, Case, Finished, Inner, Piece, Removal, SetPiece, Stage, run

_GROUP = 2**19  # pixels of the frames that go through the inner stages together


class Scenes(dict[int, Sequence[Scene]]):
    """A clip's note: by channel, one for each plane of its volume."""

    @property
    def nbytes(self) -> int:
        return sum(scene.nbytes for each in self.values() for scene in each)


@dataclass(frozen=True)
class Film(Stage[Piece, Finished]):
    clips: Clips
    for_stills: EachSet
    method: ClosedForm
    per_plane: bool
    dtype: DType

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        method, sets = case.options.method, case.treatment.sets
        if not (case.is_film and sets and isinstance(method, ClosedForm)):
            return None
        gaps = FillGaps(along=case.along is not None)
        stages: list[Stage[SetPiece, Removal]] = [Stabilise(0), gaps, Components()]
        stages[1:1] = [Spots(everywhere=True)] * case.options.keep_spots
        # One set at a time is turned into floats, beside the values of all.
        channels = max(*(len(part.channels) for part in sets), case.layout.all_channels // 3)
        return cls(
            Clips.of(case.image.halved() if case.is_mosaic else case.image, channels),
            EachSet(tuple(stages), (), 0, np.dtype(np.float32), planes_apart=True),
            method,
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
        values = means.swapaxes(0, 1)
        box = Box.whole(values.shape[1:])
        stills = replace(
            piece, values=values, box=box, image=box, treatment=treatment, advance=unwatched
        )
        return np.nan_to_num(run([self.for_stills], stills, box).values.swapaxes(0, 1))

    def note(self, subject: Box, read: Callable[[Box], Piece]) -> Scenes:
        piece, scenes = read(subject), Scenes()
        channels, runner = piece.treatment.channels, piece.runner
        films = piece.values.swapaxes(1, 2) if piece.moment else piece.values[:, None]
        for part in piece.treatment.sets:
            planes = [
                [
                    Frames.of(films[c, z], channels[c], runner, per_plane=self.per_plane)
                    for c in part.channels
                ]
                for z in range(films.shape[1])
            ]
            fullest = max(planes, key=lambda plane: plane[0].count)
            found = fit_scenes(
                planes,
                part.mixing / np.linalg.norm(part.mixing, axis=1, keepdims=True),
                partial(self._denoised, piece, part, fullest),
                partial(removed_from_shapes, self.method.shapes, self.method.cubes),
                share_of(piece.advance, len(part.channels) / len(channels)),
            )
            scenes.update(zip(part.channels, zip(*found, strict=True), strict=True))
        return scenes

    def _background(self, piece: Piece, channels: tuple[int, ...], box: Box) -> Background:
        box = Box(*box, *piece.moment)
        shape = len(channels), box.shape[0], math.prod(box.shape[1:-2]), *box.shape[-2:]
        (levels, deviations, unshared), blank = np.zeros((3, *shape), "f4"), np.zeros(shape, bool)
        for clip in self.subjects(box):
            both, (in_time, in_space) = clip.cut_to(box), self.clips.fades(clip)
            _, frames, *depths, rows, columns = both.inside(clip)
            _, times, *places, y, x = both.inside(box)
            planes = (
                zip(
                    range(depths[0].start, depths[0].stop),
                    range(places[0].start, places[0].stop),
                    strict=True,
                )
                if depths
                else [(0, 0)]
            )
            for (z, place), (k, c) in product(planes, enumerate(channels)):
                scene, index = piece.notes[self.topic(clip)][c][z], (k, times, place, y, x)
                fade = in_time[frames, None, None] * in_space[z, rows, columns]
                levels[index] += fade * scene.background(frames, Box.of((rows, columns)))
                deviations[index] += fade * scene.loudness[frames] * scene.deviations[rows, columns]
                unshared[index] += fade * scene.unshared[rows, columns]
                blank[index] |= scene.blank[frames, None, None]
        units = (Units.of(piece.treatment.channels[c]) for c in channels)
        values = np.array([each.undone(own) for each, own in zip(units, levels, strict=True)])
        found = values, deviations, unshared, blank
        return Background(*(each.reshape(len(channels), -1, *shape[-2:]) for each in found))

    def way_in(self, piece: Piece) -> Piece:
        return replace(piece, backgrounds=partial(self._background, piece))

    def run(self, piece: Piece, target: Box, inner: Inner[Piece, Finished]) -> Finished:
        """A few frames at a time, because none needs another from here on."""
        if piece.moment:
            return inner(self.way_in(piece), target)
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

"""Denoises any box of an image, from the user's values to the user's dtype."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from .._base.boxes import Box
from .._base.types import Array, DType
from .._base.values import cast
from .._noise import hot_pixels
from .._tiling.blocks import Block, PlaneSurvey
from .._tiling.runner import Runner
from .._tiling.scales import Scale
from . import repair
from .channels import Channel, Treatment
from .filtering import Borders, Filtering


@dataclass(frozen=True, kw_only=True)
class BlockDenoiser:
    """All that a run knows before it starts. Channels in no set are passed through."""

    image: Box  # with planes apart, deep enough for any block
    dtype: DType
    treatment: Treatment
    borders: Borders
    possible_scales: tuple[tuple[Scale, ...], ...]  # of any set, in any plane
    survey: PlaneSurvey | None = None  # gives each plane a treatment of its own
    keep_spots: bool = False
    remove_hot_pixels: bool = False

    def _filtered(self, target: Box) -> Box:
        box = target
        for scales in self.possible_scales:
            box = box.joined(self.borders.whitened(scales, target))
        return box.cut_to(self.image)

    def reads(self, target: Box) -> Box:
        box = self._filtered(target)
        if not self.remove_hot_pixels:
            return box
        groups = repair.groups_around(box, self.image.back)
        box = box.grown(hot_pixels.REACH + self.borders.before).cut_to(self.image)
        return box.with_planes(groups[0].start, groups[-1].stop)

    def __call__(
        self,
        data: Array,
        target: Box,
        notes: Mapping[int, Treatment],
        runner: Runner,
        advance: Callable[[float], None],
    ) -> Block:
        values, hot = self.with_hot_pixels(data, target, notes, runner, advance)
        return Block(values, 0 if hot is None else int(hot.sum()))

    def with_hot_pixels(
        self,
        data: Array,
        target: Box,
        notes: Mapping[int, Treatment],
        runner: Runner,
        advance: Callable[[float], None],
    ) -> tuple[Array, Array | None]:
        """The result, and where pixels were replaced."""
        box, hot = self.reads(target), None
        if self.remove_hot_pixels:
            data, hot = self._repaired(data, box, notes, runner)
            hot = hot[target.inside(box)]
        original = data[target.inside(box)]
        result = cast(np.ma.getdata(original), self.dtype)
        if notes and not self.borders.along:
            parts = [(target.with_planes(z, z + 1), notes[z]) for z in target.planes]
        else:
            parts = [(target, self.treatment)]
        for part, treatment in parts:
            out, own = result[part.inside(target)], notes if self.borders.along else {}
            self._filter(
                treatment,
                own,
                data,
                box,
                part,
                out,
                runner,
                lambda share: advance(share / len(parts)),
            )
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.MaskedArray(result, np.ma.getmaskarray(original).copy()), hot
        return result, hot

    def _repaired(
        self, data: Array, box: Box, notes: Mapping[int, Treatment], runner: Runner
    ) -> tuple[Array, Array]:
        data, hot = data.copy(), np.zeros(data.shape, bool)

        def repair_one(item: tuple[int, range]) -> None:
            c, group = item
            index = c, slice(group.start - box.front, group.stop - box.front)
            hot[index] = repair.repair(
                data[index], lambda z: notes.get(group[z], self.treatment).channels.get(c)
            )

        runner.each(
            repair_one, product(range(len(data)), repair.groups_around(box, self.image.back))
        )
        return data, hot

    def _filter(
        self,
        treatment: Treatment,
        notes: Mapping[int, Treatment],
        data: Array,
        box: Box,
        target: Box,
        result: Array,
        runner: Runner,
        advance: Callable[[float], None],
    ) -> None:
        count = sum(len(part.channels) for part in treatment.sets)
        for part in treatment.sets:
            needed = self.borders.whitened(part.scales, target).cut_to(self.image)
            filtering = Filtering(
                part=part,
                channel=partial(_channel_in_plane, treatment, notes),
                per_plane=bool(notes),
                borders=self.borders,
                keep_spots=self.keep_spots,
                data=data[needed.inside(box)],
                box=needed,
                image=self.image,
                runner=runner,
            )
            filtering.run(target, result, partial(_advance_by, advance, len(part.channels) / count))
        if not treatment.sets:
            advance(1)


def _advance_by(advance: Callable[[float], None], weight: float, share: float) -> None:
    advance(weight * share)


def _channel_in_plane(
    treatment: Treatment, notes: Mapping[int, Treatment], c: int, z: int
) -> Channel:
    """Planes that help each other share all but their level of noise."""
    shared, own = treatment.channels[c], notes[z].channels.get(c) if notes else None
    return shared if own is None else replace(shared, stabiliser=own.stabiliser, offset=own.offset)

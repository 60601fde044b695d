"""Denoises any box of an image, from the user's values to the user's dtype."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._base.boxes import Box
from .._base.types import Array, DType
from .._tiling.blocks import Block, BlockTask, Topic
from .._tiling.runner import Advance, Runner
from .channels import Treatment
from .stages.stage import Finished, Piece, Stage, reads, run, wanted_by


@dataclass(frozen=True)
class BlockDenoiser(BlockTask):
    """All that a run knows before it starts."""

    stages: tuple[Stage[Piece, Finished], ...]
    image: Box
    dtype: DType
    treatment: Treatment

    def reads(self, target: Box) -> Box:
        return reads(self.stages, target).cut_to(self.image)

    def _piece(
        self, data: Array, box: Box, notes: Mapping[Topic, Any], runner: Runner, advance: Advance
    ) -> Piece:
        return Piece(
            values=data,
            box=Box(*box[:6]),
            image=Box(*self.image[:6]),
            moment=box[6:],
            runner=runner,
            advance=advance,
            notes=notes,
            treatment=self.treatment,
            own={},
        )

    def __call__(
        self, data: Array, target: Box, notes: Mapping[Topic, Any], runner: Runner, advance: Advance
    ) -> Block:
        piece, target = (
            self._piece(data, self.reads(target), notes, runner, advance),
            Box(*target[:6]),
        )
        values, replaced = run(self.stages, piece, target)
        if isinstance(data, np.ma.MaskedArray):
            mask = np.ma.getmaskarray(data[target.inside(piece.box)])
            values = np.ma.MaskedArray(values, mask.copy())
        doubts = {each for note in notes.values() for each in getattr(note, "doubts", ())}
        return Block(values, 0 if replaced is None else int(replaced.sum()), tuple(doubts))

    def topics(self, target: Box) -> list[Topic]:
        found: list[Topic] = []
        image = self.image
        for k, stage in enumerate(self.stages):
            read = reads(self.stages[k:], wanted_by(self.stages[:k], target))
            found += map(stage.topic, stage.subjects(read.cut_to(image)))
            image = stage.wants(image).cut_to(image)
        return found

    def _asker(self, topic: Topic) -> int:
        return [stage.topic(topic.box) for stage in self.stages].index(topic)

    def _read_for(self, window: Box, asker: int) -> Box:
        for stage in reversed(self.stages[:asker]):
            window = stage.takes(window)
        return window.cut_to(self.image)

    def windows(self, topic: Topic) -> list[Box]:
        k = self._asker(topic)
        return [self._read_for(window, k) for window in self.stages[k].windows(topic.box)]

    def needs(self, topic: Topic) -> list[Topic]:
        outer = [each for each in self.stages[: self._asker(topic)] if each.notes_come_first]
        pairs = product(outer, self.windows(topic))
        return list(dict.fromkeys(s.topic(each) for s, box in pairs for each in s.subjects(box)))

    def note(
        self,
        topic: Topic,
        read: Callable[[Box], Array],
        notes: Mapping[Topic, Any],
        runner: Runner,
        advance: Advance,
    ) -> Any:
        k = self._asker(topic)

        def passed(data: Array, box: Box, window: Box) -> Piece:
            piece = self._piece(data, box, notes, runner, advance)
            for stage in self.stages[:k]:
                piece = stage.way_in(piece)
            return piece.cut_to(Box(*window[:6]))

        def handed_on(window: Box) -> Piece:
            """With values (C, t, d, h, w), if the window holds several volumes."""
            data = read(box := self._read_for(window, k))
            if math.prod(box.shape[:-3]) == 1:
                return passed(data, box, window)
            volumes = data.reshape(box.shape[0], -1, *data.shape[1:])
            moments = [Box(*box[:6], t, t + 1) for t in range(*box[6:])]
            pieces = [passed(*each, window) for each in zip(volumes, moments, strict=True)]
            stack: Any = np.ma.stack if np.ma.isMaskedArray(data) else np.stack
            return replace(pieces[0], values=stack([each.values for each in pieces], axis=1))

        return self.stages[k].note(topic.box, handed_on)

"""The centre of the pipeline: sends each set of channels through the set stages and the passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._base.boxes import Box, even_cuts, span
from .._base.types import Array, DType
from .._base.values import cast, store
from .._tiling.runner import share_of, unwatched
from .._tiling.scales import Scale, needed, removed_at_all_scales
from .._tiling.stitching import Region
from .channels import ChannelSet
from .piece import Piece, Removal, SetPiece
from .stage import LaterStages, SetStage, box_read_by

_GROUP_PIXELS = 2**19  # Frames go through the stages in groups of about this many samples.


@dataclass(frozen=True)
class _Passes(SetStage):
    """The last stage, which groups similar patches and shrinks them. Its removal gives views."""

    scales: tuple[Scale, ...]

    def forward_reads(self, box: Box) -> Box:
        return needed(self.scales, box)

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        shares = [gap / np.float32(len(piece.gaps)) for gap in piece.gaps if gap is not None]
        missing = np.asarray(sum(shares)) if shares else None
        region = Region(piece.values, missing, piece.box, piece.image)
        removed = removed_at_all_scales(self.scales, region, target, piece.runner, piece.advance)
        return Removal(
            lambda box: piece.values[box.inside(piece.box)], lambda box: removed[box.inside(target)]
        )


def _run(stages: Sequence[SetStage], piece: SetPiece, target: Box) -> Removal:
    return stages[0].run(piece, target, partial(_run, stages[1:]))


def _only(values: Array, channels: tuple[int, ...]) -> Array:
    """Select some channels, as a view if they follow each other."""
    first, last = channels[0], channels[-1]
    in_a_row = channels == tuple(range(first, last + 1))
    return values[first : last + 1] if in_a_row else values[list(channels)]


@dataclass(frozen=True)
class EachSet:
    """Subtracts what the stages remove from each set. Channels in no set stay as they are."""

    stages: tuple[SetStage, ...]
    dtype: DType
    possible_scales: tuple[tuple[Scale, ...], ...] = ()  # Those of any set in any plane.
    fill_reach: int = 0
    planes_are_apart: bool = True  # If so, a plane with its own noise also has its own sets.
    is_time_lapse: bool = False

    def reads(self, target: Box) -> Box:
        boxes = (self._set_reads(scales, target) for scales in self.possible_scales)
        return reduce(Box.joined, boxes, target)

    def __call__(self, piece: Piece, target: Box) -> Array:
        result = cast(np.ma.getdata(piece.values)[target.inside(piece.box)], self.dtype)
        if target.has_time:
            piece = replace(piece, advance=share_of(piece.advance, 1 / len(target.t)))
            for k, t in enumerate(target.t):
                self._denoise_planes(piece.at_time(t), target.without_time(), result[:, k])
        elif self.is_time_lapse:
            self._denoise_frames(piece, target, result)
        else:
            self._denoise_planes(piece, target, result)
        return result

    def _set_reads(self, scales: tuple[Scale, ...], target: Box) -> Box:
        return box_read_by([*self.stages, _Passes(scales)], target).grown(self.fill_reach)

    def _denoise_frames(self, piece: Piece, target: Box, result: Array) -> None:
        """Take a few frames at a time, because no frame needs another once it has a background."""
        runner, frames = piece.runner, target.z
        most = min(_GROUP_PIXELS // piece.values[:, 0].size, len(frames) // (4 * runner.workers))
        groups = even_cuts(len(frames), 1 if piece.plane_treatments else max(most, 1), frames.start)
        across_groups, within_group = runner, runner.serial()
        if len(groups) < 2 * runner.workers:
            across_groups, within_group = within_group, across_groups

        def denoise_group(group: slice) -> None:
            box = target.replace(z=range(group.start, group.stop))
            part = piece.cut_to(piece.box.replace(z=box.z))
            part = replace(part, advance=unwatched, runner=within_group)
            self._denoise_planes(part, box, result[box.inside(target)])

        across_groups.each(denoise_group, groups, lambda _: piece.advance(1 / len(groups)))

    def _denoise_planes(self, piece: Piece, target: Box, result: Array) -> None:
        parts = [(target, piece)]
        if piece.plane_treatments and self.planes_are_apart:
            plain = replace(piece, plane_treatments={})
            parts = [
                (target.replace(z=span(z)), replace(plain, treatment=piece.treatment_at(z)))
                for z in target.z
            ]
        for box, part in parts:
            sets = part.treatment.sets
            count = len(parts) * sum(len(channel_set.channels) for channel_set in sets)
            for channel_set in sets:
                advance = share_of(piece.advance, len(channel_set.channels) / count)
                out = result[box.inside(target)]
                self._denoise_set(replace(part, advance=advance), channel_set, box, out)
            if not sets:
                piece.advance(1 / len(parts))

    def _denoise_set(self, piece: Piece, channel_set: ChannelSet, target: Box, out: Array) -> None:
        piece, channels = (
            piece.cut_to(self._set_reads(channel_set.scales, target)),
            channel_set.channels,
        )
        gaps = piece.runner.map(
            lambda c: piece.treatment.channels[c].gaps(piece.values[c]), channels
        )
        values = _only(piece.values, channels)
        fields: dict[str, Any] = vars(piece) | {"values": values, "flags": {}, "maps": {}}
        set_piece = SetPiece(**fields, channel_set=channel_set, gaps=gaps)
        removal = _run([*self.stages, _Passes(channel_set.scales)], set_piece, target)

        def subtract(strip: Box) -> None:
            index = strip.inside(piece.box)
            for k, change in enumerate(removal.removed(strip)):
                part, gap = out[channels[k]][strip.inside(target)], gaps[k]
                store(part, np.ma.getdata(values[k])[index], change, gap is None or ~gap[index])

        in_strips = (stage for stage in self.stages if stage.works_in_strips)
        wanted = reduce(lambda box, stage: stage.backward_reads(box), in_strips, target)
        piece.runner.each(subtract, set_piece.strips(target, target.y.start - wanted.y.start))

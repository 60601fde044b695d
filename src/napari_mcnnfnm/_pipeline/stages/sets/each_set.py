"""Sends each set of channels through the later stages, one volume or a few frames at a time."""

from dataclasses import replace

import numpy as np

from ...._base.boxes import Array, Box, even_cuts, span
from ...._sampling.fill import FILL_REACH
from ...stage import Chain, Piece, Result, Stage

_GROUP_PIXELS = 2**19  # Frames go through the stages in groups of about this many samples.


def _only(values: Array, channels: tuple[int, ...]) -> Array:
    """Select some channels, as a view if they follow each other."""
    first, last = channels[0], channels[-1]
    in_a_row = channels == tuple(range(first, last + 1))
    return values[first : last + 1] if in_a_row else values[list(channels)]


class EachSet(Stage):
    """Channels that are in no set stay as they are."""

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(FILL_REACH)

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        removed = np.zeros((len(piece.values), *target.shape))
        if len(piece.image.t) > len(piece.image.z) == 1:
            frames = Box(target.t, *target[2:])
            self._in_frames(piece.volume(1, 0), frames, later, removed[:, :, 0])
        else:
            piece = replace(piece, runner=piece.runner.share(1 / len(target.t)))
            for k, t in enumerate(target.t):
                self._in_planes(piece.volume(0, t), target.without_time(), later, removed[:, k])
        return Result(piece.within(target), removed)

    def _in_frames(self, piece: Piece, target: Box, later: Chain, out: Array) -> None:
        """Take a few frames at a time, because no frame needs another once it has a background."""
        runner, frames = piece.runner, target.z
        most = min(_GROUP_PIXELS // piece.values[:, 0].size, len(frames) // (4 * runner.workers))
        groups = even_cuts(len(frames), 1 if piece.plane_treatments else max(most, 1), frames.start)
        across_groups, within_group = runner, runner.serial()
        if len(groups) < 2 * runner.workers:
            across_groups, within_group = within_group, across_groups

        def in_a_group(group: slice) -> None:
            box = target.replace(z=range(group.start, group.stop))
            part = piece.cut_to(piece.box.replace(z=box.z))
            part = replace(part, runner=within_group.watched_by())
            self._in_planes(part, box, later, out[box.inside(target)])

        across_groups.each(in_a_group, groups, lambda _: runner.advance(1 / len(groups)))

    def _in_planes(self, piece: Piece, target: Box, later: Chain, out: Array) -> None:
        parts = [(target, piece)]
        if piece.plane_treatments and piece.treatment.planes_are_apart:
            plain = replace(piece, plane_treatments={})
            parts = [
                (target.replace(z=span(z)), replace(plain, treatment=piece.plane_treatments[z,]))
                for z in target.z
            ]
        for box, part in parts:
            sets = part.treatment.sets
            count = len(parts) * sum(len(channel_set.channels) for channel_set in sets)
            for channel_set in sets:
                runner = piece.runner.share(len(channel_set.channels) / count)
                treatment = replace(part.treatment, sets=(channel_set,))
                one_set = replace(part, treatment=treatment, runner=runner)
                self._in_a_set(one_set, box, later, out[box.inside(target)])
            for c, mixture in part.treatment.mixtures.items():
                values, removed = np.ma.getdata(part.within(box)), out[box.inside(target)]
                np.copyto(removed[c], mixture.of(removed), where=mixture.holds(values, c))
            if not sets:
                piece.runner.advance(1 / len(parts))

    def _in_a_set(self, piece: Piece, target: Box, later: Chain, out: Array) -> None:
        piece = piece.cut_to(self.forward_reads(later.inputs(target, piece.image)[0], piece.image))
        channels, models = piece.channel_set.channels, piece.treatment.channels
        gaps = piece.runner.each(lambda c: models[c].gaps(piece.values[c]), channels)
        piece = replace(piece, values=_only(piece.values, channels), gaps=gaps)
        for c, removed, gap in zip(channels, later.run(piece, target).removed, gaps, strict=True):
            np.copyto(out[c], removed, where=gap is None or ~gap[target.inside(piece.box)])

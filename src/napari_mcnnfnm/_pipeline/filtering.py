"""One set of channels in one block: whiten, run the passes, and store what is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._base.values import store
from .._core.pixels import mix_in_place, mixed
from .._tiling.runner import Runner
from .._tiling.scales import Scale, needed, removed_at_all
from .._tiling.stitching import Region
from . import events, gaps, means, saturation, spots
from .channels import FARTHEST, Channel, ChannelSet

_STRIP_PIXELS = 2**17  # smaller strips stay in cache, but their threads queue for the GIL


@dataclass(frozen=True)
class Borders:
    """How far the steps around the passes read."""

    before: int  # pixels, to tell fill
    after: int  # pixels, for means, spots and saturation
    along: bool
    events: bool = False  # whether they need guarding, which `after` then covers too

    def whitened(self, scales: Sequence[Scale], target: Box) -> Box:
        wanted = needed(scales, target.grown(self.after))
        wanted = wanted.joined(target.grown(0, events.PLANES * self.events))
        return wanted.grown(gaps.REACH + self.before, gaps.PLANES * self.along)


def reach_after(channel: Channel, keep_spots: bool) -> int:
    ceiling = 0 if channel.ceiling is None else saturation.REACH
    return max(means.reach(channel) + keep_spots * spots.REACH, ceiling)


def longest_reach_after(keep_spots: bool) -> int:
    return means.LONGEST_REACH + keep_spots * spots.REACH


@dataclass(frozen=True)
class Filtering:
    """`data` (C, d, h, w) covers `box` of the `image`, which is all that `part` needs."""

    part: ChannelSet
    channel: Callable[[int, int], Channel]  # by its number and its plane
    per_plane: bool  # whether the plane matters there
    borders: Borders
    keep_spots: bool
    data: Array
    box: Box
    image: Box
    runner: Runner

    def _strips(self, box: Box, reach: int = 0) -> list[Box]:
        pixels = min(_STRIP_PIXELS, max(box.volume // self.runner.workers, _STRIP_PIXELS // 4))
        return box.strips(pixels, max(16 * reach, 1), deep=not self.per_plane)

    def _whitened(self, holes: list[Array | None]) -> Array:
        part, box = self.part, self.box
        noisy = np.empty((len(part.channels), *box.shape), np.float32)
        limit, whole = FARTHEST / np.abs(part.mixing).max(), all(hole is None for hole in holes)

        def stabilise(strip: Box) -> None:
            for k, c in enumerate(part.channels):
                channel, index = self.channel(c, strip.front), strip.inside(box)
                values = np.ma.getdata(self.data[c])[index]
                channel.stabiliser.for_block(values, channel.offset, limit, noisy[k][index])
            if whole:
                mix(strip)

        def fill(k: int) -> None:
            if (hole := holes[k]) is not None:
                gaps.fill_gaps(noisy[k], hole, along=self.borders.along)

        def mix(strip: Box) -> None:
            mix_in_place(part.mixing, noisy, *strip.inside(box)[1:3])

        self.runner.each(stabilise, self._strips(box))
        if not whole:
            self.runner.each(fill, range(len(noisy)))
            self.runner.each(mix, self._strips(box))
        return noisy

    def run(self, target: Box, result: Array, advance: Callable[[float], None]) -> None:
        """Change the set's channels in `result`, which holds the data in `target`."""
        part, box, reach = self.part, self.box, self.borders.after
        holes = [self.channel(c, box.front).gaps(self.data[c]) for c in part.channels]
        shares = [hole / np.float32(len(holes)) for hole in holes if hole is not None]
        missing = np.asarray(sum(shares)) if shares else None
        noisy, wide = self._whitened(holes), target.grown(reach).cut_to(self.image)
        region = Region(noisy, missing, box, self.image)
        removed = removed_at_all(part.scales, region, wide, self.runner, advance)

        def finish(strip: Box) -> None:
            around = strip.grown(reach).cut_to(wide)
            channels = [self.channel(c, strip.front) for c in part.channels]
            index, inner = around.inside(box), strip.inside(around)
            taken, before = mixed(part.unmixing, removed[around.inside(wide)]), None
            for each, hole in zip(taken, holes, strict=True):
                if hole is not None:  # what left made-up values is no noise
                    each[hole[index]] = 0
            noises = [each.coarse_noise for each in channels]
            if self.borders.events:
                deeper = around.grown(0, events.PLANES).cut_to(self.image)
                planes = mixed(part.unmixing, noisy[deeper.inside(box)])
                events.give_back(planes, around.front - deeper.front, taken, noises)
            if self.keep_spots or any(each.stabiliser.slope for each in channels):
                before = mixed(part.unmixing, noisy[index])
            if self.keep_spots and before is not None:
                spots.give_back(before, taken, noises)
            for k, (c, channel, hole) in enumerate(
                zip(part.channels, channels, holes, strict=True)
            ):
                values = np.ma.getdata(self.data[c])[index]
                change = means.change_of_values(
                    channel, None if before is None else before[k], taken[k]
                )
                if channel.ceiling is not None:
                    saturation.respect_ceiling(channel.ceiling, self.data[c][index], change)
                where = True if hole is None else ~hole[strip.inside(box)]
                store(result[c][strip.inside(target)], values[inner], change[inner], where)

        self.runner.each(finish, self._strips(target, reach))

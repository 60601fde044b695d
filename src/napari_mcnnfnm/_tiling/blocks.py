"""What a block task is, how an image is cut into blocks, and how their input is read."""

import math
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.advice import Advice
from .._base.axes import Layout, Plane
from .._base.boxes import Array, Box, DType, even_cuts, grid_of_boxes, regular_cuts
from .planes import Pixels, Place, Planes
from .runner import Runner

CHUNK = 512  # Stored blocks are made of whole chunks of this side, so that no two share a chunk.

_BLOCK_SAMPLES = 7.5e6  # This needs about 250 MB. Smaller blocks spend more on their borders.
_LARGEST_SIDE = 2048
_DEPTH_UNIT, _DEEPEST = 8, 64  # In a block of 64 planes, a border of a dozen costs little.
_DEEP_SAMPLES = 1.1e7  # This is the size of a block with several planes, without its border.
_MOST_STATS, _MOST_BYTES = 512, 2**28  # These limit the cache.


@dataclass(frozen=True)
class Tally:
    """What blocks report besides their values."""

    # Each key says what was counted, with {} for the number.
    counts: Counter[str] = field(default_factory=Counter)
    warnings: set[Advice] = field(default_factory=set)

    def in_words(self) -> list[str]:
        return [text.format(count) for text, count in self.counts.items()]


class Block(NamedTuple):
    values: Array  # (C, t, z, y, x)
    tally: Tally = Tally()


class StatKey(NamedTuple):
    """Names a statistic of a region, which is computed once for all the blocks that need it."""

    name: str
    region: Box
    is_large: bool = False  # Whether it serves many planes' blocks, and costs much time and memory.
    moves_values: bool = True  # If so, the statistics of later stages depend on it.


Stats = Mapping[StatKey, Any]
ReadBox = Callable[[Box], Pixels]


@dataclass(frozen=True)
class BlockTask:
    """Computes any block of a result from a source that covers the box `image`."""

    image: Box
    dtype: DType

    def for_image(self, image: Box) -> Self:
        """Return the same task for a source that covers another box, such as a crop."""
        return replace(self, image=image)

    def reads(self, target: Box) -> Box:
        """Return the box of the source that is needed to compute `target`."""
        raise NotImplementedError

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        """Compute `target` from the `data` in `reads(target)` and the `stat_keys`' statistics."""
        raise NotImplementedError

    def stat_keys(self, target: Box) -> list[StatKey]:
        """Return the shared statistics that are needed to compute `target`."""
        return []

    def stat_windows(self, key: StatKey) -> list[Box]:
        """Return the boxes of the source that `compute_stats` may read."""
        raise NotImplementedError

    def stat_dependencies(self, key: StatKey) -> list[StatKey]:
        """Return the other statistics that `compute_stats` needs."""
        return []

    def compute_stats(self, key: StatKey, read: ReadBox, stats: Stats, runner: Runner) -> Any:
        raise NotImplementedError

    def large_stat_keys(self, target: Box) -> list[StatKey]:
        return [key for key in self.stat_keys(target) if key.is_large]


def grouped_by_stats(task: BlockTask, places: Sequence[Place]) -> list[list[Place]]:
    """Group the blocks that need the same large statistics, so that those can be dropped soon."""
    groups: dict[Any, list[Place]] = {}
    for place in places:
        plane, box = place
        starts = [key.region.corner[:2] for key in task.large_stat_keys(box)]
        groups.setdefault((plane, max(starts), box.y, box.x) if starts else place, []).append(place)
    return list(groups.values())


def batches_by_stats(
    task: BlockTask, places: Sequence[Place]
) -> list[tuple[list[Place], set[tuple[Plane, StatKey]]]]:
    """Return batches of blocks, each with the large statistics that no later batch needs.

    Blocks that need no large statistics form one batch. The last batch gives up none, because
    its reader may be used again, as the preview's is.
    """
    groups, later = grouped_by_stats(task, places), set[tuple[Plane, StatKey]]()
    last_uses: list[set[tuple[Plane, StatKey]]] = []
    for group in reversed(groups):
        keys = {(plane, key) for plane, box in group for key in task.large_stat_keys(box)}
        last_uses.append(keys - later if last_uses else set())
        later |= keys
    if not later:
        return [(list(places), set())]
    return list(zip(groups, reversed(last_uses), strict=True))


def block_shape(layout: Layout, samples: float = 1.0) -> tuple[int, int]:
    """Return a block's planes and its side. Several planes get `samples` times the usual size."""
    if layout.has_single_planes:
        side = min(math.isqrt(int(_BLOCK_SAMPLES / layout.all_channels)), _LARGEST_SIDE)
        return 1, max(side // CHUNK, 1) * CHUNK
    area = math.prod(min(side, CHUNK) for side in layout.size) * layout.all_channels
    depth = int(samples * _DEEP_SAMPLES / area) // _DEPTH_UNIT * _DEPTH_UNIT
    return int(np.clip(depth, _DEPTH_UNIT, samples * _DEEPEST)), CHUNK


def block_cuts(layout: Layout, planes: int, *size: int, cut: Any = regular_cuts) -> list[Any]:
    """Cut t, z, y and x. A block's `planes` lie along z if there is a depth, and else along t."""
    lengths = (planes, 1) if layout.depth_axis is None else (1, planes)
    return list(map(cut, layout.box.shape, (*lengths, *size)))


def _places(layout: Layout, cuts: list[list[slice]]) -> list[Place]:
    boxes = grid_of_boxes(*cuts)
    return [(plane, box) for plane in np.ndindex(layout.stack) for box in boxes]


def stored_blocks(layout: Layout) -> list[Place]:
    """Return the blocks of a result that is written to a file."""
    planes, side = block_shape(layout)
    return _places(layout, block_cuts(layout, planes, side, side))


def blocks_in_memory(layout: Layout, most_planes: int | None = None) -> list[Place]:
    """Return the blocks of a result in memory. They are larger, as all workers share each one."""
    (height, width), (planes, side) = layout.size, block_shape(layout, 2)
    area = 3 * (side + CHUNK * (planes == 1)) ** 2 // 2
    wide = max(math.isqrt(area), area // height)
    tall = area // math.ceil(width / math.ceil(width / wide))
    return _places(layout, block_cuts(layout, most_planes or planes, tall, wide, cut=even_cuts))


def checksum_of(values: Array) -> str:
    return f"{zlib.crc32(np.ascontiguousarray(values).view(np.uint8).data):08x}"


class BlockReader:
    """Gives a task what it needs of an image, and caches the latest statistics."""

    def __init__(self, task: BlockTask, image: Planes) -> None:
        self.task, self.image = task, image
        self._cache: dict[tuple[Plane, StatKey], Any] = {}  # The most recently used comes last.
        self._counted: set[tuple[Plane, StatKey]] = set()  # These have counted as progress.
        self._lock = threading.Lock()
        self._stat_checksum = lru_cache(256)(self._checksum_of_windows)

    def __reduce__(self) -> tuple[Any, ...]:
        return BlockReader, (self.task, self.image)

    def pixels(self, place: Place) -> Pixels:
        return self.image.pixels(place[0], self.task.reads(place[1]))

    def block(self, place: Place, runner: Runner, data: Pixels | None = None) -> Block:
        """Compute a block from its `pixels`, which are read now unless they are given."""
        (plane, box), data = place, data or self.pixels(place)
        stats = self.stats(plane, self.task.stat_keys(box), runner)
        return self.task(data, box, stats, runner.share(box.volume))

    def drop(self, keys: Iterable[tuple[Plane, StatKey]]) -> None:
        """Forget statistics that no block will need again."""
        with self._lock:
            for key in keys:
                self._cache.pop(key, None)

    def pixels_to_measure(self, places: list[Place]) -> int:
        """Count the pixels of the large statistics that these blocks need and the cache lacks."""
        keys = {(plane, key) for plane, box in places for key in self.task.large_stat_keys(box)}
        return sum(key.region.volume for plane, key in keys if (plane, key) not in self._cache)

    def checksum(self, place: Place, data: Pixels) -> str:
        """Return a checksum of all the source's pixels on which a block depends."""
        plane, box = place
        of_stats = (self._stat_checksum(plane, key) for key in self.task.stat_keys(box))
        return checksum_of(data.values) + "".join(of_stats)

    def _checksum_of_windows(self, plane: Plane, key: StatKey) -> str:
        keys = key, *self.task.stat_dependencies(key)
        windows = (box for needed in keys for box in self.task.stat_windows(needed))
        return "".join(checksum_of(self.image.pixels(plane, box).values) for box in windows)

    def _keep(self, plane: Plane, stats: Stats) -> None:
        """Cache `stats`, and drop the least recently used others if the cache is too large."""
        with self._lock:
            for key, value in stats.items():
                self._cache.pop((plane, key), None)
                self._cache[plane, key] = value
            size = sum(getattr(value, "nbytes", 0) for value in self._cache.values())
            while len(self._cache) > len(stats) and (
                len(self._cache) > _MOST_STATS or size > _MOST_BYTES
            ):
                size -= getattr(self._cache.pop(next(iter(self._cache))), "nbytes", 0)

    def _compute(self, plane: Plane, key: StatKey, runner: Runner) -> Any:
        earlier = self.stats(plane, self.task.stat_dependencies(key), runner.watched_by())
        return self.task.compute_stats(key, partial(self.image.pixels, plane), earlier, runner)

    def stats(self, plane: Plane, keys: list[StatKey], runner: Runner) -> Stats:
        """Return these statistics. The runner advances by the pixels of the large ones."""
        with self._lock:
            stats = {key: self._cache[plane, key] for key in keys if (plane, key) in self._cache}
        # One kind is finished before the next, which may depend on it.
        for name in dict.fromkeys(key.name for key in keys):
            missing = [key for key in keys if key.name == name and key not in stats]
            small = [key for key in missing if not key.is_large]
            values = runner.each(lambda key: self._compute(plane, key, runner.serial()), small)
            stats |= zip(small, values, strict=True)
            self._keep(plane, stats)
            # Large ones are computed one at a time, to bound the memory.
            for key in (key for key in missing if key.is_large):
                pixels = 0 if (plane, key) in self._counted else key.region.volume
                stats[key] = self._compute(plane, key, runner.share(pixels))
                self._counted.add((plane, key))
                self._keep(plane, stats)
        return stats

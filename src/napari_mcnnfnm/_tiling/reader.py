"""Reads the input of blocks: their data, and the statistics that they share."""

import threading
import zlib
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._base.axes import Plane
from .._base.types import Array
from .blocks import Block, BlockTask, StatKey, Stats
from .maps import Pixels
from .planes import Place, Planes
from .runner import Runner

_MOST_STATS, _MOST_BYTES = 512, 2**28  # These limit the cache.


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

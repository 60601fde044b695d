"""A lazy result: a dask graph with one task per block and one per shared statistic."""

import pickle
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from .._base.advice import warn_of_each
from .._base.axes import Plane
from .._base.boxes import Box, regular_cuts
from .._base.types import Array, Index
from .blocks import BlockTask, StatKey, block_shape, time_cuts
from .maps import Pixels
from .planes import Planes
from .runner import Runner, unwatched

Constants = tuple[
    BlockTask, Planes, int | None
]  # The image has no data. The last is the tile size.
Pieces = Sequence[Array]  # One box of the image and of each of its maps, in their own axes' order.

_SIDE = 1024  # A slice computes whole blocks, so these are smaller than stored ones.
_DEPTH = 16


def _cut(chunk: Any, index: Index) -> Any:
    """Copy part of a chunk. A view would keep the whole chunk alive."""
    return np.asanyarray(chunk[index]).copy()


def _assemble(places: list[Index], *pieces: Array) -> Array:
    shape = tuple(part.stop for part in places[-1])
    masked = any(isinstance(piece, np.ma.MaskedArray) for piece in pieces)
    whole = (np.ma.empty if masked else np.empty)(shape, pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        whole[place] = piece
    return whole


def _overlaps(edges: list[int], start: int, stop: int) -> list[tuple[int, slice, slice]]:
    """List the chunks of one axis that meet `start:stop`.

    Each item is the chunk's number, the overlap within the chunk, and the overlap within the range.
    """
    overlaps = []
    for k in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        low, high = max(edges[k], start), min(edges[k + 1], stop)
        if low < high:
            overlaps.append(
                (k, slice(low - edges[k], high - edges[k]), slice(low - start, high - start))
            )
    return overlaps


class _Cutter:
    """Adds to `graph` the tasks that gather any part of a dask array."""

    def __init__(self, data: Any, name: str, graph: dict[Any, Any]) -> None:
        self._source, self._name, self._graph = data.name, name, graph
        edges = [list(accumulate(sizes, initial=0)) for sizes in data.chunks]
        self._overlaps = cache(lambda axis, start, stop: _overlaps(edges[axis], start, stop))

    def gather(self, index: Index) -> Task:
        overlaps = [self._overlaps(axis, part.start, part.stop) for axis, part in enumerate(index)]
        places, pieces = [], []
        for overlap in product(*overlaps):
            chunk, inside, place = zip(*overlap, strict=True)
            key = (f"piece-{self._name}", len(self._graph))
            self._graph[key] = Task(key, _cut, TaskRef((self._source, *chunk)), inside)
            places.append(place)
            pieces.append(TaskRef(key))
        return Task(None, _assemble, places, *pieces)


def _read(data: Any, index: Index) -> Any:
    return np.asanyarray(data[index])


def _reader(data: Any, name: str, graph: dict[Any, Any]) -> Callable[[Index], Task]:
    """Return a function that makes a task for any part of an array, which may be a dask array."""
    if isinstance(data, da.Array):
        return _Cutter(data, name, graph).gather
    source = f"source-{name}"
    graph[source] = DataNode(source, data)
    return lambda index: Task(None, _read, TaskRef(source), index)


def _as_pixels(image: Planes, box: Box, piece: Array, *map_pieces: Array) -> Pixels:
    layout, maps = image.layout, zip(image.maps.items(), map_pieces, strict=True)
    blocks = {name: each.as_block(part, layout, box.shape) for (name, each), part in maps}
    return Pixels(layout.channels_first(piece), blocks)


def _compute_block(constants: Constants, box: Box, pieces: Pieces, *stat_values: Any) -> Array:
    task, image, tile_size = constants
    stats = dict(zip(task.stat_keys(box), stat_values, strict=True))
    pixels = _as_pixels(image, task.reads(box), *pieces)
    block = task(pixels, box, stats, Runner(1, tile_size), unwatched)
    warn_of_each(block.tally.warnings)
    return image.layout.in_image_order(block.values)


def _compute_stats(constants: Constants, key: StatKey, *inputs: Any) -> Any:
    """Compute one statistic. `inputs` are the statistics that it depends on, then its windows."""
    task, image, tile_size = constants
    stats = dict(zip(task.stat_dependencies(key), inputs, strict=False))
    boxes = zip(task.stat_windows(key), inputs[len(stats) :], strict=True)
    windows = {box: _as_pixels(image, box, *pieces) for box, pieces in boxes}
    return task.compute_stats(key, windows.__getitem__, stats, Runner(1, tile_size), unwatched)


def lazy_result(task: BlockTask, image: Planes, tile_size: int | None) -> Any:
    """Return the result as a dask array.

    The source and its maps are dask arrays, or ones that tasks can slice.
    """
    data, layout, chunked = image.data, image.layout, isinstance(image.data, da.Array)
    maps = list(image.maps.values())
    arrays = [data, *(each.data for each in maps)]
    token = tokenize(*arrays, layout, pickle.dumps(task)) if chunked else uuid.uuid4().hex
    name, constants = f"denoise-{token}", f"plan-{token}"
    bare_maps = {key: replace(each, data=None) for key, each in image.maps.items()}
    bare_image = Planes(None, layout, maps=bare_maps)
    graph: dict[Any, Any] = {constants: DataNode(constants, (task, bare_image, tile_size))}
    read, *map_readers = (_reader(each, f"{token}-{k}", graph) for k, each in enumerate(arrays))

    def piece(index: Index) -> List:
        of_maps = (
            reader(each.index(index)) for reader, each in zip(map_readers, maps, strict=True)
        )
        return List(read(index), *of_maps)

    def stat_task(plane: Plane, stat: StatKey) -> TaskRef:
        key: Any = (f"{stat.name}-{token}", *plane, *stat.region.corner, *stat.region.shape)
        if key not in graph:
            pieces = (piece(layout.index(plane, box)) for box in task.stat_windows(stat))
            earlier = [stat_task(plane, needed) for needed in task.stat_dependencies(stat)]
            graph[key] = Task(key, _compute_stats, TaskRef(constants), stat, *earlier, *pieces)
        return TaskRef(key)

    depth, side = (1, _SIDE) if layout.depth_axis is None else (_DEPTH, block_shape(layout)[1])
    rows, columns = (regular_cuts(length, side) for length in layout.size)
    cuts = [*time_cuts(layout), regular_cuts(layout.depth, depth), rows, columns]
    for plane in np.ndindex(layout.stack):
        for parts in product(*map(enumerate, cuts)):
            numbers, slices = zip(*parts, strict=True)
            key = (name, *layout.arranged(plane, 0, *numbers))
            box = Box.of(slices)
            stats = [stat_task(plane, stat) for stat in task.stat_keys(box)]
            data_task = piece(layout.index(plane, task.reads(box)))
            graph[key] = Task(key, _compute_block, TaskRef(constants), box, data_task, *stats)
    sizes = (tuple(cut.stop - cut.start for cut in axis_cuts) for axis_cuts in cuts)
    ones = tuple((1,) * length for length in layout.stack)
    chunks = layout.arranged(ones, (layout.all_channels,), *sizes)
    masked = chunked and isinstance(data._meta, np.ma.MaskedArray)
    meta = (np.ma.empty if masked else np.empty)((0,) * len(layout.shape), task.dtype)
    dependencies: list[Any] = [each for each in arrays if isinstance(each, da.Array)]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=dependencies)
    return da.Array(layers, name, chunks, meta=meta)

"""A lazy result: a dask graph with one task per block, which reads only that block's border."""

import pickle
import uuid
from bisect import bisect_left, bisect_right
from functools import cache
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from .._base.advice import warn_of_each
from .._base.axes import Layout, Plane
from .._base.boxes import Box, regular_cuts
from .._base.types import Array, Index
from .blocks import BlockTask, Topic, block_shape
from .planes import Planes
from .runner import Runner, unwatched

Constants = tuple[BlockTask, Layout, int | None]  # the last is the size of tiles

_SIDE = 1024  # a slice computes whole blocks, so they are smaller than stored ones
_DEPTH = 16


def _cut(chunk: Any, index: Index) -> Any:
    """A copy, because a view would keep the whole chunk alive."""
    return np.asanyarray(chunk[index]).copy()


def _assemble(places: list[Index], *pieces: Array) -> Array:
    shape = tuple(part.stop for part in places[-1])
    masked = any(isinstance(piece, np.ma.MaskedArray) for piece in pieces)
    whole = (np.ma.empty if masked else np.empty)(shape, pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        whole[place] = piece
    return whole


def _overlaps(edges: list[int], start: int, stop: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk that meets `start:stop`, and where, in it and in that range."""
    found = []
    for k in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        low, high = max(edges[k], start), min(edges[k + 1], stop)
        if low < high:
            found.append(
                (k, slice(low - edges[k], high - edges[k]), slice(low - start, high - start))
            )
    return found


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


def _from_piece(constants: Constants, box: Box, piece: Array, *notes: Any) -> Array:
    task, layout, tile_size = constants
    found = dict(zip(task.topics(box), notes, strict=True))
    block = task(layout.channels_first(piece), box, found, Runner(1, tile_size), unwatched)
    warn_of_each(block.doubts)
    return layout.restored(block.values)


def _noted(constants: Constants, topic: Topic, *given: Any) -> Any:
    """Is `given` the notes that it needs, then its windows."""
    task, layout, tile_size = constants
    notes = dict(zip(task.needs(topic), given, strict=False))
    pieces = map(layout.channels_first, given[len(notes) :])
    known = dict(zip(task.windows(topic), pieces, strict=True))
    return task.note(topic, known.__getitem__, notes, Runner(1, tile_size), unwatched)


def _read(data: Any, index: Index) -> Any:
    return np.asanyarray(data[index])


def lazy_result(task: BlockTask, image: Planes, tile_size: int | None) -> Any:
    """`image` holds a dask array, or any other that each task can read for itself."""
    data, layout, chunked = image.data, image.layout, isinstance(image.data, da.Array)
    token = tokenize(data.name, layout, pickle.dumps(task)) if chunked else uuid.uuid4().hex
    name, constants, source = f"denoise-{token}", f"plan-{token}", f"source-{token}"
    graph: dict[Any, Any] = {constants: DataNode(constants, (task, layout, tile_size))}
    if chunked:
        cutter = _Cutter(data, token, graph)
    else:
        graph[source] = DataNode(source, data)

    def piece(index: Index) -> Task:
        return cutter.gather(index) if chunked else Task(None, _read, TaskRef(source), index)

    def note(plane: Plane, topic: Topic) -> TaskRef:
        key: Any = (f"{topic.name}-{token}", *plane, *topic.box)
        if key not in graph:
            pieces = (piece(layout.index(plane, box)) for box in task.windows(topic))
            earlier = [note(plane, each) for each in task.needs(topic)]
            graph[key] = Task(key, _noted, TaskRef(constants), topic, *earlier, *pieces)
        return TaskRef(key)

    depth, side = (1, _SIDE) if layout.depth_axis is None else (_DEPTH, block_shape(layout)[1])
    cuts = [regular_cuts(layout.depth, depth), *(regular_cuts(each, side) for each in layout.size)]
    cuts[:0] = [regular_cuts(length, 1) for length in layout.box.shape[:-3]]
    for plane in np.ndindex(layout.stack):
        for parts in product(*map(enumerate, cuts)):
            numbers, slices = zip(*parts, strict=True)
            key = (name, *layout.arranged(plane, 0, *numbers))
            box = Box.of(slices)
            notes = [note(plane, topic) for topic in task.topics(box)]
            given = piece(layout.index(plane, task.reads(box)))
            graph[key] = Task(key, _from_piece, TaskRef(constants), box, given, *notes)
    sizes = (tuple(cut.stop - cut.start for cut in each) for each in cuts)
    ones = tuple((1,) * length for length in layout.stack)
    chunks = layout.arranged(ones, (layout.all_channels,), *sizes)
    masked = chunked and isinstance(data._meta, np.ma.MaskedArray)
    meta = (np.ma.empty if masked else np.empty)((0,) * len(layout.shape), task.dtype)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[data] if chunked else [])
    return da.Array(layers, name, chunks, meta=meta)

"""A lazy result: a dask graph with one task per block and one per shared statistic."""

import pickle
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, product, repeat
from types import SimpleNamespace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef

from .._base.advice import warn_of_each
from .._base.axes import Plane
from .._base.boxes import Array, Box, Index
from .blocks import BlockTask, StatKey, block_cuts, block_shape
from .planes import Planes, as_pixels
from .runner import Runner

Graph = dict[Any, Any]
# These are the task, the image without its data, and the tile size.
Constants = tuple[BlockTask, Planes, int | None]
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


def _overlaps(edges: list[int], start: int, stop: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield the chunks of one axis that meet `start:stop`.

    Each item is the chunk's number, the overlap within the chunk, and the overlap within the range.
    """
    for k in range(bisect_right(edges, start) - 1, bisect_left(edges, stop)):
        low, high = max(edges[k], start), min(edges[k + 1], stop)
        if low < high:
            yield k, slice(low - edges[k], high - edges[k]), slice(low - start, high - start)


class _Source:
    """Makes the tasks that gather any part of an array. One that tasks can slice is one chunk."""

    def __init__(self, data: Any, name: str) -> None:
        self._data, self._name = data, name
        chunks = data.chunks if isinstance(data, da.Array) else zip(data.shape)
        self._edges = [list(accumulate(sizes, initial=0)) for sizes in chunks]

    def part(self, index: Index, graph: Graph) -> Task:
        axes, is_dask = zip(self._edges, index, strict=True), isinstance(self._data, da.Array)
        places, pieces = [], []
        for overlap in product(*(_overlaps(edges, part.start, part.stop) for edges, part in axes)):
            chunk, inside, place = zip(*overlap, strict=True)
            source: Any = (self._data.name, *chunk) if is_dask else f"source-{self._name}"
            if not (is_dask or source in graph):
                graph[source] = DataNode(source, self._data)
            ends = (end for part in inside for end in (part.start, part.stop))
            key = (f"piece-{self._name}", *chunk, *ends)
            graph[key] = Task(key, _cut, TaskRef(source), inside)
            places.append(place)
            pieces.append(TaskRef(key))
        return Task(None, _assemble, places, *pieces)


def _compute_block(constants: Constants, box: Box, pieces: Pieces, *stat_values: Any) -> Array:
    task, image, tile_size = constants
    stats = dict(zip(task.stat_keys(box), stat_values, strict=True))
    pixels = as_pixels(image.layout, image.maps, pieces)
    block = task(pixels, box, stats, Runner(1, tile_size))
    warn_of_each(block.tally.warnings)
    return image.layout.in_image_order(block.values)


def _compute_stats(constants: Constants, key: StatKey, *inputs: Any) -> Any:
    """Compute one statistic. `inputs` are the statistics that it depends on, then its windows."""
    task, image, tile_size = constants
    stats = dict(zip(task.stat_dependencies(key), inputs, strict=False))
    boxes = zip(task.stat_windows(key), inputs[len(stats) :], strict=True)
    windows = {box: as_pixels(image.layout, image.maps, pieces) for box, pieces in boxes}
    return task.compute_stats(key, windows.__getitem__, stats, Runner(1, tile_size))


class _Blocks(Layer):
    """The graph of a result. Tasks are made only for the blocks that are computed.

    A huge image has millions of tasks, and a viewer asks for a few of them at a time.
    """

    has_legacy_tasks = False

    def __init__(self, task: BlockTask, image: Planes, tile_size: int | None, token: str) -> None:
        super().__init__()
        layout, arrays = image.layout, _arrays_of(image)
        # The plan goes to every worker, so it holds the maps' shapes and not their values.
        bare_maps = {
            key: replace(each, data=SimpleNamespace(shape=each.data.shape))
            for key, each in image.maps.items()
        }
        self._task, self._image = task, Planes(None, layout, maps=bare_maps)
        self._token, self.name, self._constants = token, f"denoise-{token}", f"plan-{token}"
        self._tile_size = tile_size
        self._sources = [_Source(data, f"{token}-{k}") for k, data in enumerate(arrays)]
        planes, side = (1, _SIDE) if layout.has_single_planes else (_DEPTH, block_shape(layout)[1])
        self._cuts = block_cuts(layout, planes, side, side)

    @property
    def chunks(self) -> tuple[Any, ...]:
        layout = self._image.layout
        sizes = (tuple(cut.stop - cut.start for cut in cuts) for cuts in self._cuts)
        ones = tuple((1,) * length for length in layout.stack)
        return tuple(layout.arranged(ones, (layout.all_channels,), *sizes))

    @cached_property
    def _places(self) -> dict[Any, tuple[Plane, tuple[int, ...]]]:
        """Each block's key, with its plane and its number along each of the cuts."""
        layout = self._image.layout
        return {
            (self.name, *layout.arranged(plane, 0, *numbers)): (plane, numbers)
            for plane in np.ndindex(layout.stack)
            for numbers in product(*(range(len(cuts)) for cuts in self._cuts))
        }

    def _pieces(self, plane: Plane, box: Box, graph: Graph) -> List:
        index = self._image.layout.index(plane, box)
        indices = index, *(each.index(index) for each in self._image.maps.values())
        return List(*map(_Source.part, self._sources, indices, repeat(graph)))

    def _stat(self, plane: Plane, stat: StatKey, graph: Graph) -> TaskRef:
        task, region = self._task, stat.region
        key: Any = (f"{stat.name}-{self._token}", *plane, *region.corner, *region.shape)
        if key not in graph:
            pieces = (self._pieces(plane, box, graph) for box in task.stat_windows(stat))
            earlier = [self._stat(plane, needed, graph) for needed in task.stat_dependencies(stat)]
            constants = TaskRef(self._constants)
            graph[key] = Task(key, _compute_stats, constants, stat, *earlier, *pieces)
        return TaskRef(key)

    def _graph_for(self, keys: Iterable[Any]) -> Graph:
        graph: Graph = {}
        for key in keys:
            plane, numbers = self._places[key]
            box = Box.of([cuts[k] for cuts, k in zip(self._cuts, numbers, strict=True)])
            stats = [self._stat(plane, stat, graph) for stat in self._task.stat_keys(box)]
            pieces = self._pieces(plane, self._task.reads(box), graph)
            graph[key] = Task(key, _compute_block, TaskRef(self._constants), box, pieces, *stats)
        if graph:
            constants: Constants = self._task, self._image, self._tile_size
            graph[self._constants] = DataNode(self._constants, constants)
        return graph

    @cached_property
    def _whole(self) -> Graph:
        return self._graph_for(self._places)

    def __getitem__(self, key: Any) -> Any:
        return self._whole[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Any]:
        return self._places.keys()

    def cull(self, keys: set[Any], all_hlg_keys: Any) -> tuple[Layer, dict[Any, set[Any]]]:
        graph = self._graph_for(sorted(keys & self._places.keys()))
        dependencies = {key: set(task.dependencies) for key, task in graph.items()}
        return MaterializedLayer(graph, annotations=self.annotations), dependencies


def _arrays_of(image: Planes) -> list[Any]:
    return [image.data, *(each.data for each in image.maps.values())]


def lazy_result(task: BlockTask, image: Planes, tile_size: int | None) -> Any:
    """Return the result as a dask array.

    The source and its maps are dask arrays, or ones that tasks can slice.
    """
    data, arrays, chunked = image.data, _arrays_of(image), isinstance(image.data, da.Array)
    token = tokenize(*arrays, image.layout, pickle.dumps(task)) if chunked else uuid.uuid4().hex
    blocks = _Blocks(task, image, tile_size, token)
    masked = chunked and isinstance(data._meta, np.ma.MaskedArray)
    meta = (np.ma.empty if masked else np.empty)((0,) * len(image.layout.shape), task.dtype)
    dependencies: list[Any] = [each for each in arrays if isinstance(each, da.Array)]
    layers = HighLevelGraph.from_collections(blocks.name, blocks, dependencies=dependencies)
    return da.Array(layers, blocks.name, blocks.chunks, meta=meta)

"""Runs independent tasks on dask's threads, reports progress and stops on request."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import TracebackType
from typing import Any, TypeVar

import dask.system
import dask.threaded

from .._base.boxes import even_cuts

Item = TypeVar("Item")
Progress = Callable[[int, int], object]

_STRIP_PIXELS = 2**17  # smaller strips stay in cache, but their threads queue for the GIL


class CancelledError(Exception):
    """The run was told to stop."""


def default_workers() -> int:
    return int(dask.system.CPU_COUNT)


class Runner:
    """One run's threads. Leaving the `with` block stops them and waits until they are idle."""

    def __init__(
        self,
        workers: int | None = 1,
        tile_size: int | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.workers = workers or default_workers()
        self.tile_size = tile_size
        self._cancel = cancel or threading.Event()
        self._closed = False
        self._pool = ThreadPoolExecutor(self.workers, "mcnnfnm") if self.workers > 1 else None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._closed = True
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def checkpoint(self) -> None:
        if self._closed or self._cancel.is_set():
            raise CancelledError

    def serial(self) -> "Runner":
        """A runner for use inside one of this one's tasks, which stops with it."""
        inner = Runner(1, self.tile_size)
        inner.checkpoint = self.checkpoint  # type: ignore[method-assign]
        return inner

    def each(
        self,
        task: Callable[[Item], object],
        items: Iterable[Item],
        done: Callable[[Item], object] = lambda item: None,
    ) -> None:
        """Call `task` on every item in any order, and then `done` on the calling thread."""

        def run(item: Item) -> None:
            self.checkpoint()
            task(item)

        todo = list(items)
        if self._pool is None or len(todo) == 1:
            for item in todo:
                run(item)
                done(item)
            return
        # dask starts with the last name, and items are best read in their own order.
        named = {f"tile-{len(todo) - index:09}": item for index, item in enumerate(todo)}
        graph = {name: (partial(run, item),) for name, item in named.items()}

        def finished(name: str, *details: Any) -> None:
            done(named[name])

        callbacks = [(None, None, None, finished, None)]
        dask.threaded.get(graph, list(graph), pool=self._pool, callbacks=callbacks)

    def strips(
        self, task: Callable[[slice], object], shape: tuple[int, ...], least_rows: int = 0
    ) -> None:
        """Call `task` on strips of rows that together cover planes of `shape`."""
        cuts = even_cuts(shape[-2], max(_STRIP_PIXELS // shape[-1], least_rows, 1))
        shares = even_cuts(len(cuts), -(-len(cuts) // self.workers))

        def run_share(share: slice) -> None:
            for rows in cuts[share]:
                self.checkpoint()
                task(rows)

        self.each(run_share, shares)

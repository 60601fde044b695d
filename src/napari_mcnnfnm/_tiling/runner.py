"""Runs independent tasks on threads, reports progress and stops on request."""

import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import TracebackType
from typing import TypeVar

import dask.system

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]
Advance = Callable[[float], None]  # is given shares of a piece of work as they finish


class CancelledError(Exception):
    """The run was told to stop."""


def share_of(advance: Advance, weight: float) -> Advance:
    """For a part that is `weight` of the work."""
    return lambda share: advance(weight * share)


def unwatched(share: float) -> None:
    """Where nobody follows the progress."""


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

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        todo, results = list(items), {}

        def keep(k: int) -> None:
            results[k] = task(todo[k])

        self.each(keep, range(len(todo)))
        return [results[k] for k in range(len(todo))]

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
        waiting, finished = iter(todo), queue.SimpleQueue[tuple[Item, BaseException | None]]()
        failed = threading.Event()

        def work() -> None:
            for item in waiting:
                try:
                    if not failed.is_set():
                        run(item)
                    finished.put((item, None))
                except BaseException as error:
                    finished.put((item, error))
                    return

        for _ in range(min(self.workers, len(todo))):
            self._pool.submit(work)
        try:
            for _ in todo:
                item, error = _next(finished)
                if error is not None:
                    raise error
                done(item)
        finally:
            failed.set()


def _next(items: "queue.SimpleQueue[Item]") -> Item:
    """On Windows, a wait with no timeout would not see Ctrl-C."""
    while True:
        with suppress(queue.Empty):
            return items.get(timeout=0.1)

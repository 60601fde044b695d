"""Runs independent tasks on threads, reports progress and stops on request."""

import math
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import TracebackType
from typing import TypeVar

import dask.system
import numpy as np

from .._base.boxes import even_cuts
from .._base.types import Array

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]
Advance = Callable[[float], None]  # It is called with each amount of work as that is finished.


class CancelledError(Exception):
    """The run was told to stop."""


def share_of(advance: Advance, weight: float) -> Advance:
    """Return the `Advance` for a part of the work whose shares count `weight` times."""
    return lambda share: advance(weight * share)


def unwatched(share: float) -> None:
    """Ignore the progress. This is the `Advance` for work that nobody follows."""


class ProgressMeter:
    """Adds up finished work for a user's callback, which sees `done == total` only at the end."""

    def __init__(self, progress: Progress | None, work: float) -> None:
        self._progress: Progress = progress or (lambda done, total: None)
        self._total, self._done, self._reported = math.ceil(work) + 1, 0.0, 0
        self._progress(0, self._total)

    def advance(self, work: float) -> None:
        self._done += work
        if (done := min(int(self._done), self._total - 1)) > self._reported:
            self._reported = done
            self._progress(done, self._total)

    def finish(self) -> None:
        self._progress(self._total, self._total)


class Runner:
    """The threads of one run. Leaving the `with` block stops them and waits until they are idle."""

    def __init__(
        self,
        workers: int | None = 1,
        tile_size: int | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.workers = workers or int(dask.system.CPU_COUNT)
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
        """Raise `CancelledError` if the run was told to stop."""
        if self._closed or self._cancel.is_set():
            raise CancelledError

    def serial(self) -> "Runner":
        """Return a one-thread runner for use inside one of this runner's tasks.

        It stops with it.
        """
        inner = Runner(1, self.tile_size)
        inner.checkpoint = self.checkpoint  # type: ignore[method-assign]
        return inner

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        todo, results = list(items), {}

        def keep(k: int) -> None:
            results[k] = task(todo[k])

        self.each(keep, range(len(todo)))
        return [results[k] for k in range(len(todo))]

    def sum(self, term: Callable[[slice], Array], parts: list[slice]) -> Array:
        """Add up `term` over `parts` in a fixed order, so that the threads change no bit."""

        def add(group: slice) -> Array:
            total: Array = np.zeros(())
            for part in parts[group]:
                self.checkpoint()
                total = total + term(part)
            return total

        return np.asarray(sum(self.map(add, even_cuts(len(parts), -(-len(parts) // 8)))))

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
    """Wait for the next item. On Windows, a wait with no timeout would not see Ctrl-C."""
    while True:
        with suppress(queue.Empty):
            return items.get(timeout=0.1)

"""Runs independent tasks on threads, reports progress and stops on request."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from copy import copy
from itertools import zip_longest
from threading import Event
from typing import TypeVar

import dask.system
import numpy as np

from .._base.boxes import Array, even_cuts

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], object]
Advance = Callable[[float], None]  # It is called with each amount of work as that is finished.


class CancelledError(Exception):
    """The run was told to stop."""


def _unwatched(amount: float) -> None:
    """Ignore the progress of work that nobody follows."""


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
    """The threads and the progress of one run. Leaving the `with` block stops the threads."""

    def __init__(
        self, workers: int | None = 1, tile_size: int | None = None, cancel: Event | None = None
    ) -> None:
        self.workers = workers or int(dask.system.CPU_COUNT)
        self.tile_size = tile_size
        self.advance: Advance = _unwatched
        self._cancel, self._closed = cancel or Event(), Event()
        self._pool = ThreadPoolExecutor(self.workers, "mcnnfnm") if self.workers > 1 else None

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def checkpoint(self) -> None:
        """Raise `CancelledError` if the run was told to stop."""
        if self._closed.is_set() or self._cancel.is_set():
            raise CancelledError

    def watched_by(self, advance: Advance = _unwatched) -> "Runner":
        """Return a runner with the same threads, whose finished work goes to `advance`."""
        runner = copy(self)
        runner.advance = advance
        return runner

    def share(self, weight: float) -> "Runner":
        """Return the runner for a part of the work whose amounts count `weight` times."""
        return self.watched_by(lambda amount: self.advance(weight * amount))

    def serial(self) -> "Runner":
        """Return an unwatched runner with one thread, for use inside one of this runner's tasks."""
        runner = self.watched_by()
        runner.workers, runner._pool = 1, None
        return runner

    def sum(self, term: Callable[[slice], Array], parts: list[slice]) -> Array:
        """Add up `term` over `parts` in a fixed order, so that the threads change no bit."""

        def add(group: slice) -> Array:
            total: Array = np.zeros(())
            for part in parts[group]:
                self.checkpoint()
                total = total + term(part)
            return total

        return np.asarray(sum(self.each(add, even_cuts(len(parts), -(-len(parts) // 8)))))

    def each(
        self,
        task: Callable[[Item], Result],
        items: Iterable[Item],
        done: Callable[[Item], object] = lambda item: None,
    ) -> list[Result]:
        """Return `task` of every item. After each, `done` is called on the calling thread."""

        def run(item: Item) -> Result:
            self.checkpoint()
            return task(item)

        pending, results = list(items), []
        futures = [self._pool.submit(run, e) for e in pending] if self._pool and pending[1:] else []
        try:
            for item, future in zip_longest(pending, futures):
                # On Windows, a wait with no timeout would not see Ctrl-C.
                while future and not future.done():
                    wait([future], 0.1)
                results.append(future.result() if future else run(item))
                done(item)
        finally:
            for future in futures:
                future.cancel()
        return results

"""Runs a file's blocks on dask.distributed, with a few queued for each thread."""

import pickle
import queue
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from .._base.advice import warn
from .finished import code_fingerprint

_QUEUED_PER_THREAD = 2
_CONNECT_SECONDS = 10


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """Yield a client for `scheduler`, or else the active client, or else None."""
    if scheduler is None:
        client = None
        if "distributed" in sys.modules:
            with suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        yield client
        return
    try:
        import distributed
    except ImportError:
        raise RuntimeError(
            'A scheduler needs dask.distributed: pip install "napari-mcnnfnm[distributed]".'
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            f"No dask scheduler answers at {scheduler}. Check the address, and that it runs."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"scheduler={scheduler!r} is no address. Give one like tcp://host:8786."
        ) from error
    with client:
        yield client


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    """Unpickle the work once per worker, because that opens the source."""
    function: Callable[..., Any] = pickle.loads(packed)[0]
    return function


def _call(code: str, argument: Any, packed: bytes) -> Any:
    if code != code_fingerprint():
        raise RuntimeError(
            "A worker has another version of napari-mcnnfnm than the client. "
            "Install the same on all."
        )
    return _unpacked(packed)(argument)


def results(
    client: Any, function: Callable[..., Any], calls: Iterable[Any], checkpoint: Callable[[], None]
) -> Iterator[Any]:
    """Yield `function(call)` for all calls, in any order. A lost worker's calls are run again."""
    # Sent as bytes, the work does not open its files on the scheduler. Made unique, it is not found
    # in a worker's cache by a later run.
    packed = pickle.dumps((function, uuid.uuid4()))
    # The work may hold large arrays, so it travels once. As a task's result, it outlives a worker.
    with warnings.catch_warnings(action="ignore"):  # Dask would advise against so large a task.
        work = client.submit(partial(bytes, packed), pure=False)
    waiting = iter(calls)
    running: set[Any] = set()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    if not client.nthreads():
        warn("The cluster has no workers yet. The run starts when one joins.")
    try:
        while True:
            room = _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            for call in islice(waiting, max(room, 0)):
                future = client.submit(partial(_call, code_fingerprint(), call), work, pure=False)
                running.add(future)
                future.add_done_callback(finished.put)
            if not running:
                return
            checkpoint()
            with suppress(queue.Empty):
                future = finished.get(timeout=1)
                running.remove(future)
                yield future.result()
    finally:
        # The scheduler may be what failed, and that error is the one to show.
        with suppress(Exception):
            client.cancel([*running, work])

"""Keeps NumPy's BLAS on the calling thread while our small matrices are decomposed.

OpenBLAS wakes a thread per core even for 32 x 32 values, and those threads then spin. They take
the cores from our workers, and from other programs if the user asked for one worker.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_owner = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Set the limit, unless another run holds it.

    It applies to the whole process, and only the thread that has set it can lift it.
    """
    with ExitStack() as stack:
        if _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield

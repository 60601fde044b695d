"""Compiles the two largest kernels in a second process, while this one compiles the others.

Numba holds one lock while it compiles, so a thread would not help. The two processes meet in the
cache on disk.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import nnfn, wiener
from .jit import cache_folder, is_compiled

# The helper's input is a pipe from its parent. However the parent ends, the system closes that
# pipe, the read returns, and the helper exits.
_CODE = f"""
import os, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
from {__package__}.closed_form import compile_kernels
compile_kernels()
"""
_helpers: list["subprocess.Popen[bytes]"] = []
_lock = threading.Lock()


def start_helper(missing_kernels: Iterable[Any]) -> None:
    """Start the second process, at most once, if it would compile one of the missing kernels.

    It is not started where it cannot work, as in a program that embeds Python.
    """
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    is_useful = bool({nnfn.nnfn, wiener.wiener} & set(missing_kernels))
    with _lock, suppress(OSError):
        if is_python and is_useful and cache_folder() and not _helpers:
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _CODE],
                env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _helpers.append(helper)


def wait_for(kernel: Any) -> None:
    """Wait while the second process is still compiling `kernel`."""
    while _helpers and not is_compiled(kernel) and _helpers[0].poll() is None:
        time.sleep(0.05)

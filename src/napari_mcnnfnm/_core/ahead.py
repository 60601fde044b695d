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

# The helper watches its parent from the start, and exits with it, even if that is killed.
_CODE = f"""
import os, sys, threading, time, psutil

def exit_with_the_parent():
    try:
        parent = psutil.Process(int(sys.argv[1]))
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    finally:
        os._exit(1)

threading.Thread(target=exit_with_the_parent, daemon=True).start()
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
                [sys.executable, "-P", "-c", _CODE, str(os.getpid())],
                env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _helpers.append(helper)


def wait_for(kernel: Any) -> None:
    """Wait while the second process is still compiling `kernel`."""
    while _helpers and not is_compiled(kernel) and _helpers[0].poll() is None:
        time.sleep(0.05)

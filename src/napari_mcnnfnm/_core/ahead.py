"""Compiles the two largest kernels in a second process, while this one compiles the others.

Numba holds one lock while it compiles, so a thread would not help. They meet in the cache on disk.
"""

import functools
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from .jit import cache_folder, is_compiled

_CODE = f"from {__package__}.closed_form import compile_kernels; compile_kernels()"
_started: list["subprocess.Popen[bytes]"] = []


@functools.cache
def start_helper() -> None:
    """Does nothing where that cannot work, as in a program that embeds Python."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if is_python and cache_folder():
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        paths = {"PYTHONPATH": str(Path(__file__).parents[2])}
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", _CODE]
            _started.append(subprocess.Popen(command, env=os.environ | paths, **quiet))


def wait_for(kernel: Any) -> None:
    while _started and not is_compiled(kernel) and _started[0].poll() is None:
        time.sleep(0.05)

"""Compiles the kernels before they are needed."""

import functools
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.advice import no_warnings
from .._base.axes import Layout
from .._tiling.planes import Planes
from .._tiling.runner import CancelledError, Progress
from .options import Options
from .plan import make_plan


def warm_up(progress: Progress) -> None:
    """Compile the kernels of `fast`, `balanced` and `best`.

    Each has one signature for all images.
    """
    photons = np.random.default_rng(0).poisson(np.linspace(5, 200, 96), (2, 96, 96))
    frames = np.random.default_rng(0).poisson(np.linspace(20, 90, 12)[:, None, None], (12, 32, 32))
    with no_warnings():
        for image, options in (
            (Planes(photons, Layout(photons.shape, 0)), Options(keep_spots=True)),
            (Planes(frames, Layout(frames.shape, None)), Options(along=0, keep_timing=True)),
        ):
            make_plan(image, replace(options, workers=1, progress=progress)).compute()


def _while_the_program_runs(done: int, total: int) -> None:
    if not threading.main_thread().is_alive():
        raise CancelledError


@functools.cache
def start_compiling() -> None:
    def work() -> None:
        with suppress(CancelledError):
            warm_up(_while_the_program_runs)

    threading.Thread(target=work, name="mcnnfnm-warm-up").start()

"""Compiles the kernels before they are needed."""

import functools
import threading
from contextlib import suppress

import numpy as np

from .._base.advice import no_warnings
from .._base.axes import Layout
from .._tiling.in_memory import compute_in_memory
from .._tiling.planes import Planes
from .._tiling.runner import CancelledError, Progress, Runner
from .options import Options
from .plan import make_plan


def warm_up(progress: Progress) -> None:
    """Compile the kernels of `fast`, `balanced` and `best`.

    Each has one signature for all images.
    """
    photons = np.random.default_rng(0).poisson(np.linspace(5, 200, 96), (2, 96, 96))
    frames = np.random.default_rng(0).poisson(np.linspace(20, 90, 12)[:, None, None], (12, 32, 32))
    with no_warnings(), Runner(1) as runner:
        for image, options in (
            (Planes(photons, Layout(photons.shape, 0)), Options(keep_spots=True)),
            (Planes(frames, Layout(frames.shape, None)), Options(along=0, keep_timing=True)),
        ):
            plan = make_plan(image, options)
            compute_in_memory(plan.pipeline, plan.image, runner, progress)


def _while_the_program_runs(done: int, total: int) -> None:
    if not threading.main_thread().is_alive():
        raise CancelledError


@functools.cache
def start_compiling() -> None:
    def work() -> None:
        with suppress(CancelledError):
            warm_up(_while_the_program_runs)

    threading.Thread(target=work, name="mcnnfnm-warm-up").start()

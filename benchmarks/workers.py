"""How well two threads share one image, against two processes that each have their own."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import recordings
from datasets import kodak, stack, with_white_noise
from report import publish, seconds, table

from napari_mcnnfnm import denoise

TURNS = 7


def _small_planes(data: Path) -> np.ndarray:
    greys = (kodak(data, number, 25.0, grey=True)[0][:480, :480] for number in range(1, 17))
    planes = np.concatenate([grey.reshape(5, 96, 5, 96).swapaxes(1, 2) for grey in greys])
    return planes.reshape(400, 96, 96)


@cache
def _jobs(data: Path) -> dict[str, Callable[..., object]]:
    volume, _ = with_white_noise(np.tile(stack(data, "nuclei")[1], (1, 2, 2)), 20)
    return {
        "A photograph of 768 x 512": partial(denoise, kodak(data, 5, 25.0)[0], 25),
        "400 planes of 96 x 96": partial(denoise, _small_planes(data), 25),
        "A z-stack of 32 x 192 x 192": partial(denoise, volume, 20, along=0, keep_timing=False),
        "A time-lapse of 1,000 x 128 x 128, no sigma": partial(
            denoise, recordings.neurons(1000, 128).noisy, along="auto"
        ),
    }


def _seconds(data: Path, name: str, workers: int) -> float:
    return seconds(partial(_jobs(data)[name], workers=workers))


def measure(data: Path) -> None:
    rows = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other_process:

        def side_by_side(name: str) -> float:
            other = other_process.submit(_seconds, data, name, 1)
            return (_seconds(data, name, 1) + other.result()) / 2

        for name in _jobs(data):
            side_by_side(name)  # This loads the kernels in both processes.
            one, two, apart = np.transpose(
                [
                    (_seconds(data, name, 1), _seconds(data, name, 2), side_by_side(name))
                    for _ in range(TURNS)
                ]
            )
            rows.append((name, np.median(one / two), np.median(apart / 2 / two)))
    header = "Speed of two workers", "against one worker", "against two separate processes"
    publish("workers", table(header, rows))

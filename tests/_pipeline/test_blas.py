"""BLAS stays on one thread during a run, and the user gets their own setting back."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from napari_mcnnfnm import denoise
from napari_mcnnfnm._base.blas import one_blas_thread


def on_a_new_thread(function):
    """While a thread that has set a limit lives, no other thread can change it."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


@pytest.fixture
def threads():
    """Gives BLAS two threads, and returns a function that counts them."""
    libraries = ThreadpoolController().select(user_api="blas")
    if not libraries.info():
        pytest.skip("this BLAS has no setting for its threads")
    before = on_a_new_thread(lambda: libraries.limit(limits=2))
    yield lambda: min(library["num_threads"] for library in libraries.info())
    on_a_new_thread(before.restore_original_limits)


def test_no_decomposition_wakes_more_threads(threads, monkeypatch):
    seen, eigh = [], np.linalg.eigh

    def counting(matrix):
        seen.append(threads())
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", counting)
    frames = np.random.default_rng(0).poisson(30, (40, 48, 48))
    denoise(frames, along=0, keep_timing=True, workers=2)
    assert set(seen) == {1}
    assert threads() == 2


def test_runs_that_overlap_on_two_threads_leave_no_limit(threads):
    with ThreadPoolExecutor(1) as other_thread:
        first, second = one_blas_thread(), one_blas_thread()
        other_thread.submit(first.__enter__).result()
        with second:
            assert threads() == 1
            other_thread.submit(first.__exit__, None, None, None).result()
    assert threads() == 2

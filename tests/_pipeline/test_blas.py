"""BLAS stays on one thread during a run, and the user gets their own setting back."""

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from napari_mcnnfnm import denoise
from napari_mcnnfnm._base.blas import one_blas_thread


@pytest.fixture
def threads():
    """Gives BLAS two threads, and returns a function that counts them."""
    libraries = ThreadpoolController().select(user_api="blas")
    if not libraries.info():
        pytest.skip("this BLAS has no setting for its threads")
    with libraries.limit(limits=2):
        yield lambda: min(library["num_threads"] for library in libraries.info())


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


def test_the_last_of_overlapping_runs_lifts_the_limit(threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == 1
    second.__exit__(None, None, None)
    assert threads() == 2

"""Kernels are compiled once, and compiling fails safely."""

import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from napari_mcnnfnm._core import jit

CODE = """
import gc, warnings
import numba, numpy as np
from images import blobs, bytes_photo, camera_photo, noise
from napari_mcnnfnm import denoise
from napari_mcnnfnm._core import nnfn, wiener
from napari_mcnnfnm._core.closed_form import compile_kernels
from napari_mcnnfnm._pipeline.options import Options
from napari_mcnnfnm._pipeline.first_run import must_compile
from napari_mcnnfnm._pipeline.warm_up import warm_up

def compiled():
    kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(each.__name__, str(s)) for each in kernels for s in each.signatures}

warm_up(lambda done, total: None)
compile_kernels()  # as the second process does
assert [len(each.signatures) for each in (nnfn.nnfn, wiener.wiener)] == [1, 1]
assert not must_compile(Options())
before = compiled()
warnings.simplefilter("ignore")
stack = np.random.default_rng(0).poisson(20 + 60 * blobs((9, 64, 72), size=3)).astype(">u2")
gaps, frozen = camera_photo()[0].astype("f4"), noise((40, 9))
gaps[:9, :9], frozen.flags.writeable = np.nan, False
mosaic = (500 + noise((96, 96), 5)) * np.tile([[0.5, 1], [1, 0.3]], (48, 48))
for preset in ("fast", "balanced", "best"):
    for image in (bytes_photo(), bytes_photo()[::-1, :, 0], gaps, frozen, mosaic, stack):
        denoise(image, preset=preset, along="auto", remove_hot_pixels=True, noise="correlated")
        denoise(image, 5, preset=preset, along="auto", keep_spots=True)
assert compiled() == before, compiled() - before
"""


@pytest.mark.slow
def test_each_kernel_is_compiled_once(request):
    subprocess.run([sys.executable, "-c", CODE], check=True, cwd=request.config.rootpath / "tests")


WITH_A_HELPER = """
from napari_mcnnfnm._core import ahead, nnfn
ahead.start_helper([nnfn.nnfn])
print(ahead._helpers[0].pid, flush=True)
input()
"""


@pytest.mark.slow
def test_the_helper_ends_with_a_parent_that_is_killed(tmp_path):
    def is_working(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    with subprocess.Popen(
        [sys.executable, "-c", WITH_A_HELPER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    ) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        assert is_working(helper)
        parent.kill()
    while is_working(helper):
        time.sleep(0.05)
    assert not list(tmp_path.rglob("*wiener*.nbc")), "The helper finished all its work."


def test_another_pythons_cache_does_not_count(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "cache_folder", jit.cache_folder.__wrapped__)
    kernel = SimpleNamespace(signatures=[], __name__="shrink")
    Path(jit.cache_folder(), "module.shrink-1.py311.1.nbc").touch()
    assert jit.is_compiled(kernel)
    monkeypatch.setattr(sys, "version", "3.99.0")
    assert not jit.is_compiled(kernel)

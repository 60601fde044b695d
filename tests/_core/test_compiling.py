"""After the warm-up, no input makes a kernel compile again."""

import importlib
import subprocess
import sys
from functools import reduce

import pytest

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


def test_each_kernel_is_compiled_once(request):
    subprocess.run([sys.executable, "-c", CODE], check=True, cwd=request.config.rootpath / "tests")


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("cgutils", "get_item_pointer"),
        ("cgutils", "get_or_insert_function"),
        ("cgutils", "unpack_tuple"),
        ("cgutils", "true_bit"),
        ("codegen", "get_host_cpu_features"),
        ("codegen", "JITCodeLibrary._optimize_final_module"),
        ("codegen", "JITCodeLibrary._finalize_final_module"),
        ("codegen", "JITCodeLibrary._ensure_finalized"),
        ("codegen", "JITCodeLibrary.get_pointer_to_function"),
        ("codegen", "JITCPUCodegen.set_env"),
        ("compiler", "Compiler.compile_extra"),
        ("config", "CACHE_DIR"),
        ("dispatcher", "Dispatcher.get_call_template"),
    ],
)
def test_numbas_private_names_are_where_the_kernels_expect_them(module, name):
    start = importlib.import_module(f"numba.core.{module}")
    found = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), start)
    assert found is not None, (
        f"Numba has moved {module}.{name}. Adapt _core/compiler.py, simd.py or jit.py "
        "before you raise its upper bound in pyproject.toml."
    )

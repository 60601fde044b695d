"""After the warm-up, no input makes a kernel compile again."""

import subprocess
import sys

CODE = """
import gc, warnings
import numba, numpy as np
from images import blobs, bytes_photo, camera_photo, noise
from napari_mcnnfnm import denoise
from napari_mcnnfnm._pipeline.options import Options
from napari_mcnnfnm._pipeline.warm_up import must_compile, warm_up

def compiled():
    kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(each.__name__, str(s)) for each in kernels for s in each.signatures}

warm_up(lambda done, total: None)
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

"""Memory and CPU time from file to file, with `fast`. Needs Linux and 6 GB of disk."""

import json
import math
import subprocess
import sys
import tempfile
import textwrap
import time
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import tifffile
import zarr
from datasets import kodak, stack
from pylibCZIrw import czi
from report import publish, seconds, table

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._formats.description import lettered_axes
from napari_mcnnfnm._formats.source import Source
from napari_mcnnfnm._formats.targets import ZARR
from napari_mcnnfnm._tiling.blocks import block_shape

# A child starts with its parent's peak, so the peak is asked of the new program itself.
_MEASURED = """
import json, re, sys, time
import numpy as np
from napari_mcnnfnm import denoise, denoise_file
denoise(np.random.default_rng(0).normal(size=(64, 64)), preset="fast")
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
"""
_FILE = """
start = time.process_time()
denoise_file(*sys.argv[1:3], workers=2, **json.loads(sys.argv[3]))
print(json.dumps([peak(), time.process_time() - start]))
"""
_LAZY = """
import dask.array as da
huge = da.random.default_rng(0).normal(100, 10, (100_000, 100_000, 3), chunks=(1024, 1024, 3))
start = time.perf_counter()
lazy = denoise(huge, preset="fast")
found = [time.perf_counter() - start, peak()]
start = time.perf_counter()
lazy[50_000:50_512, 50_000:50_512].compute(num_workers=2)
print(json.dumps([*found, time.perf_counter() - start]))
"""


def _child(code: str, *arguments: Path | str) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", _MEASURED + code, *arguments]))


def peak_and_seconds(source: Path, target: Path, **options: object) -> list[float]:
    """Of `denoise_file` on two workers, in GB and CPU seconds."""
    return _child(_FILE, source, target, json.dumps(options))


def _zarr(path: Path, tile: np.ndarray, shape: tuple[int, ...]) -> Path:
    array = zarr.create_array(path, shape=shape, chunks=(1024, 1024, 3), dtype="u1")
    band = np.tile(tile, (2, shape[1] // 512 + 1, 1))[:, : shape[1]]
    for top in range(0, shape[0], 1024):
        array[top : top + 1024] = band[: shape[0] - top]
    return path


def _terabyte(seconds_per_megapixel: float) -> None:
    side, cores = math.isqrt(10**12 // 3), 256
    image = Source(data=np.broadcast_to(0, (side, side, 3)), axes=lettered_axes("YXS"), name="")
    block = block_shape(image.layout)[1]
    blocks = [math.ceil(size / block) ** 2 for size, _ in ZARR.sizes(image)]
    taken = seconds_per_megapixel * side**2 / 1e6
    text = (
        f"**An estimate, not a measurement:** a terabyte of 8-bit RGB is {side**2 / 1e9:.0f} "
        "gigapixels, in "
        f"{blocks[0]:,} tasks, and {sum(blocks[1:]):,} light ones for the pyramid. At the CPU time "
        "[measured](benchmarks.md#large-images) for `fast` from Zarr to Zarr, that is "
        f"{taken / 3600:.0f} core-hours, or "
        f"{taken / 60 / cores:.0f} minutes on {cores} cores. It assumes that one client keeps up "
        f"{blocks[0] * cores / taken:.0f} tasks a second, and that storage delivers and takes "
        f"{1000 * cores / taken:.1f} GB a second."
    )
    publish("terabyte", textwrap.fill(text, 100, break_on_hyphens=False))


def measure(data: Path) -> None:
    tile = np.clip(np.rint(kodak(data, 5, 25.0)[0][:, :512]), 0, 255).astype(np.uint8)
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tifffile.imwrite(
            folder / "a.tif",
            (tile for _ in range(32 * 32)),
            shape=(15_900, 15_900, 3),
            dtype="u1",
            tile=(512, 512),
        )
        tifffile.imwrite(
            folder / "stack.tif",
            (tile[..., 1] for _ in range(1000)),
            shape=(1000, 512, 512),
            dtype="u1",
        )
        colour, grey = np.tile(tile, (4, 4, 1)), np.array([tile[..., 1]] * 8)
        for title, source, target, pixels, in_memory in (
            (
                "Zarr to Zarr, 25 megapixels of RGB",
                _zarr(folder / "a.zarr", tile, (5000, 5000, 3)),
                "b.zarr",
                25e6,
                colour,
            ),
            (
                "Zarr to Zarr, 250 megapixels of RGB",
                _zarr(folder / "c.zarr", tile, (15_812, 15_812, 3)),
                "d.zarr",
                15_812**2,
                colour,
            ),
            (
                "Tiled TIFF to `.ome.tif`, 250 megapixels of RGB",
                folder / "a.tif",
                "b.ome.tif",
                15_900**2,
                colour,
            ),
            (
                "1,000 grey planes of 512 x 512 to Zarr",
                folder / "stack.tif",
                "stack.zarr",
                1000 * 512**2,
                grey,
            ),
        ):
            alone = partial(
                seconds, partial(denoise, in_memory, preset="fast", workers=1), time.process_time
            )
            before = [alone() for _ in range(2)]
            peak, taken = peak_and_seconds(source, folder / target, preset="fast")
            each = np.median([*before, alone(), alone()]) / (
                in_memory.size / (3 if in_memory is colour else 1)
            )
            rows.append((title, peak, taken / pixels * 1e6, taken / pixels / each))
        whole = denoise(zarr.open_array(folder / "a.zarr")[...], preset="fast")
        denoise_file(folder / "b.zarr", folder / "b.npy", sigma=0)
        same = np.array_equal(np.moveaxis(whole, -1, 0), np.load(folder / "b.npy"))
    _terabyte(rows[1][2])
    returned, peak, sliced = _child(_LAZY)
    header = ("", "peak memory, GB", "CPU seconds per megapixel", "against one worker in memory")
    publish(
        "large",
        f"{table(header, rows)}\n\nThe first has "
        f"{'the same bits as' if same else '**other bits than**'} "
        "`denoise` in memory. `denoise` of a lazy 100,000 x 100,000 RGB array in chunks of "
        "1024\nreturns in "
        f"{returned:.1f} s and {peak:.2f} GB, and a 512 x 512 slice across four of its blocks "
        f"takes {sliced:.1f} s.",
    )


def _time_lapse(path: Path, clean: np.ndarray, planes: int) -> None:
    array = zarr.create_array(path, shape=(planes, 384, 384), chunks=(1, 384, 384), dtype="u2")
    there_and_back, random = np.concatenate([clean, clean[::-1]]), np.random.default_rng(0)
    for z in range(planes):
        array[z] = 200 + there_and_back[z % len(there_and_back)] + random.normal(0, 20, (384, 384))


def _vendors_file(path: Path, plane: np.ndarray) -> None:
    count = 2**31 // plane.nbytes
    if path.suffix == ".mrc":
        with mrcfile.new_mmap(path, (count, *plane.shape), mrc_mode=6) as file:
            file.data[:] = plane
        return
    with czi.create_czi(str(path)) as file:
        for z in range(count):
            file.write(plane[..., None], plane={"Z": z})


def deep(data: Path) -> None:
    clean, rows = np.tile(stack(data, "nuclei")[1], (1, 4, 4)), []
    plane = (200 + np.tile(kodak(data, 5, 25.0, grey=True)[0][:, :512], (4, 4))).astype(np.uint16)
    z_stack = {"along": 0, "keep_timing": False}
    for title, name, make, options in (
        (
            "200 planes of 384 x 384",
            "a.zarr",
            partial(_time_lapse, clean=clean, planes=200),
            z_stack,
        ),
        ("2,000 such planes", "a.zarr", partial(_time_lapse, clean=clean, planes=2000), z_stack),
        ("A CZI of 2 GB", "a.czi", partial(_vendors_file, plane=plane), {}),
        ("An MRC of 2 GB", "a.mrc", partial(_vendors_file, plane=plane), {}),
    ):
        with tempfile.TemporaryDirectory() as folder:
            make(Path(folder, name))
            paths = Path(folder, name), Path(folder, "b.zarr")
            rows.append((title, *peak_and_seconds(*paths, preset="fast", **options)))
    publish("deep", table(("", "peak memory, GB", "CPU seconds"), rows))

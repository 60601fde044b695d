"""Memory and CPU time from file to file, with `fast`. Needs Linux and 6 GB of disk."""

import json
import subprocess
import sys
import tempfile
import textwrap
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import tifffile
import zarr
from datasets import kodak, stack
from pylibCZIrw import czi
from report import publish, table

from napari_mcnnfnm import denoise_file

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
_IN_MEMORY = """
import zarr
image = zarr.open_array(sys.argv[1])[...]
start = time.process_time()
result = denoise(image, preset="fast", workers=2)
print(json.dumps([time.process_time() - start]))
np.save(sys.argv[2], result)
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


def _against_memory(source: Path) -> float:
    """Return the CPU time from Zarr to Zarr, against that for the same image in memory."""
    ratios, target = [], source.with_name("result.zarr")
    for _ in range(3):
        on_disk = peak_and_seconds(source, target, preset="fast", overwrite=True)[1]
        ratios.append(on_disk / _child(_IN_MEMORY, source, source.with_name("whole.npy"))[0])
    denoise_file(target, source.with_name("stored.npy"), sigma=0)
    whole, stored = (np.load(source.with_name(name)) for name in ("whole.npy", "stored.npy"))
    if not np.array_equal(np.moveaxis(whole, -1, 0), stored):
        raise AssertionError("The stored result differs from that in memory.")
    return float(np.median(ratios))


def measure(data: Path) -> None:
    tile = np.clip(np.rint(kodak(data, 5, 25.0)[0][:, :512]), 0, 255).astype(np.uint8)
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        small = _zarr(folder / "small.zarr", tile, (5000, 5000, 3))
        large = _zarr(folder / "large.zarr", tile, (15_812, 15_812, 3))
        tiled, planes = folder / "tiled.tif", folder / "planes.tif"
        tiles = (tile for _ in range(14 * 14))
        tifffile.imwrite(tiled, tiles, shape=(7071, 7071, 3), dtype="u1", tile=(512, 512))
        tifffile.imwrite(planes, np.array([tile[..., 1]] * 200))
        for title, source, target, megapixels in (
            ("25 megapixels of RGB, Zarr to Zarr", small, "a.zarr", 25),
            ("250 megapixels of RGB, Zarr to Zarr", large, "b.zarr", 250),
            ("50 megapixels of RGB, tiled TIFF to `.ome.tif`", tiled, "c.ome.tif", 50),
            ("200 grey planes of 512 x 512, TIFF to Zarr", planes, "d.zarr", 200 * 0.512**2),
        ):
            peak, taken = peak_and_seconds(source, folder / target, preset="fast")
            rows.append((title, peak, taken / megapixels))
        ratio = _against_memory(small)
    returned, peak, sliced = _child(_LAZY)
    text = (
        f"The first takes {ratio:.2f} times the CPU time of `denoise` in memory, and has the same "
        "bits. A lazy result for 100,000 x 100,000 RGB pixels in chunks of 1024 is returned in "
        f"{returned:.1f} s and {peak:.2f} GB. A slice of 512 x 512 across four of its blocks takes "
        f"{sliced:.1f} s."
    )
    header = "", "peak memory in GB", "CPU seconds per megapixel"
    publish("large", f"{table(header, rows)}\n\n{textwrap.fill(text, 100)}")


def _z_stack(path: Path, clean: np.ndarray, planes: int) -> None:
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
            "A z-stack of 200 x 384 x 384",
            "a.zarr",
            partial(_z_stack, clean=clean, planes=200),
            z_stack,
        ),
        (
            "A z-stack of 2,000 x 384 x 384",
            "a.zarr",
            partial(_z_stack, clean=clean, planes=2000),
            z_stack,
        ),
        ("A CZI of 2 GB, only copied", "a.czi", partial(_vendors_file, plane=plane), {"sigma": 0}),
        ("An MRC of 2 GB, only copied", "a.mrc", partial(_vendors_file, plane=plane), {"sigma": 0}),
    ):
        with tempfile.TemporaryDirectory() as folder:
            make(Path(folder, name))
            paths = Path(folder, name), Path(folder, "b.zarr")
            rows.append((title, *peak_and_seconds(*paths, preset="fast", **options)))
    publish("deep", table(("To Zarr", "peak memory in GB", "CPU seconds"), rows))

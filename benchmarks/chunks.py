"""Time and memory at ten times the size, for files whose chunks span many planes."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import zarr
from large_images import peak_and_seconds
from report import publish, table


def _fill(array: object, planes: int) -> None:
    random = np.random.default_rng(0)
    for y in range(0, 1024, 128):
        array[:, y : y + 128] = random.integers(100, 130, (planes, 128, 1024), np.uint16)


def _hdf5(path: Path, planes: int, name: str = "data", depth: int | None = None) -> None:
    with h5py.File(path, "w") as file:
        chunks = depth or planes, 128, 128
        array = file.create_dataset(name, (planes, 1024, 1024), "u2", chunks=chunks, compression=1)
        _fill(array, planes)
        array.parent.attrs.update(ImageSizeX=1024, ImageSizeY=1024, ImageSizeZ=planes)


def _imaris(path: Path, planes: int) -> None:
    _hdf5(path, planes, "DataSet/ResolutionLevel 0/TimePoint 0/ChannelModel 0/Data", 16)


def _zipped(path: Path, planes: int) -> None:
    with zarr.storage.ZipStore(path, mode="w") as store:
        shape, chunks = (planes, 1024, 1024), (planes, 128, 128)
        _fill(zarr.create_array(store, shape=shape, chunks=chunks, dtype="u2"), planes)


def measure(data: Path) -> None:
    rows = []
    kinds = (
        ("HDF5, chunks through all planes", "a.h5", _hdf5),
        ("Imaris, chunks of 16 planes", "a.ims", _imaris),
        ("Zipped Zarr, chunks through all planes", "a.zarr.zip", _zipped),
    )
    for title, name, write in kinds:
        runs = []
        for planes in (24, 240):
            with tempfile.TemporaryDirectory() as folder:
                write(source := Path(folder, name), planes)
                targets = (Path(folder, f"{turn}.zarr") for turn in range(3))
                turns = [peak_and_seconds(source, target, sigma=0) for target in targets]
                runs.append(np.median(turns, axis=0))
        (small, quick), (large, slow) = runs
        rows.append((title, slow / quick, large / small))
    header = "500 MB against 50 MB", "CPU time", "peak memory"
    publish("chunks", table(header, rows))

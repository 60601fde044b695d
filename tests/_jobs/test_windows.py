"""What goes wrong on Windows: open files, long paths and names. Elsewhere it is imitated."""

import errno
import gc
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

import acquisitions
import h5py
import npe2
import numpy as np
import psutil
import pytest
import tifffile
from files import ome_zarr, opened, pixels, values, whole
from images import same_bits
from napari.components import ViewerModel

from napari_mcnnfnm import denoise_file
from napari_mcnnfnm._base import files as paths
from napari_mcnnfnm._core import jit
from napari_mcnnfnm._jobs import workspace
from napari_mcnnfnm._jobs.naming import plain_name
from napari_mcnnfnm._napari.layers.removal import watch_removals

IMAGE = values((4, 40, 48))
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks open files")


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", IMAGE)


@pytest.fixture
def refuse(monkeypatch):
    """Makes the system refuse each path for which a function returns an error number."""

    def install(number_for):
        def guarded(function):
            def call(path, *others, **named):
                if isinstance(path, str | Path) and (number := number_for(os.path.abspath(path))):  # noqa: PTH100
                    raise OSError(number, os.strerror(number), str(path))
                return function(path, *others, **named)

            return call

        for module, name in ((os, "open"), (io, "open"), (os, "mkdir"), (os, "stat")):
            monkeypatch.setattr(module, name, guarded(getattr(module, name)))

    return install


def test_a_cache_that_may_not_be_written_is_tried_once(tmp_path, monkeypatch, refuse):
    tries = []

    def files_in_the_cache(path):
        is_refused = "locked" in path and Path(path).parent.parent.name == "napari-mcnnfnm"
        tries.extend([path] * is_refused)
        return errno.EACCES * is_refused

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "locked"))
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    refuse(files_in_the_cache)
    assert "locked" not in jit.cache_folder.__wrapped__()
    assert len(tries) == 1


def test_a_folder_that_may_not_be_written_is_named(refuse):
    refuse(lambda path: errno.EACCES * Path(path).name.startswith("."))
    with pytest.raises(PermissionError, match="may not be written"):
        denoise_file("a.npy", "b.tif", sigma=0)


@on_windows
def test_an_open_target_is_noticed_before_the_work():
    Path("b.tif").write_bytes(b"old")
    done = []
    with Path("b.tif").open("rb"), pytest.raises(PermissionError, match="open in another program"):
        denoise_file("a.npy", "b.tif", overwrite=True, progress=lambda *at: done.append(at))
    assert (done, Path("b.tif").read_bytes()) == ([], b"old")


@pytest.mark.parametrize("suffix", [".ome.tif", ".zarr"])
def test_a_result_is_kept_if_the_last_rename_fails(monkeypatch, suffix):
    denoise_file("a.npy", f"b{suffix}", sigma=0, dtype="uint8")

    def in_use(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "replace", in_use)
    monkeypatch.setattr(workspace, "_PAUSES", ())
    with pytest.raises(PermissionError, match=rf"kept as .*b \(new\){suffix}"):
        denoise_file("a.npy", f"b{suffix}", sigma=0, overwrite=True)
    assert same_bits(pixels(Path(f"b (new){suffix}")), IMAGE)
    assert pixels(Path(f"b{suffix}")).dtype == np.uint8


def _hdf5(path):
    with h5py.File(path, "w") as file:
        file["data"] = IMAGE


WRITERS = {
    "b.ome.tif": lambda path: tifffile.imwrite(
        path, IMAGE, compression="zlib", metadata={"axes": "ZYX"}
    ),
    "b.h5": _hdf5,
    "b.ims": lambda path: acquisitions.imaris(path, IMAGE[None, None]),
    "b.fits": lambda path: denoise_file("a.npy", path, sigma=0),
    "b.dm3": lambda path: acquisitions.dm3(path, IMAGE),
    "b.zarr.zip": lambda path: shutil.make_archive(
        "b.zarr", "zip", ome_zarr(Path("inner.zarr"), IMAGE, "zyx")
    ),
}


def is_open(path):
    if sys.platform != "win32":
        return str(path.resolve()) in [file.path for file in psutil.Process().open_files()]
    try:
        path.rename(path.with_name("moved")).rename(path)
    except PermissionError:
        return True
    return False


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:.*cannot hold all")
def test_a_file_is_closed_with_its_last_layer_and_after_a_run(name, request):
    WRITERS[name](path := Path(name))
    npe2.PluginManager.instance().discover()
    viewer = ViewerModel()
    watch_removals(viewer)
    gc.disable()
    request.addfinalizer(gc.enable)
    (layer,) = viewer.open(path, plugin="napari-mcnnfnm")
    viewer.layers.clear()
    assert not is_open(path)
    assert same_bits(layer.data, IMAGE)  # A script that still holds the array can go on.
    denoise_file(path, "c.npy", sigma=0)
    assert not is_open(path)


def test_a_systems_own_files_and_an_unreadable_folder_stop_nothing(refuse):
    for name in ("System Volume Information", "private"):
        Path("raw", name).mkdir(parents=True)
    for name in ("Thumbs.db", "desktop.ini"):
        Path("raw", name).touch()
    np.save("raw/a.npy", IMAGE)
    refuse(
        lambda path: (
            errno.EACCES * (Path(path).parent.name in ("private", "System Volume Information"))
        )
    )
    with pytest.warns(UserWarning, match=r"not images: private\.$"):
        denoise_file("raw", "out", sigma=0)
    assert same_bits(np.load("out/a.npy"), IMAGE)


def test_an_unreadable_folder_inside_a_zarr_stops_nothing(monkeypatch):
    source = denoise_file("a.npy", "a.zarr", sigma=0)
    (source / "0" / "private").mkdir()
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("private"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    assert same_bits(whole(opened(denoise_file(source, "b.zarr", sigma=0))), IMAGE)


def test_a_long_path_works_or_is_named(tmp_path, refuse):
    def target_of(length):
        return tmp_path / ("x" * (length - len(str(tmp_path)) - 8)) / "b.zarr"

    refuse(lambda path: errno.ENOENT * (len(path) > paths.LONGEST_ON_WINDOWS))
    assert same_bits(whole(opened(denoise_file("a.npy", target_of(220), sigma=0))), IMAGE)
    with pytest.raises(ValueError, match=r"too long.*shorter name"):
        denoise_file("a.npy", target_of(240), sigma=0)


@pytest.mark.parametrize("name", ["aux .x", "COM¹", "nul", "LPT².tif"])
def test_a_devices_name_is_made_safe(name):
    assert plain_name(name) == f"_{name}"


@pytest.mark.parametrize("name", ["what?.tif", "a/12:30.tif", "aux.tif", "out./b.tif"])
def test_a_name_that_windows_forbids_is_refused(monkeypatch, name):
    monkeypatch.setattr(paths, "is_windows", lambda: True)
    with pytest.raises(ValueError, match=r"Windows cannot write.*another name"):
        denoise_file("a.npy", name, sigma=0)

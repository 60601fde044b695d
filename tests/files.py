"""Writing, reading and validating files in tests."""

import functools
import json
from pathlib import Path

import imagecodecs
import numpy as np
import ome_types
import tifffile
import xmlschema
import yaozarrs
import zarr
from PIL import Image

from napari_mcnnfnm import denoise_file
from napari_mcnnfnm._base.advice import warnings_to
from napari_mcnnfnm._formats.registry import open_source


def values(shape, dtype="u2"):
    top = 250 if np.dtype(dtype).itemsize == 1 else 2000
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def copied(source, suffix, folder=None):
    target = (folder or source.parent) / f"result{suffix}"
    return denoise_file(source, target, sigma=0, overwrite=True)


def copied_and_told(source, suffix, folder=None):
    """The result, and the warnings as one text."""
    told = []
    with warnings_to(told.append):
        return copied(source, suffix, folder), " ".join(told)


def opened(path):
    with warnings_to(lambda text: None):
        return open_source(path).with_channel_axis("auto")


def whole(source):
    return source.data[tuple(slice(0, length) for length in source.shape)]


def pixels(path, channels_last=False):
    """By the format's own library."""
    if path.suffix == ".zarr":
        array = zarr.open_array(path / "0", mode="r")[...]
        return np.moveaxis(array, -3, -1) if channels_last else array
    return {".npy": np.load, ".png": imagecodecs.imread}.get(path.suffix, tifffile.imread)(path)


@functools.cache
def _schema():
    return xmlschema.XMLSchema(Path(ome_types.__file__).with_name("ome-2016-06.xsd"), allow="local")


def check_valid(path):
    if path.suffix == ".zarr":
        yaozarrs.validate_zarr_store(str(path))
    elif path.name.endswith(".ome.tif"):
        _schema().validate(tifffile.tiffcomment(path))


def ome_zarr(path, image, axes, scale=None, translation=None, **more):
    """`axes` are names, or whole entries."""
    types = {"t": "time", "c": "channel"}
    axes = [{"name": a, "type": types.get(a, "space")} if isinstance(a, str) else a for a in axes]
    transforms = [{"type": "scale", "scale": list(scale or [1] * image.ndim)}]
    transforms += [{"type": "translation", "translation": translation}] * bool(translation)
    datasets = [{"path": "0", "coordinateTransformations": transforms}]
    group = zarr.open_group(path, mode="w")
    group.create_array("0", data=image, dimension_names=[axis["name"] for axis in axes])
    group.attrs["ome"] = {
        "version": "0.5",
        "multiscales": [{"axes": axes, "datasets": datasets}],
        **more,
    }
    return path


def record_in(path):
    if path.suffix == ".zarr":
        return zarr.open_group(path, mode="r").attrs["napari-mcnnfnm"]
    if path.suffix == ".png":
        with Image.open(path) as image:
            return json.loads(image.info["napari-mcnnfnm"])
    if path.name.endswith(".ome.tif"):
        return json.loads(ome_types.from_tiff(path).structured_annotations[0].value)
    with tifffile.TiffFile(path) as tiff:
        text = tiff.imagej_metadata["Info"] if tiff.is_imagej else tiff.pages[0].description
    return json.loads(text)["napari-mcnnfnm"]

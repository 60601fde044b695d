"""An xarray or a path goes where an array goes, and axes can be named."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from images import blobs, noise, same_bits

from napari_mcnnfnm import assess, denoise, denoise_file, estimate_noise
from napari_mcnnfnm._cli import main

STAINS = (100 + 80 * blobs((56, 64)) + noise((2, 56, 64)) * [[[4]], [[12]]]).astype("f4")


def labelled(name="c"):
    coordinates = {name: ["DAPI", "GFP"], "x": np.arange(64) / 2}
    return xr.DataArray(STAINS, coordinates, (name, "y", "x"), "well", {"units": "counts"})


@pytest.mark.parametrize("name", ["c", "Channel", "band"])
def test_an_xarray_comes_back_with_its_labels(name):
    image = labelled(name)
    xr.testing.assert_identical(
        image.pipe(denoise), image.copy(data=denoise(STAINS, channel_axis=0))
    )


def test_a_lazy_xarray_stays_lazy():
    result = labelled().chunk(y=30).pipe(denoise).sel(c="GFP")
    assert isinstance(result.data, da.Array)
    assert same_bits(result, denoise(STAINS, channel_axis=0)[1])


def test_names_decide_where_the_picture_and_the_channels_are():
    frames = xr.DataArray(np.moveaxis(STAINS, 0, -1), dims=("y", "x", "time"))
    assert same_bits(denoise(frames, 8).transpose("time", ...), denoise(STAINS, 8))
    assert same_bits(denoise(labelled("dye"), channel_axis="dye"), denoise(STAINS, channel_axis=0))
    with pytest.raises(ValueError, match=r"names no axis of this image\. Give 'c', 'y', 'x', "):
        denoise(labelled(), channel_axis="dye")
    with pytest.raises(ValueError, match="names no axis"):
        denoise(STAINS, channel_axis="c")


def test_a_result_of_fractions_is_not_rounded_by_its_sources_encoding():
    counts = xr.DataArray(np.random.default_rng(0).poisson(1, (64, 64)).astype("u1"))
    counts.encoding = {"dtype": "uint8"}
    result = denoise(counts)
    assert (result.dtype, result.encoding, counts.encoding) == ("f4", {}, {"dtype": "uint8"})


def test_a_path_is_read_as_the_command_reads_it(tmp_path):
    path, model = tmp_path / "well.tif", tmp_path / "noise.json"
    tifffile.imwrite(path, STAINS, imagej=True, metadata={"axes": "CYX"})
    assert estimate_noise(path) == estimate_noise(STAINS, channel_axis=0)
    estimate_noise(str(path)).save(model)
    result = tifffile.imread(denoise_file(path, tmp_path / "a.tif", sigma=model))
    assert same_bits(result, denoise(STAINS, channel_axis=0))
    assert main([str(path), str(tmp_path / "b.tif"), "--channel-axis", "c"]) == 0
    assert same_bits(tifffile.imread(tmp_path / "b.tif"), result)
    assert (
        assess(path, model).to_dict()["spots"] == assess(STAINS, channel_axis=0).to_dict()["spots"]
    )
    with pytest.raises(TypeError, match="Give it to denoise_file"):
        denoise(path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        assess(tmp_path / "absent.tif")

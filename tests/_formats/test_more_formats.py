"""Imaris, HDF5, NIfTI, FITS, Gatan, Olympus, LSM, STK, packed files, and MRC as a target."""

import gzip
import io
import pickle
import shutil
import sys

import acquisitions as write
import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from files import copied, ome_zarr, opened, pixels, values, whole
from images import same_bits

from napari_mcnnfnm import denoise_file

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
VOLUME = values((5, 40, 48))


def _hdf5(path, image):
    with h5py.File(path, "w") as file:
        file.create_dataset("raw", data=image, chunks=True, compression="gzip")
        file["raw"].attrs["element_size_um"], file["times"] = [2, 0.5, 0.5], np.arange(5)


def _nifti(path, image):
    volume = nibabel.Nifti1Image(image.T, np.diag([0.5, 0.5, 2, 1]))
    volume.header.set_xyzt_units("mm")
    nibabel.save(volume, path)


def _zipped(path, image, folder="."):
    inner = ome_zarr(path.with_name("a.zarr"), image, "zyx", (2, 0.5, 0.5))
    shutil.make_archive(
        str(path.with_suffix("")), "zip", inner if folder == "." else inner.parent, folder
    )


def _gzipped(path, image):
    mrcfile.write(path.with_suffix(""), image, voxel_size=0.5)
    path.write_bytes(gzip.compress(path.with_suffix("").read_bytes()))


# The writer, the image, its axes and the step along x.
FORMATS = {
    "a.ims": (write.imaris, values((2, 2, 3, 40, 48)), "TCZYX", 0.5),
    "a.h5": (_hdf5, VOLUME, "ZYX", 0.5),
    "a.nii": (_nifti, VOLUME, "ZYX", 0.5),
    "a.nii.gz": (_nifti, values((2, 3, 40, 48), "f4"), "TZYX", 0.5),
    "a.fits": (fits.writeto, VOLUME + 40000, "QYX", None),
    "a.dm3": (write.dm3, VOLUME, "ZYX", 0.25),
    "a.oif": (write.oif, values((2, 3, 40, 48)), "CZYX", 0.5),
    "a.map.gz": (_gzipped, VOLUME, "ZYX", 0.5),
    "a.zarr.zip": (_zipped, VOLUME, "ZYX", 0.5),
    "b.zarr.zip": (lambda path, image: _zipped(path, image, "a.zarr"), VOLUME, "ZYX", 0.5),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.quick
def test_it_is_read_in_parts_and_reaches_a_result(tmp_path, name):
    make, image, kinds, step = FORMATS[name]
    make(tmp_path / name, image)
    source = pickle.loads(pickle.dumps(opened(tmp_path / name)))
    assert (source.kinds, source.axis("X").step) == (kinds, step)
    assert same_bits(whole(source), image)
    assert same_bits(source.data[(slice(1, 2),) * image.ndim], image[(slice(1, 2),) * image.ndim])
    (result,) = denoise_file(tmp_path / name, tmp_path / "out", sigma=0).iterdir()
    assert (result.name[1:], same_bits(pixels(result), image)) == (".ome.tif", True)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.85])
@pytest.mark.parametrize("name", sorted(set(FORMATS) - {"a.oif"}))
def test_a_cut_off_file_gets_a_clear_error(tmp_path, name, share):
    make, image, *_ = FORMATS[name]
    make(path := tmp_path / name, image)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cut off"):
        copied(path, ".npy")
    assert not (tmp_path / "result.npy").exists()


def test_imariss_times_and_names(tmp_path):
    source = opened(write.imaris(tmp_path / "a.ims", values((3, 2, 1, 12, 15))))
    assert (source.kinds, source.axis("T").step) == ("TCYX", 3)
    assert (source.channels[1].name, source.channels[1].colour) == ("dye 1", "00FF00")


def test_several_arrays_are_several_images(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"], file["more/dark"], file["mask"] = VOLUME, VOLUME[0], VOLUME > 9
    with pytest.warns(UserWarning, match="3 arrays, of which 1"):
        folder = denoise_file(tmp_path / "a.h5", tmp_path / "out", sigma=0)
    assert sorted(each.name for each in folder.iterdir()) == ["more_dark.ome.tif", "raw.ome.tif"]


def test_a_niftis_slope_is_applied(tmp_path):
    volume = nibabel.Nifti1Image(VOLUME.T, np.eye(4))
    volume.header.set_slope_inter(0.5, -10)
    nibabel.save(volume, tmp_path / "a.nii")
    assert np.array_equal(pixels(copied(tmp_path / "a.nii", ".npy")), VOLUME * 0.5 - 10)


@pytest.mark.parametrize(
    ("name", "total", "step"),
    [
        ("real/test.lsm", 601635108, 0.69189),
        ("metamorph.stk", 349843, 0.5),
        ("real/test_STEM_image.dm3", 150998555, 0.24854),
        ("real/anatomical.nii", 284166082, 2),
        ("real/M51.fits", 28394234, None),
    ],
)
@pytest.mark.quick
def test_real_files(data, tmp_path, name, total, step):
    result = copied(data / "acquired" / name, ".ome.tif", tmp_path)
    assert (pixels(result).sum(), opened(result).axis("X").step) == (
        total,
        step and pytest.approx(step, 1e-4),
    )


def test_an_mrc_keeps_its_header(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", VOLUME.astype("i2")) as file:
        file.voxel_size, file.header.exttyp = 5, b"SERI"
        file.set_extended_header(np.frombuffer(b"tilt angles!", "V1"))
    result = copied(tmp_path / "a.mrc", ".rec")
    assert mrcfile.validate(result, io.StringIO())
    with mrcfile.open(result) as file:
        assert same_bits(file.data, VOLUME.astype("i2"))
        assert (file.voxel_size.z, file.extended_header.tobytes()) == (5, b"tilt angles!")


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TZYX"])
def test_an_mrc_from_another_format(tmp_path, axes):
    image = values((2, 3, 12, 15)[-len(axes) :], "f4")
    said = {"axes": axes, "PhysicalSizeX": 0.002, "PhysicalSizeY": 0.002, "PhysicalSizeZ": 0.004}
    tifffile.imwrite(tmp_path / "a.ome.tif", image, photometric="minisblack", metadata=said)
    result = copied(tmp_path / "a.ome.tif", ".mrc")
    assert mrcfile.validate(result, io.StringIO())
    with mrcfile.open(result) as file:
        assert same_bits(file.data, image)
        assert file.voxel_size.tolist() == (20, 20, 40 * ("Z" in axes))


@pytest.mark.parametrize(
    ("image", "fix"), [(VOLUME / 2, "float32"), (values((9, 9, 3)), ".ome.tif")]
)
def test_what_an_mrc_cannot_hold_is_refused(tmp_path, image, fix):
    np.save(tmp_path / "a.npy", image)
    with pytest.raises(ValueError, match=fix):
        copied(tmp_path / "a.npy", ".mrc")


def test_a_missing_library_and_a_url(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "a.ims").write_bytes(b"ims")
    with pytest.raises(ValueError, match=r"pip install .napari-mcnnfnm\[formats\]"):
        copied(tmp_path / "a.ims", ".zarr")
    with pytest.raises(ValueError, match=r"is a URL.*Download"):
        denoise_file("s3://bucket/a.zarr", tmp_path / "b.zarr")

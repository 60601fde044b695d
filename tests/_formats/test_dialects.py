"""Dialects of formats that were once misread, refused or written with a loss."""

import struct

import acquisitions as write
import mrcfile
import nibabel
import npe2
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from files import copied, copied_and_told, opened, pixels, values, whole

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._formats.tiff import reader

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
VOLUME = values((5, 20, 30))


def steps(source):
    return {axis.kind: axis.step for axis in source.axes}


@pytest.mark.parametrize("layout", [{"tile": (16, 16)}, {"rowsperstrip": 3, "compression": "lzw"}])
def test_a_tiff_is_read_in_any_part(tmp_path, layout):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, photometric="minisblack", **layout)
    part = np.s_[1:3, 5:18, 7:29]
    assert np.array_equal(
        reader._pixels(reader._File(tmp_path / "a.tif"), 0, 0)[part], VOLUME[part]
    )
    assert np.array_equal(pixels(copied(copied(tmp_path / "a.tif", ".ome.tif"), ".npy")), VOLUME)


@pytest.mark.parametrize("error", [NotImplementedError, TypeError, AttributeError, ImportError])
def test_a_librarys_failure_is_not_blamed_on_the_file(tmp_path, monkeypatch, capsys, error):
    async def fail(*_):
        raise error("no such feature")

    tifffile.imwrite(tmp_path / "a.tif", VOLUME[0], tile=(16, 16))
    monkeypatch.setattr(tifffile.zarr.ZarrTiffStore, "get", fail)
    assert main([str(tmp_path / "a.tif"), str(tmp_path / "b.tif"), "--quiet"]) == 1
    told = capsys.readouterr().err
    assert ("no such feature" in told, "damaged" in told) == (True, False)


def test_units_are_escaped_once_for_imagej(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME, voxel_size=2)
    result = copied(tmp_path / "a.mrc", ".tif")
    assert "\nunit=\\u00c5\n" in tifffile.tiffcomment(result).lower()
    assert opened(result).axis("X").unit == "angstrom"


def imod_file(path, flags, image=VOLUME, label=b"", version=0):
    with mrcfile.new(path, image) as file:
        file.voxel_size, file.header.origin, file.header.nversion = 10, (-100, 0, 0), version
        file.header.label[0] = label
    with path.open("r+b") as file:
        file.seek(152)
        file.write(b"" if flags is None else b"IMOD" + struct.pack("<i", flags))
    return path


@pytest.mark.parametrize(("flags", "label"), [(16, b""), (None, b"SerialEM: 4 bits packed")])
def test_packed_mrc_values_are_refused(tmp_path, flags, label):
    with pytest.raises(ValueError, match="two values of 4 bits in each byte"):
        opened(imod_file(tmp_path / "a.mrc", flags, VOLUME.astype("i1"), label))


@pytest.mark.parametrize(
    ("flags", "version", "origin"), [(0, 0, 100), (4, 0, -100), (0, 20140, -100), (None, 0, -100)]
)
def test_old_imod_has_the_other_sign_of_the_origin(tmp_path, flags, version, origin):
    path = imod_file(tmp_path / "a.rec", flags, version=version)
    assert opened(path).axis("X").origin == origin
    assert opened(copied(path, ".mrc")).axis("X").origin == origin


def test_a_big_endian_mrc_keeps_its_header(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", VOLUME.astype(">i2")) as file:
        file.set_extended_header(np.arange(64, dtype=">f4"))
        file.add_label("tilt series")
    with mrcfile.open(copied(tmp_path / "a.mrc", ".mrc")) as file:
        assert np.array_equal(file.data, VOLUME)
        order = file.header.mode.dtype.byteorder
        assert file.extended_header.view(f"{order}f4").tolist() == list(range(64))
        assert "tilt series" in file.get_labels()


@pytest.mark.parametrize("inherits", [True, False, None])
def test_a_fits_extension_inherits_only_if_it_says_so(tmp_path, inherits):
    own = fits.Header([("INHERIT", inherits)] * (inherits is not None))
    primary = fits.PrimaryHDU(header=fits.Header([("PC1_2", -1.0)]))
    fits.HDUList([primary, fits.ImageHDU(VOLUME[0], own)]).writeto(tmp_path / "a.fits")
    assert ("PC1_2" in fits.getheader(copied(tmp_path / "a.fits", ".fits"))) == bool(inherits)


def test_a_fits_cube_keeps_its_axes(tmp_path):
    cube = values((20, 30, 3))
    fits.writeto(tmp_path / "a.fits", cube, fits.Header([("CTYPE1", "STOKES")]))
    assert np.array_equal(fits.getdata(copied(tmp_path / "a.fits", ".fits")), cube)


def test_fits_keeps_the_table_that_its_coordinates_need(tmp_path):
    cards = {"CTYPE3": "WAVE-TAB", "PS3_0": "WAVES", "PS3_1": "at", "CRPIX3": 0, "CUNIT3": "m"}
    waves = np.array([1.0, 2, 4, 8, 16]).reshape(1, 5, 1)
    column = fits.Column("at", "5D", "m", dim="(1,5)", array=waves)
    tables = (fits.BinTableHDU.from_columns([column], name=name) for name in ("WAVES", "STARS"))
    fits.HDUList([fits.PrimaryHDU(VOLUME, fits.Header(cards)), *tables]).writeto(
        tmp_path / "a.fits"
    )
    result, told = copied_and_told(tmp_path / "a.fits", ".fits")
    with fits.open(result) as file:
        file.verify("exception")
        assert WCS(file[0].header, file).wcs_pix2world(0, 0, 3, 0)[2] == 8
    assert "not its tables" in told


def test_a_fits_blank_of_zero_is_a_gap(tmp_path):
    fits.writeto(tmp_path / "a.fits", np.int16([[0, 1], [2, 3]]), fits.Header([("BLANK", 0)]))
    assert np.isnan(whole(opened(tmp_path / "a.fits"))).tolist() == [[True, False], [False, False]]


def test_a_tab_in_a_fits_card_becomes_a_space(tmp_path):
    fits.writeto(path := tmp_path / "a.fits", VOLUME, fits.Header([("OBJECT", "M@51", "a@b")]))
    path.write_bytes(path.read_bytes().replace(b"@", b"\t", 2))
    assert fits.getheader(copied(path, ".fits"))["OBJECT"] == "M 51"


@pytest.mark.parametrize("axes", ["CZYX", "TCZYX", "CYX"])
def test_channels_come_back_from_nifti(tmp_path, axes):
    image = values([{"T": 4, "C": 2, "Z": 5, "Y": 20, "X": 30}[kind] for kind in axes])
    tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata={"axes": axes})
    back = opened(copied(copied(tmp_path / "a.ome.tif", ".nii"), ".ome.tif"))
    assert np.array_equal(whole(back).transpose([*map(back.kinds.index, axes)]), image)


@pytest.mark.parametrize("known", [{"X": 0.5, "Y": 0.5}, {"Z": 2}])
def test_unknown_steps_stay_unknown_in_nifti(tmp_path, known, capfd):
    metadata = {"axes": "ZYX"} | {f"PhysicalSize{kind}": step for kind, step in known.items()}
    tifffile.imwrite(tmp_path / "a.ome.tif", VOLUME, metadata=metadata)
    twice = copied(copied(tmp_path / "a.ome.tif", ".nii"), ".nii.gz")
    assert steps(opened(twice)) == dict.fromkeys("ZYX") | known
    assert opened(twice).axis(next(iter(known))).unit == "micrometer"
    assert not capfd.readouterr().err


def nifti_file(path, image, time="sec", sform=None):
    file = nibabel.Nifti1Image(image, None)
    file.header.set_xyzt_units("mm", time)
    file.header["pixdim"][4] = 2
    if sform is not None:
        file.header.set_sform(sform, "aligned")
    file.to_filename(path)
    return path


def test_a_voxel_size_comes_from_the_sform(tmp_path):
    path = nifti_file(tmp_path / "a.nii", VOLUME, sform=np.diag([-2, 2, 5, 1]))
    assert steps(opened(path)) == {"X": 2, "Y": 2, "Z": 5}


@pytest.mark.parametrize(
    ("code", "kind", "unit"),
    [("usec", "T", "microsecond"), ("hz", "C", "hertz"), ("ppm", "C", "ppm")],
)
def test_niftis_fourth_axis_follows_its_unit(tmp_path, code, kind, unit):
    path = nifti_file(tmp_path / "a.nii", values((30, 20, 5, 4)), code)
    for source in map(opened, (path, copied(path, ".zarr"))):
        assert (source.axis(kind).step, source.axis(kind).unit) == (2, unit)


@pytest.mark.parametrize("axis", range(3))
def test_one_slice_is_a_picture_along_any_axis(tmp_path, axis):
    plane = np.random.default_rng(0).normal(100, 10, (64, 64)).astype("f4")
    path = nifti_file(tmp_path / "a.nii", np.expand_dims(plane, axis))
    result = nibabel.load(denoise_file(path, tmp_path / "b.nii", sigma=10)).get_fdata()
    assert np.array_equal(result.squeeze().T, denoise(plane.T, 10))


def test_a_gatan_line_scan_keeps_its_steps_and_calibration(tmp_path):
    tags = {"Meta Data": {"Format": np.uint16([*b"Spectrum image"]), "Signal": np.uint16([*b"CL"])}}
    brightness = {"Origin": np.float32(10), "Scale": np.float32(0.5), "Units": np.uint16([*b"e"])}
    path = write.dm3(tmp_path / "a.dm3", VOLUME[0], tags=tags, brightness=brightness)
    source = opened(path)
    assert (source.kinds, steps(source)) == ("CYX", {"C": 0.25, "Y": None, "X": 0.25})
    assert np.array_equal(whole(source)[:, 0], VOLUME[0].T)
    assert opened(copied(path, ".zarr")).calibration.coefficients == (-5, 0.5)


def test_the_real_dialects(data, tmp_path):
    scan = opened(data / "dialects/real/test-MonoCL_spectrum-SI.dm4")
    assert [axis.step for axis in scan.axes] == [0.09343611, None, 0.02063451]
    assert (scan.axes[0].name, scan.layout.size) == ("wavelength", (1336, 67))
    result = copied(data / "dialects/real/tab-time-last-axis.fits", ".fits", tmp_path)
    assert fits.getdata(result, "WCS-TABLE")["coordinates"].size == 128


def test_napari_offers_our_reader_for_an_ndtiff_index():
    plugins = npe2.PluginManager()
    plugins.discover()
    readers = plugins.iter_compatible_readers(["NDTiff.index"])
    assert "napari-mcnnfnm.read" in [each.command for each in readers]


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".npy", ".fits", ".nii", ".mrc", ".png"])
def test_a_full_disk_is_named_for_every_target(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    np.save(tmp_path / "a.npy", values((200, 300)))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match="The disk is full"):
            copied(tmp_path / "a.npy", suffix)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

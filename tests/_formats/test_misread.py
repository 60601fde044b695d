"""Files that were once misread in silence, or refused though they are sound."""

import gzip
import json
import os
import tempfile
from collections import Counter

import acquisitions as write
import h5py
import hdf5plugin
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from files import copied, copied_and_told, opened, pixels, values, whole
from images import same_bits

from napari_mcnnfnm import denoise_file
from napari_mcnnfnm._formats import arrays
from napari_mcnnfnm._formats.registry import images_in

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
VOLUME = values((5, 40, 48))


def steps(source):
    return [axis.step for axis in source.axes]


def test_a_scanimage_file_that_begins_within_a_volume(tmp_path):
    planes = [np.full((16, 16), [100, 200, 300, -999][k % 4], "i2") for k in range(6, 16)]
    said = {"hChannels_channelSave": 1, "hStackManager_numSlices": 3, "hFastZ_enable": "true"}
    path = write.scanimage(tmp_path / "a.tif", planes, 7, hFastZ_numDiscardFlybackFrames=1, **said)
    assert whole(opened(path))[..., 0, 0].tolist() == [[None, None, 300], *[[100, 200, 300]] * 2]


def test_bigdataviewer_is_one_unsigned_image(tmp_path):
    image = values((2, 3, 16, 20)) + 32000
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"] = np.ones((2, 3))
        for t, level in np.ndindex(2, 2):
            file[f"t{t:05}/s00/{level}/cells"] = image[t, :, :: 1 + level].view("i2")
    size = "<voxelSize><unit>um</unit><size>0.5 0.5 2</size></voxelSize>"
    (tmp_path / "a.xml").write_text(f"<a><ViewSetup><id>0</id>{size}</ViewSetup></a>")
    source = opened(tmp_path / "a.h5")
    assert (source.kinds, steps(source)) == ("TZYX", [None, 2, 0.5, 0.5])
    assert same_bits(whole(source), image)


@pytest.mark.parametrize(
    ("kinds", "is_tagged"), [("CZYX", False), ("TCZYX", False), ("TZYXC", True)]
)
def test_the_axes_of_fiji_and_ilastik(tmp_path, kinds, is_tagged):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = values([{"Y": 16, "X": 20}.get(kind, 5) for kind in kinds])
        file["data"].attrs["element_size_um"] = 2, 0.5, 0.25
        if is_tagged:
            tags = {"axes": [{"key": kind.lower()} for kind in kinds]}
            file["data"].attrs["axistags"] = json.dumps(tags)
    source = opened(tmp_path / "a.h5")
    assert (source.kinds, [source.axis(kind).step for kind in "ZYX"]) == (kinds, [2, 0.5, 0.25])


def test_links_are_followed_and_never_written(tmp_path):
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["group/data"] = VOLUME
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["flat"], file["again"] = VOLUME[0], h5py.SoftLink("/flat")
        file["entry"] = h5py.ExternalLink("frames.h5", "/group")
        file["more"] = h5py.ExternalLink("lost.h5", "/data")
    with pytest.warns(UserWarning, match="links to 1 file.* missing"):
        sources = {entry.name: entry.open() for entry in images_in(tmp_path / "a.h5")}
    assert sorted(sources) == ["entry/data", "flat"]
    assert same_bits(whole(sources["entry/data"]), VOLUME)
    assert tmp_path / "frames.h5" in sources["entry/data"].files


@pytest.mark.parametrize("parts", [(slice(5), slice(5, 10)), (slice(0, 10, 2), slice(1, 10, 2))])
def test_a_virtual_arrays_missing_part_was_never_taken(tmp_path, parts):
    with h5py.File(tmp_path / "0.h5", "w") as file:
        file["data"] = VOLUME
    layout = h5py.VirtualLayout((10, 40, 48), "u2")
    for k, part in enumerate(parts):
        layout[part] = h5py.VirtualSource(f"{k}.h5", "data", VOLUME.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert "5 of the 10 planes" in copied_and_told(tmp_path / "a.h5", ".npy")[1]
    read = whole(opened(tmp_path / "a.h5"))
    assert (read.mask[parts[1]].all(), read[parts[0]].tolist()) == (True, VOLUME.tolist())


def test_each_imaris_data_set_is_an_image(tmp_path):
    with h5py.File(write.imaris(tmp_path / "a.ims", values((2, 1, 1, 12, 15))), "r+") as file:
        for name in ("DataSet", "DataSetInfo"):
            file.copy(name, f"{name}1")
        del file["DataSet1/ResolutionLevel 0/TimePoint 0"]
    first, second = images_in(tmp_path / "a.ims")
    with pytest.warns(UserWarning, match="never taken"):
        assert second.open().shape == first.open().shape == (2, 12, 15)


@pytest.mark.parametrize("codec", [hdf5plugin.LZ4(), hdf5plugin.Bitshuffle()], ids=["LZ4", "bits"])
def test_other_compressions_open(tmp_path, codec):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=VOLUME, chunks=(2, 16, 16), **codec)
    assert same_bits(pixels(copied(tmp_path / "a.h5", ".npy")), VOLUME)


def mrc(path, **header):
    with mrcfile.new(path, VOLUME.astype("i2")) as file:
        file.voxel_size = 2
        for name, value in header.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("a.mrcs", {"ispg": 0}, [None, 2, 2]),
        ("a.rec", {"ispg": 0, "nversion": 0}, [2, 2, 2]),
        ("a.mrc", {"cella": (-96, -80, 0)}, [None] * 3),
    ],
)
def test_an_mrcs_steps(tmp_path, name, header, expected):
    assert steps(opened(mrc(tmp_path / name, **header))) == expected


def test_an_mrc_that_becomes_a_tiff_is_not_flipped_and_says_so(tmp_path):
    result, told = copied_and_told(mrc(tmp_path / "a.mrc"), ".tif")
    assert ("flip y" in told, np.array_equal(pixels(result), VOLUME)) == (True, True)
    assert "flip y" not in copied_and_told(tmp_path / "a.mrc", ".zarr")[1]


def test_kinds_that_are_not_read_are_named(tmp_path):
    with pytest.raises(ValueError, match="mode 101") as error:
        opened(mrc(tmp_path / "a.mrc", mode=101))
    assert "damaged" not in str(error.value)
    axes = (
        nibabel.cifti2.SeriesAxis(0, 1, 4),
        nibabel.cifti2.BrainModelAxis.from_mask(np.ones(9), "cortex_left"),
    )
    nibabel.Cifti2Image(np.zeros((4, 9)), axes).to_filename(tmp_path / "a.dtseries.nii")
    with pytest.raises(ValueError, match="is CIFTI"):
        opened(tmp_path / "a.dtseries.nii")


def text(words):
    return np.uint16(list(map(ord, words)))


@pytest.mark.parametrize(
    ("shape", "calibrated", "kind", "kinds", "expected"),
    [
        ((5, 12, 16), 2, None, "QYX", [None, 0.25, 0.25]),
        ((5, 6, 12, 16), 4, "Diffraction image", "QQYX", [0.25] * 4),
        ((30, 12, 16), 3, "Spectrum image", "CYX", [0.25] * 3),
    ],
)
def test_gatans_axes(tmp_path, shape, calibrated, kind, kinds, expected):
    tags = kind and {"Meta Data": {"Format": text(kind)}}
    source = opened(write.dm3(tmp_path / "a.dm3", image := values(shape), calibrated, tags))
    assert (source.kinds, steps(source), same_bits(whole(source), image)) == (kinds, expected, True)


def test_a_dm3_that_lacks_only_its_last_tags_is_cut_off(tmp_path):
    path = write.dm3(tmp_path / "a.dm3", VOLUME, tags={"notes": text("x" * 4000)})
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(ValueError, match="cut off"):
        images_in(path)


@pytest.mark.parametrize(("sizes", "expected"), [((4, 4, 5), [5, 4, 4]), ((1, 1, 1), [None] * 3)])
def test_a_nifti_with_no_unit(tmp_path, sizes, expected):
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, np.diag([*sizes, 1])), tmp_path / "a.nii")
    assert steps(opened(tmp_path / "a.nii")) == expected


def test_an_oif_with_brackets_a_reference_frame_and_no_first_plane(tmp_path):
    (tmp_path / "[1]").mkdir()
    path = write.oif(tmp_path / "[1]" / "a [b].oif", image := values((1, 3, 12, 15)))
    folder = path.with_name(f"{path.name}.files")
    (folder / "s_C001Z001.tif").rename(folder / "s_C001Z002-R001.tif")
    result, told = copied_and_told(path, ".npy")
    assert all(words in told for words in ("1 of the 3 planes", "its reference frame"))
    assert same_bits(pixels(result)[1:], image[0, 1:])


def test_an_oifs_clocks_and_channel_name(tmp_path):
    path = write.oif(tmp_path / "a.oif", values((1, 3, 12, 15)))
    more = '\r\n[Channel 1 Parameters]\r\nDyeName="None"\r\nCH Name="CHS1"'
    path.write_bytes((path.read_bytes().decode("utf-16") + more).encode("utf-16"))
    for t, plane in enumerate(sorted((tmp_path / "a.oif.files").iterdir())):
        plane = plane.rename(plane.with_name(plane.name.replace("Z", "T")))
        clock = f'[Axis 4 Parameters]\r\nAbsPositionUnitName="ms"\r\nAbsPositionValue={1500 * t}'
        plane.with_suffix(".pty").write_bytes(clock.encode("utf-16"))
    source = opened(path)
    assert (source.axis("T").step, source.channels[0].name) == (1.5, "CHS1")


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("dtype", "blank"), [("u2", 7 - 32768), ("i2", 7)])
def test_blank_pixels_of_a_fits_are_gaps(tmp_path, kind, dtype, blank):
    image = np.arange(320).reshape(16, 20).astype(dtype)
    unit = kind(image.copy())
    unit.header["BLANK"] = blank
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / "a.fits")
    expected = np.where(image == 7, np.nan, image)
    assert np.array_equal(whole(opened(tmp_path / "a.fits")), expected, equal_nan=True)


def test_a_gz_is_unpacked_no_further_than_needed_and_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    plain = mrc(tmp_path / "a.mrc").read_bytes()
    (tmp_path / "a.mrc.gz").write_bytes(gzip.compress(plain + bytes(2**24)))
    source = opened(tmp_path / "a.mrc.gz")
    assert np.array_equal(whole(source), VOLUME)
    assert os.fstat(source.data._array._copy.fileno()).st_size == len(plain)
    assert os.name == "nt" or not list((tmp_path / "temporary").iterdir())


@pytest.mark.parametrize("slots", [None, 2], ids=["all fit", "few fit"])
def test_a_chunk_is_decoded_once(tmp_path, monkeypatch, slots):
    image, decoded, decode = values((12, 100, 90)), Counter(), arrays.Opened._decode
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=image, chunks=(12, 16, 16), compression="gzip")

    def counted(array, index):
        decoded.update([str(index)])
        return decode(array, index)

    monkeypatch.setattr(arrays.Opened, "_decode", counted)
    monkeypatch.setattr(arrays, "_CELL_SIDE", 32)
    monkeypatch.setattr(arrays, "_IN_MEMORY", 30_000)
    if slots:
        monkeypatch.setattr(arrays, "_MOST_BYTES", slots * 2 * 12 * 32 * 32)
    assert same_bits(pixels(copied(tmp_path / "a.h5", ".zarr")), image)
    assert (len(decoded), max(decoded.values()) == 1) == (12, slots is None)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_a_nifti_keeps_its_header(tmp_path, suffix):
    affine = np.array([[0, -2, 0, 9], [2, 0, 0, 8], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    header = nibabel.Nifti1Header(endianness=">")
    volume = nibabel.Nifti1Image(VOLUME.T[..., None].astype("f4"), affine, header)
    volume.header["descrip"] = b"a scan"
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"notes"))
    nibabel.save(volume, tmp_path / "a.nii")
    once, told = copied_and_told(tmp_path / "a.nii", suffix)
    twice = denoise_file(once, tmp_path / f"b{suffix}", sigma=0, dtype="int16")
    result = nibabel.load(twice)
    assert (told, result.header["descrip"], len(result.header.extensions)) == ("", b"a scan", 2)
    assert np.array_equal(result.affine, affine)
    assert same_bits(np.asarray(result.dataobj), VOLUME.T[..., None].astype("i2"))
    assert opened(twice).record["dtype"] == "int16"
    assert "orientation" in copied_and_told(tmp_path / "a.nii", ".zarr")[1]


def test_a_nifti_from_another_format(tmp_path):
    image = values((2, 3, 4, 12, 15))
    said = {"axes": "TZCYX", "unit": "um", "spacing": 2, "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(4, 4), metadata=said)
    result = nibabel.load(copied(tmp_path / "a.tif", ".nii"))
    assert same_bits(np.asarray(result.dataobj), image.transpose(4, 3, 1, 0, 2))
    assert result.header.get_zooms()[:4] == (0.25, 0.25, 2, 0.5)
    assert result.header.get_xyzt_units() == ("micron", "sec")


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "u8", "f4", "f8"])
def test_a_fits_keeps_its_header(tmp_path, dtype):
    image, cards = (VOLUME % 100).astype(dtype), {"CTYPE1": "RA---TAN", "CRVAL1": 202.5}
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M51's arm"}))
    inheriting = fits.Header(cards | {"INHERIT": True})
    fits.HDUList([primary, fits.ImageHDU(image.copy(), inheriting)]).writeto(
        tmp_path / "a.fits", checksum=True
    )
    path, told = copied_and_told(tmp_path / "a.fits", ".fits")
    with fits.open(path, checksum=True, memmap=False) as file:
        file.verify("exception")
        assert (file[0].data.dtype.name, file[0].data.tolist()) == (
            image.dtype.name,
            image.tolist(),
        )
        assert [file[0].header[key] for key in ("OBJECT", *cards)] == ["M51's arm", *cards.values()]
    assert (told, opened(path).record["preset"]) == ("", "balanced")
    assert "its FITS header, with its world" in copied_and_told(tmp_path / "a.fits", ".tif")[1]


@pytest.mark.parametrize(
    ("name", "kinds", "last_step", "total"),
    [
        ("bdv.h5", "ZYX", None, 592225941),
        ("with_reference.oif", "TYX", 0.276, 25313944),
        ("real/test-MonarcCL_spectrum-SI.dm4", "CYX", 0.01505861, 175028),
        ("real/Custom_movie.mrc", "ZYX", None, 9006430),
        ("real/aniso_vox.nii.gz", "ZYX", 4, 7763280),
        ("lz4.ims", "YX", 0.078125, 1439095),
    ],
)
def test_other_peoples_files(data, name, kinds, last_step, total):
    source = opened(data / "misread" / name)
    assert (source.kinds, steps(source)[-1]) == (kinds, last_step)
    assert round(whole(source).sum(dtype=float)) == total

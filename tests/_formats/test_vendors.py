"""CZI, ND2, LIF and MRC."""

import pickle
import sys

import mrcfile
import nd2
import numpy as np
import pytest
from files import check_valid, copied, opened, pixels, values, whole
from images import same_bits

from napari_mcnnfnm import denoise_file
from napari_mcnnfnm._base.advice import warnings_to
from napari_mcnnfnm._formats.registry import images_in

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
# The count of images, and the first one's axes, pixel size and sum, by the format's own library.
REAL = {
    "cluster.nd2": (1, "TZCYX", 0.1678, 4832891),
    "CellDivision_T3_Z5_CH2_X240_Y170_comp2.czi": (1, "TCZYX", 0, 1308355531),
    "S3_1Pos_2Mosaic_T1_Z1_CH1.czi": (3, "YX", 1.6, 40470502),
    "xyz__multiple_images.czi": (2, "ZYX", 0.1956, 1704845714),
    "LeicaLASX_wavelength-sweep_example.lif": (3, "CYX", 0.1048, 547248),
    "EMD-3197.map": (1, "ZYX", 11.4, 6269),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, tmp_path, name):
    count, kinds, step, total = REAL[name]
    source = pickle.loads(pickle.dumps(images_in(data / "vendors" / name)[0].open()))
    assert (source.kinds, round(whole(source).sum(dtype=float))) == (kinds, total)
    results = list(denoise_file(data / "vendors" / name, tmp_path, sigma=0).iterdir())
    assert len(results) == count
    assert total in [round(pixels(each).sum(dtype=float)) for each in results]
    for result in results:
        check_valid(result)
        assert (opened(result).axis("X").step or 0) == pytest.approx(step, abs=1e-4)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.8])
@pytest.mark.parametrize("name", REAL)
def test_a_cut_off_file_leaves_nothing(data, tmp_path, name, share):
    held = (data / "vendors" / name).read_bytes()
    (tmp_path / name).write_bytes(held[: int(len(held) * share)])
    with pytest.raises((ValueError, ExceptionGroup)) as caught:
        denoise_file(tmp_path / name, tmp_path / "out", sigma=0)
    failed = getattr(caught.value, "exceptions", [caught.value])
    assert all("cut off" in str(each) for each in failed)
    assert len(list(tmp_path.glob("out/*"))) == (
        REAL[name][0] - len(failed) if caught.type is ExceptionGroup else 0
    )


def new_czi(path):
    from pylibCZIrw import czi

    return czi.create_czi(str(path))


def test_a_czi_with_channels_and_distant_scenes(tmp_path):
    image = values((2, 3, 20, 30))
    with new_czi(tmp_path / "a.czi") as file:
        for scene in range(2):
            for c, z in np.ndindex(2, 3):
                plane = image[c, z, :, : 30 - scene, None].copy()
                file.write(plane, location=(90_000 * scene, 0), plane={"C": c, "Z": z}, scene=scene)
        file.write_metadata(
            channel_names={0: "DAPI", 1: "<GFP>"}, scale_x=2e-7, scale_y=2e-7, scale_z=0
        )
    with pytest.raises(ValueError, match=r"2 separate images.*folder"):
        copied(tmp_path / "a.czi", ".zarr")
    results = sorted(denoise_file(tmp_path / "a.czi", tmp_path / "out", sigma=0).iterdir())
    assert [pixels(each).shape[-1] for each in results] == [30, 29]
    first = opened(results[0])
    assert same_bits(whole(first), image)
    assert [axis.step for axis in first.axes] == [None, None, 0.2, 0.2]
    assert [each.name for each in first.channels] == ["DAPI", "<GFP>"]


def test_a_czis_colours_come_out_as_rgb(tmp_path):
    image = values((20, 30, 3), "u1")
    with new_czi(tmp_path / "a.czi") as file:
        file.write(image[..., ::-1].copy())
    assert same_bits(pixels(copied(tmp_path / "a.czi", ".png")), image)


def test_a_scan_in_x_and_z_is_a_picture(tmp_path):
    image = (100 + np.random.default_rng(0).normal(0, 10, (64, 1, 80))).astype("u2")
    with new_czi(tmp_path / "a.czi") as file:
        for z, line in enumerate(image):
            file.write(line[..., None], plane={"Z": z})
    result = pixels(denoise_file(tmp_path / "a.czi", tmp_path / "b.npy"))
    assert (result.shape, result.std() < 2) == (image.shape, True)


def test_an_mrc_and_one_whose_header_claims_more(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", values((4, 20, 30), "i2"), voxel_size=1.5)
    result = opened(copied(tmp_path / "a.mrc", ".zarr"))
    assert same_bits(whole(result), values((4, 20, 30), "i2"))
    assert {(axis.step, axis.unit) for axis in result.axes} == {(1.5, "angstrom")}
    with mrcfile.open(tmp_path / "a.mrc", "r+") as file:
        file.header.nz = 2**30
    with pytest.raises(ValueError, match="ends before"):
        copied(tmp_path / "a.mrc", ".zarr")


def test_without_the_extra_the_error_gives_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").write_bytes(b"nd2")
    with pytest.raises(ValueError, match=r"pip install .napari-mcnnfnm\[vendors\]"):
        copied(tmp_path / "a.nd2", ".zarr")


def test_unreadable_metadata_of_an_nd2_are_named(data, monkeypatch):
    def damaged(file, index):
        raise KeyError("lost")

    path = data / "vendors" / "cluster.nd2"
    with warnings_to((told := []).append):
        intact = images_in(path)[0].open()
        assert not told
        monkeypatch.setattr(nd2.ND2File, "frame_metadata", damaged)
        source = images_in(path)[0].open()
    assert "The stage position in cluster.nd2 cannot be read" in " ".join(told)
    assert source.axis("X").step == intact.axis("X").step
    assert same_bits(whole(source), whole(intact))

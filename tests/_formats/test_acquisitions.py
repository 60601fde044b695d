"""Files as acquisitions leave them: with planes skipped, dropped, padded and named twice."""

import acquisitions as write
import mrcfile
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from files import check_valid, copied, copied_and_told, ome_zarr, opened, pixels, values, whole
from images import blobs, noise, same_bits

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._base.advice import warnings_to
from napari_mcnnfnm._formats.vendors.nd2 import _with_channels_apart

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
PICTURE = {"X": (0, 15), "Y": (0, 12)}


def each_result(source, **options):
    """By name, and the warnings."""
    told = []
    with warnings_to(told.append):
        folder = denoise_file(source, source.parent / "out", **{"sigma": 0} | options)
    return {each.name.split(".")[0]: opened(each) for each in folder.iterdir()}, " ".join(told)


@pytest.mark.parametrize(
    ("is_taken", "words"),
    [
        (lambda t, c, z: t != 1, "t 1, c 0, z 0"),
        (lambda t, c, z: c == 0 or z == 1, "8 of the 24"),
        (lambda t, c, z: c == 0 or t % 3 == 0, "6 of the 24"),
        (lambda t, c, z: (t, z, c) < (3, 1, 1), "3 of the 24"),
    ],
    ids=["dropped", "one slice", "skipping", "stopped"],
)
def test_every_plane_that_was_taken_is_in_its_place(tmp_path, is_taken, words):
    image, planes = values((4, 2, 3, 12, 15)), {}
    for t, c, z in np.ndindex(4, 2, 3):
        if is_taken(t, c, z):
            planes[c, z, t, 0] = image[t, c, z]
        else:
            image[t, c, z] = 0
    source = write.micromanager(tmp_path / "a_MMStack.tif", planes, Frames=9, Interval_ms=100)
    result, told = copied_and_told(source, ".ome.tif")
    assert same_bits(pixels(result), image)
    assert words in told
    assert "4 of the 9 time points" in told
    assert opened(result).axis("T").step == 0.75


@pytest.mark.parametrize("options", [{}, {"along": "t"}, {"along": "t", "keep_timing": False}])
def test_a_plane_that_was_never_taken_is_as_a_masked_one(tmp_path, options):
    light = 0.3 + 2 * blobs((48, 48))
    time_lapse = np.ma.MaskedArray(
        np.random.default_rng(0).poisson(light, (12, 48, 48)).astype("u2")
    )
    time_lapse[[3, 4, 8]] = 0
    time_lapse[[3, 4, 8]] = np.ma.masked
    planes = {(0, 0, t, 0): time_lapse.data[t] for t in range(12) if t not in (3, 4, 8)}
    source = write.micromanager(tmp_path / "a_MMStack.tif", planes)
    with warnings_to(lambda text: None):
        result = np.load(denoise_file(source, tmp_path / "b.npy", dtype="f4", **options))
        said = {"along": 0, "keep_timing": True} if options else {}
        expected = denoise(time_lapse, dtype="f4", **said | options | {"along": said.get("along")})
    assert same_bits(result, expected.data)
    assert not result[[3, 4, 8]].any()


def test_positions_of_a_set_in_a_folder_with_brackets(tmp_path):
    (folder := tmp_path / "run [1]").mkdir()
    image = values((2, 3, 12, 15))
    for p in range(2):
        planes = {(0, 0, t, p): image[p, t] for t in range(3)}
        source = write.micromanager(folder / f"a_MMStack_Pos{p}.tif", planes, Frames=3, Positions=3)
    results, told = each_result(source)
    assert "2 of the 3 positions" in told
    for p in range(2):
        assert same_bits(whole(results[f"Pos{p}"]), image[p])
        assert results[f"Pos{p}"].axis("X").origin == 100 + 50 * p


def test_planes_with_no_place_are_counted(tmp_path):
    tifffile.imwrite(tmp_path / "a.ome.tif", values((5, 12, 15)), metadata={"axes": "ZYX"})
    said = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    tifffile.tiffcomment(tmp_path / "a.ome.tif", said.replace('="5"', '="3"'))
    assert "5 planes, of which 2" in copied_and_told(tmp_path / "a.ome.tif", ".npy")[1]


def test_ndtiffs_wells_and_a_channel_that_skips(tmp_path):
    image = values((2, 3, 2, 12, 15))
    image[:, 1, 1] = 0
    planes = [
        ({"position": f"W{p}", "time": t, "channel": ("DAPI", "GFP")[c]}, image[p, t, c])
        for t, p, c in np.ndindex(3, 2, 2)
        if (t, c) != (1, 1)
    ]
    results, told = each_result(write.ndtiff(tmp_path / "set", planes))
    assert same_bits([whole(results[name]) for name in ("W0", "W1")], image)
    assert [each.name for each in results["W1"].channels] == ["DAPI", "GFP"]
    assert "t 1, c 1" in told


@pytest.mark.parametrize(
    ("pages", "slices", "flyback", "shape"),
    [(26, 1, 0, (13, 2)), (12, 1, 0, (6, 2)), (24, 3, 0, (4, 3, 2)), (16, 3, 1, (2, 3, 2))],
)
def test_scanimages_frames_and_volumes(tmp_path, pages, slices, flyback, shape):
    planes = values((pages, 12, 15), "i2")
    source = write.scanimage(
        tmp_path / "a.tif",
        planes,
        hChannels_channelSave="[1;2]",
        hStackManager_framesPerSlice=10 if slices == 1 else 1,
        hStackManager_actualNumSlices=slices,
        hFastZ_enable="true",
        hFastZ_numDiscardFlybackFrames=flyback,
        hRoiManager_scanFrameRate=4,
    )
    result, told = copied_and_told(source, ".ome.tif")
    kept = planes.reshape(-1, slices + flyback, 2, 12, 15)[:, :slices]
    assert same_bits(pixels(result), kept.reshape(*shape, 12, 15))
    assert opened(result).axis("T").step == (slices + flyback) / 4
    assert ("flyback" in told) == bool(flyback)


@pytest.mark.parametrize("width", [33, 34, 35, 36])
def test_a_lifs_padded_rgb_rows(tmp_path, width):
    image, stride = values((12, width, 3), "u1"), -(-3 * width // 4) * 4
    data = np.pad(image[..., ::-1].reshape(12, -1), ((0, 0), (0, stride - 3 * width))).tobytes()
    channels = [{"ChannelTag": 3 - k, "BytesInc": k} for k in range(3)]
    axes = [(1, width, 3, 1, ""), (2, 12, stride, 1, "")]
    source = write.lif(tmp_path / "a.lif", [("slide", data, channels, axes, "")])
    assert same_bits(pixels(copied(source, ".png")), image)


def test_a_lifs_units_dyes_tiles_and_repeated_names(tmp_path):
    image, plane = values((2, 3, 2, 12, 15), "u1"), [(1, 15, 1, 14, ""), (2, 12, 15, 11, "")]
    channels = [{"BytesInc": 0}, {"BytesInc": 180}]
    detectors = "".join(f'<Detector Channel="{k}" IsActive="{k % 2}"/>' for k in (1, 2, 3))
    bands = "".join(f'<MultiBand Channel="{k}" DyeName="Leica/dye {k}"/>' for k in (1, 2, 3))
    dyes = (
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition><DetectorList>'
        f"{detectors}</DetectorList>{bands}</ATLConfocalSettingDefinition></Attachment>"
    )
    tiles = "".join(f'<Tile PosX="{k + 1}e-5" PosY="0.03"/>' for k in range(3))
    tiles = f'<Attachment Name="TileScanInfo">{tiles}</Attachment>'
    images = [
        ("a", image[0].tobytes(), channels, [*plane, (4, 3, 360, 1500, "ms")], dyes),
        ("a", image[1].tobytes(), channels, [*plane, (10, 3, 360, 2, "")], tiles),
    ]
    results, _ = each_result(write.lif(tmp_path / "a.lif", images))
    assert same_bits([whole(results[name]) for name in ("a", "a_2")], image)
    assert [axis.step for axis in results["a"].axes] == [0.75, None, None, None]
    assert [each.name for each in results["a"].channels] == ["dye 1", "dye 3"]
    check_valid(tiled := tmp_path / "out" / "a_2.ome.tif")
    planes = ome_types.from_tiff(tiled).images[0].pixels.planes
    assert {(each.the_z, each.position_x) for each in planes} == {(0, 10), (1, 20), (2, 30)}


def test_a_czis_scan_of_lines_in_one_block(tmp_path):
    lines = values((40, 1, 15))
    blocks = [(lines, {"X": (0, 15), "Y": (0, 1), "C": (0, 1), "T": (0, 40)})]
    result = opened(copied(write.czi(tmp_path / "a.czi", blocks, np.arange(40) / 8), ".tif"))
    assert same_bits(whole(result), lines)
    assert result.axis("T").step == 0.125


def test_a_czis_finer_channel_and_uneven_detectors(tmp_path):
    image, fine = values((3, 2, 12, 15)), values((24, 30))
    image[1:, 1] = 0
    places = [(h, c) for h, c in np.ndindex(3, 2) if not (h and c)]
    blocks = [(image[h, c], PICTURE | {"C": (c, 1), "H": (h, 1)}) for h, c in places]
    blocks.append((fine, PICTURE | {"C": (2, 1), "H": (0, 1)}))
    results, told = each_result(write.czi(tmp_path / "a.czi", blocks))
    assert same_bits(whole(results["a_0"]), image)
    assert same_bits(whole(results["a 2x finer"]), fine)
    assert "2 of the 6 planes" in told


def test_a_mosaic_that_lacks_a_tile(tmp_path):
    places = [(0, 0), (0, 1), (1, 0)]
    blocks = [
        (values((12, 15)), PICTURE | {"X": (15 * m, 15), "T": (t, 1), "M": (m, 1)})
        for t, m in places
    ]
    assert "1 tile(s)" in copied_and_told(write.czi(tmp_path / "a.czi", blocks), ".npy")[1]


def test_an_nd2s_padded_rgb_channels():
    image = values((5, 7, 2, 3), "u1")
    stored = np.pad(image.reshape(5, -1), ((0, 0), (0, 2)))
    as_nd2_gives_it = np.ndarray(image.shape, "u1", stored, 0, (44, 6, 1, 1)).transpose(2, 0, 1, 3)
    assert same_bits(_with_channels_apart(as_nd2_gives_it), image.transpose(2, 0, 1, 3))


def test_a_stopped_nd2(data, tmp_path):
    result, told = copied_and_told(data / "acquired" / "stopped_run.nd2", ".ome.tif", tmp_path)
    assert ("6 of the 30" in told, pixels(result).sum()) == (True, 3972225)
    assert opened(result).axis("X").origin == pytest.approx(-26056.95)


@pytest.mark.parametrize(("stamp", "flags", "dtype"), [(1, 0, "u1"), (1, 1, "i1"), (0, 0, "i1")])
def test_imods_bytes(tmp_path, stamp, flags, dtype):
    image = values((3, 12, 15), "u1")
    mrcfile.write(tmp_path / "a.mrc", image.view("i1"))
    with (tmp_path / "a.mrc").open("r+b") as file:
        file.seek(152)
        file.write(np.int32([1146047817 * stamp, flags]).tobytes())
    assert same_bits(pixels(copied(tmp_path / "a.mrc", ".npy")), image.view(dtype))
    assert np.array_equal(mrcfile.read(copied(tmp_path / "a.mrc", ".mrc")), image.view(dtype))


def test_planes_of_two_pixel_sizes(tmp_path):
    (tmp_path / "in").mkdir()
    for k, size in enumerate((0.5, 0.5, 1)):
        said = {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / "in" / f"{k}.ome.tif", values((12, 15)), metadata=said)
    result, told = copied_and_told(tmp_path / "in", ".ome.tif")
    assert ("pixel size" in told, opened(result).axis("X").step) == (True, None)


def test_a_zarrs_tables_are_named(tmp_path):
    source = ome_zarr(tmp_path / "a.zarr", noise((12, 15)), "yx")
    zarr.open_group(source / "tables", mode="w")
    assert "its tables" in copied_and_told(source, ".zarr")[1]

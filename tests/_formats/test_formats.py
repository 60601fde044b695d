"""Readers and writers. With sigma 0, a result holds exactly the source's pixels."""

import json

import imagecodecs
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from files import check_valid, copied, pixels, record_in, values
from images import bytes_photo, noise, same_bits
from PIL import Image, ImageCms, ImageOps

from napari_mcnnfnm import NoiseModel, __version__, denoise, denoise_file
from napari_mcnnfnm._formats.registry import open_source

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold all")
SUFFIXES = (".zarr", ".ome.tif", ".tif", ".npy", ".png")
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_16_bit_png(tmp_path, suffix, samples):
    image = values((20, 30, *samples)) * 30
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(image))
    result = copied(tmp_path / "a.png", suffix)
    check_valid(result)
    assert same_bits(pixels(result, bool(samples)), image)
    if suffix != ".npy":
        assert open_source(result).alpha == (samples in ((2,), (4,)))


@pytest.mark.parametrize("mode", ["P", "L", "RGB"])
def test_png_transparency_becomes_alpha(tmp_path, mode):
    image = Image.fromarray(bytes_photo(20, 30)).convert(mode)
    image.save(tmp_path / "a.png", transparency=image.getpixel((0, 0)))
    expected = np.asarray(Image.open(tmp_path / "a.png").convert("LA" if mode == "L" else "RGBA"))
    assert same_bits(pixels(copied(tmp_path / "a.png", ".png")), expected)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_rotated_sources_come_out_upright(tmp_path, name, orientation):
    tags = Image.Exif()
    tags[274] = orientation
    Image.fromarray(bytes_photo(20, 30)).save(tmp_path / name, exif=tags, progressive=True)
    with Image.open(tmp_path / name) as image:
        assert same_bits(pixels(copied(tmp_path / name, ".npy")), ImageOps.exif_transpose(image))


def test_the_colour_profile_survives_every_format(tmp_path):
    path = tmp_path / "a.jpg"
    Image.fromarray(bytes_photo(20, 30)).save(path, icc_profile=PROFILE, dpi=(300, 300))
    for suffix in (".tif", ".zarr", ".ome.tif", ".png"):
        path = copied(path, suffix)
    with Image.open(path) as image:
        assert image.info["icc_profile"] == PROFILE
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)


def test_cmyk_keeps_its_inks_or_says_so(tmp_path):
    Image.fromarray(bytes_photo(20, 30)).convert("CMYK").save(tmp_path / "a.jpg")
    with (
        Image.open(tmp_path / "a.jpg") as image,
        Image.open(copied(tmp_path / "a.jpg", ".tif")) as result,
    ):
        assert result.mode == "CMYK"
        assert same_bits(result, image)
        with pytest.warns(UserWarning, match="converted to RGB"):
            assert same_bits(pixels(copied(tmp_path / "a.jpg", ".png")), image.convert("RGB"))


@pytest.mark.parametrize("suffix", [".ome.tif", ".tif", ".npy"])
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((40, 50, 3), "u1", {"compression": "lzw"}),
        ((40, 50, 3), "u1", {"compression": "jpeg"}),
        ((40, 50), "i2", {"compression": "zstd", "tile": (16, 16)}),
        ((40, 50), "u2", {"byteorder": ">"}),
        ((3, 40, 50), "u2", {"photometric": "rgb", "planarconfig": "separate"}),
        ((40, 50), "u2", {"bitspersample": 12}),
        ((40, 50), "f2", {"bigtiff": True}),
        ((2, 5, 40, 50), "f4", {}),
        ((1, 40, 50), "u1", {}),
        ((5, 40, 50, 3), "u1", {"photometric": "rgb"}),
        ((2, 5, 2, 40, 50), "u2", {"imagej": True}),
        ((2, 40, 50, 3), "u1", {"ome": True, "photometric": "rgb"}),
    ],
)
def test_tiff_kinds(tmp_path, shape, dtype, options, suffix):
    source = tmp_path / "ein Bild 画像.TIF"
    if "bitspersample" in options:  # tifffile reads packed bits, but cannot write them
        tifffile.imwrite(
            source,
            np.frombuffer(
                np.packbits(np.unpackbits(values(shape, ">u2").view("u1")).reshape(-1, 16)[:, 4:]),
                "u1",
            ).reshape(40, 75),
            metadata=None,
        )
        with tifffile.TiffFile(source, mode="r+") as tiff:
            tiff.pages[0].tags["ImageWidth"].overwrite(50)
            tiff.pages[0].tags["BitsPerSample"].overwrite(12)
    else:
        tifffile.imwrite(source, values(shape, dtype), **options)
    result, expected = copied(source, suffix), tifffile.imread(source)
    check_valid(result)
    if suffix == ".ome.tif":
        expected = expected.squeeze().astype("f4" if dtype == "f2" else dtype)
    assert same_bits(pixels(result), expected)


def test_a_npy_file_keeps_its_byte_order(tmp_path):
    np.save(tmp_path / "a.npy", image := values((20, 30), ">u2"))
    assert same_bits(pixels(copied(tmp_path / "a.npy", ".npy")), image)


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".npy"])
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((20, 30), "i8"), ((20, 30), "u8"), ((20, 30, 1), "u1"), ((20, 30, 5), "f4")],
)
def test_rare_types_and_shapes(tmp_path, shape, dtype, suffix):
    tifffile.imwrite(tmp_path / "a.tif", values(shape, dtype))
    assert same_bits(
        pixels(copied(tmp_path / "a.tif", suffix), len(shape) > 2), values(shape, dtype)
    )


def test_a_set_of_files_is_read_whole_or_not_at_all(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID '
        f'FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(2)
    )
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    (tmp_path / "set.companion.ome").write_text(
        f'{start}><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="30" SizeY="20" SizeZ="2" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    for z, plane in enumerate(values((2, 20, 30))):
        xml = f'{start} UUID="urn:uuid:{z}"><BinaryOnly MetadataFile="set.companion.ome"/></OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", plane, description=xml, metadata=None)
    with pytest.warns(UserWarning, match="whole set"):
        assert same_bits(pixels(copied(tmp_path / "z1.ome.tif", ".npy")), values((2, 20, 30)))
    (tmp_path / "z0.ome.tif").unlink()
    with (
        pytest.warns(UserWarning, match="whole set"),
        pytest.raises(ValueError, match=r"z0\.ome\.tif"),
    ):
        copied(tmp_path / "z1.ome.tif", ".npy")


def test_a_palette_becomes_rgb_but_a_display_tint_does_not(tmp_path):
    image = Image.fromarray(bytes_photo(20, 30)).convert("P")
    image.save(tmp_path / "a.tif")
    assert same_bits(pixels(copied(tmp_path / "a.tif", ".npy")), image.convert("RGB"))
    green = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", values((20, 30), "u1"), imagej=True, colormap=green)
    assert same_bits(pixels(copied(tmp_path / "a.tif", ".npy")), values((20, 30), "u1"))


@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX"])
def test_axes_sizes_and_names_survive_every_format(tmp_path, axes):
    image, names, path = (
        values((2, 2, 2, 20, 30)),
        ('<a> & "b" &amp;', "核 µ"),
        tmp_path / "a.ome.tif",
    )
    sizes = {
        "PhysicalSizeX": 0.25,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 300,
        "PhysicalSizeZUnit": "nm",
        "TimeIncrement": 2,
    }
    tifffile.imwrite(path, image, metadata={"axes": axes, **sizes})
    ome = ome_types.from_tiff(path)
    for channel, name in zip(ome.images[0].pixels.channels, names, strict=True):
        channel.name = name
    tifffile.tiffcomment(path, ome.to_xml().encode())
    for suffix in (".tif", ".zarr", ".ome.tif"):
        check_valid(path := copied(path, suffix))
    found = ome_types.from_tiff(path).images[0].pixels
    assert tuple(channel.name for channel in found.channels) == names
    assert (
        found.physical_size_x,
        found.physical_size_y,
        found.physical_size_z,
        found.time_increment,
    ) == (0.25, 0.5, 300, 2)
    assert (found.physical_size_x_unit.value, found.physical_size_z_unit.value) == ("µm", "nm")
    assert same_bits(pixels(path), image.transpose([axes.index(kind) for kind in "TCZYX"]))


@pytest.mark.parametrize("suffix", [".zarr", ".ome.tif"])
def test_pyramids(tmp_path, suffix):
    image = values((2101, 530))
    np.save(tmp_path / "a.npy", image)
    check_valid(result := copied(tmp_path / "a.npy", suffix))
    half = (
        zarr.open_array(result / "1")[...]
        if suffix == ".zarr"
        else tifffile.imread(result, level=1)
    )
    assert same_bits(pixels(result), image)
    assert half.shape == (1051, 265)
    assert same_bits(
        half[:1050], image[:2100].reshape(1050, 2, 265, 2).mean(axis=(1, 3)).round().astype("u2")
    )


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".npy"])
def test_large_results_go_through_the_disk(tmp_path, monkeypatch, suffix):
    for name in (
        "_jobs.storing._MOST_IN_MEMORY",
        "_formats.tiff.writer._LARGEST_UNTILED",
        "_tiling.planes._BATCH",
    ):
        monkeypatch.setattr(f"napari_mcnnfnm.{name}", 100_000)
    np.save(tmp_path / "a.npy", np.asfortranarray(values((2, 600, 700, 3))))
    assert same_bits(pixels(copied(tmp_path / "a.npy", suffix)), values((2, 600, 700, 3)))


def test_ome_zarr_04_and_plain_zarr(tmp_path):
    image, group = values((2, 20, 30)), zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    group.create_array("full", data=image)
    transforms = [
        {"type": "scale", "scale": [1, 2, 3]},
        {"type": "translation", "translation": [0, 5, 7]},
    ]
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "nanometer"} for name in "yx"),
    ]
    datasets = [{"path": "full", "coordinateTransformations": transforms}]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    result = copied(tmp_path / "a.zarr", ".zarr")
    (multiscale,) = zarr.open_group(result).attrs["ome"]["multiscales"]
    assert (multiscale["axes"], multiscale["datasets"][0]["coordinateTransformations"]) == (
        axes,
        transforms,
    )
    assert same_bits(pixels(result), image)
    assert same_bits(pixels(copied(tmp_path / "a.zarr" / "full", ".npy", tmp_path)), image)


@pytest.mark.parametrize("suffix", [".zarr", ".ome.tif", ".tif", ".png"])
def test_the_record_reproduces_the_result(tmp_path, suffix):
    np.save(tmp_path / "a.npy", bytes_photo())
    result = denoise_file(tmp_path / "a.npy", tmp_path / f"b{suffix}", preset="fast", strength=0.8)
    record = record_in(result)
    model = NoiseModel.from_json(json.dumps(record["noise_model"]))
    assert (record["version"], record["record_version"]) == (__version__, 5)
    assert same_bits(
        pixels(result, True),
        denoise(bytes_photo(), model, preset=record["preset"], strength=record["strength"]),
    )


def test_channels_follow_the_file_or_the_user(tmp_path):
    image = (noise((2, 5, 40, 40), 9) + 100).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "ZCYX"})
    for options, axis in (({}, 1), ({"channel_axis": 0}, 0), ({"channel_axis": None}, None)):
        result = denoise_file(tmp_path / "a.tif", tmp_path / "b.tif", overwrite=True, **options)
        assert same_bits(pixels(result), denoise(image, channel_axis=axis))


@pytest.mark.filterwarnings("ignore:.*(part of a set|labels in|converted to RGB|taken as alpha)")
@pytest.mark.slow
def test_files_as_users_save_them(data, tmp_path):
    refused = {
        "capitol.tif": "bool",
        "plate-01.zarr": "is a plate",
        "shapes_multi_size.tif": "series",
    }
    paths = [path for path in sorted((data / "formats").glob("*/*")) if "LICENSE" not in path.name]
    for path in [each for each in paths if each.name != "master"] + sorted(
        (data / "formats").glob("*/master/*")
    ):
        if path.name in refused:
            with pytest.raises((TypeError, ValueError), match=refused[path.name]):
                copied(path, ".tif", tmp_path)
            continue
        if path.suffix == ".jpg":
            with Image.open(path) as image:
                expected = np.asarray(ImageOps.exif_transpose(image))
        elif "palette" in path.name:
            with tifffile.TiffFile(path) as tiff:
                expected = tiff.pages[0].colormap.T[tiff.asarray()]
        else:
            expected = pixels(
                path.with_name("multifile-Z1.ome.tiff") if "multifile" in path.name else path
            )
        for suffix in (".tif", ".ome.tif", ".zarr"):
            check_valid(result := copied(path, suffix, tmp_path))
            assert same_bits(pixels(result, open_source(path).kinds.endswith("S")), expected), (
                path.name
            )

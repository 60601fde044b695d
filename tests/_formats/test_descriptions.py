"""A result says what its source said, or one warning says what it could not."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from files import check_valid, copied, copied_and_told, ome_zarr, opened, pixels, values, whole
from hypothesis import given
from hypothesis import strategies as st
from images import same_bits
from PIL import Image, PngImagePlugin

from napari_mcnnfnm._formats.arrays import close_files
from napari_mcnnfnm._formats.targets import ZARR

SUFFIXES = (".tif", ".ome.tif", ".zarr")
UM = "micrometer"


def steps(source):
    return {axis.kind: (axis.step, axis.unit) for axis in source.axes if axis.step}


def in_order(source, kinds):
    present = [kind for kind in kinds if kind in source.kinds]
    return whole(source).transpose([source.kinds.index(kind) for kind in present]).squeeze()


def names(source):
    return [each.name for each in source.channels]


def colours(source):
    return [each.colour for each in source.channels]


HALF = {"Y": (0.5, UM), "X": (0.5, UM)}
# The file; what it must say; and per target, the word of the warning where that is lost.
AWKWARD = {
    "whole_MMStack_Pos0.ome.tif": (
        lambda s: (steps(s), names(s)) == (HALF | {"Z": (2, UM)}, ["DAPI", "GFP"]),
        {},
    ),
    "stopped_MMStack_Pos0.ome.tif": (lambda s: s.shape == (2, 2, 3, 30, 40), {}),
    "imagej_false_colour.tif": (
        lambda s: s.kinds == "YX" and s.channels[0].table,
        {".zarr": "table"},
    ),
    "imagej_inverting.tif": (
        lambda s: s.kinds == "YX" and s.channels[0].display_table[0, 0] == 255,
        {".zarr": "table"},
    ),
    "grey_palette.tif": (lambda s: s.kinds == "YX", {}),
    "imagej_calibrated.tif": (
        lambda s: s.calibration.coefficients == (-32768, 1),
        {".ome.tif": "-32768"},
    ),
    "screen_dpi.tif": (lambda s: not steps(s) and s.print_size == (72, 72), {}),
    "electron_microscope.tif": (lambda s: steps(s) == HALF, {}),
    "white_is_zero.tif": (lambda s: s.colour == "inverted", {}),
    "planar_ycbcr.tif": (lambda s: whole(s)[0].min() > 240 > 15 > whole(s)[1:].max(), {}),
    "bands_last.zarr": (lambda s: [s.length(kind) for kind in "YXC"] == [30, 40, 31], {}),
    "x_before_y.zarr": (
        lambda s: [(s.axis(k).step, s.axis(k).origin) for k in "XY"] == [(0.5, 10), (2, 20)],
        {},
    ),
    "negative_scale.zarr": (
        lambda s: (s.axis("Y").step, s.axis("Y").origin) == (-0.5, 15),
        {".ome.tif": "backwards"},
    ),
    "custom_axis.zarr": (
        lambda s: (s.axes[0].name, s.axes[0].step, s.axes[0].unit) == ("lambda", 10, "nanometer"),
        {".ome.tif": "names"},
    ),
    "ngff_06.zarr": (lambda s: steps(s) == HALF | {"Z": (2, UM)}, {}),
    "channels_before_z.ome.tif": (lambda s: s.kinds == "CZYX", {".tif": ".ome.tif"}),
    "imagej_hyperstack.tif": (
        lambda s: (
            (s.axis("X").unit, s.axis("X").origin, names(s), colours(s))
            == ("angstrom", -5, ["DAPI", "GFP"], ["0000FF", "00FF00"])
        ),
        {},
    ),
    "channel_details.ome.tif": (
        lambda s: (
            (colours(s), s.channels[0].emission, s.axis("X").origin)
            == (["FFFFFF", "0000FF"], 461, 100)
        ),
        {".zarr": "wavelengths"},
    ),
    "one_named_channel.ome.tif": (lambda s: names(s) == ["DAPI"], {}),
    "display_window.zarr": (lambda s: s.channels[1].window == (10, 90), {".ome.tif": "windows"}),
    "grey_profile.tif": (lambda s: b"GRAY" in s.profile, {}),
    "frame_by_frame.tif": (lambda s: s.shape == (6, 30, 40), {}),
    "stale_imagej.tif": (lambda s: s.shape == (30, 40), {}),
    "page_saved_again.tif": (lambda s: s.shape == (30, 40), {}),
    "z_last.zarr": (lambda s: (s.length("Z"), s.axis("Z").step) == (20, 3), {}),
    "blank_exif.jpg": (lambda s: s.length("S") == 3, {}),
    "long_xmp.png": (lambda s: s.length("S") == 3, {}),
    "one_pixel.png": (lambda s: whole(s).size == 3, {}),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_files(data, tmp_path, name, suffix):
    (holds, lost), source = AWKWARD[name], opened(data / "awkward" / name)
    assert holds(source)
    path, told = copied_and_told(data / "awkward" / name, suffix, tmp_path)
    check_valid(path)
    assert same_bits(in_order(opened(path), "TQZCSYX"), in_order(source, "TQZCSYX"))
    assert lost[suffix] in told if suffix in lost else holds(opened(path))


@st.composite
def placed_axes(draw):
    kinds = draw(st.permutations([*draw(st.sets(st.sampled_from("tcz")).map(sorted)), "y", "x"]))
    unit = draw(st.sampled_from([UM, "nanometer", "angstrom", "millimeter"]))
    axes = []
    for kind in kinds:
        step = draw(st.sampled_from([0.125, 0.3, 2.0, 75.0] + [-0.5] * (kind != "t")))
        origin = draw(st.sampled_from([0.0, -4.5, 120.0]))
        own = draw(st.sampled_from(["second", "millisecond", "minute"])) if kind == "t" else unit
        axes.append((kind, None, None, 0.0) if kind == "c" else (kind, step, own, origin))
    return axes


@given(placed_axes(), st.permutations(SUFFIXES), st.sampled_from(["u1", "u2", "i2", "f4"]))
@pytest.mark.slow
def test_any_axes_go_from_each_reader_through_each_writer(axes, suffixes, dtype):
    lengths, types = (
        dict(zip("tczyx", (2, 3, 4, 9, 11), strict=True)),
        {"t": "time", "c": "channel"},
    )
    kinds, scale, _, origins = zip(*axes, strict=True)
    entries = [
        {"name": k, "type": types.get(k, "space")} | ({"unit": u} if u else {})
        for k, _, u, _ in axes
    ]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as at_the_end:
        at_the_end.callback(close_files, [Path(folder)])  # Windows deletes no open file.
        image = values([lengths[kind] for kind in kinds], dtype)
        path = ome_zarr(
            Path(folder, "a.zarr"), image, entries, [each or 1 for each in scale], origins
        )
        first, told = opened(path), ""
        assert [(a.label, a.step, a.unit, a.origin) for a in first.axes] == axes
        for suffix in suffixes:
            path, more = copied_and_told(path, suffix)
            result, told = opened(path), told + more
            check_valid(path)
            assert same_bits(in_order(result, "TCZYX"), in_order(first, "TCZYX"))
            for axis in (each for each in first.axes if each.step):
                found = result.axis(axis.kind)
                step = abs(axis.step) if "backwards" in told else axis.step
                origin = 0 if axis.kind == "T" and "start in time" in told else axis.origin
                assert (found.step, found.origin) == pytest.approx((step, origin))
                assert found.unit == axis.unit


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".png", ".npy"])
@pytest.mark.parametrize("imagej", [False, True])
def test_a_display_table_never_changes_the_values(tmp_path, suffix, imagej):
    inverting = np.tile(np.arange(256, dtype="u2")[::-1] * 257, (3, 1))
    tifffile.imwrite(tmp_path / "a.tif", values((20, 30), "u1"), imagej=imagej, colormap=inverting)
    path, told = copied_and_told(tmp_path / "a.tif", suffix)
    assert same_bits(pixels(path), values((20, 30), "u1"))
    assert ("display table" in told) != suffix.endswith(".tif")


def test_white_is_zero_looks_the_same_as_a_png(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", values((20, 30), "u1"), photometric="miniswhite")
    path, told = copied_and_told(tmp_path / "a.tif", ".png")
    assert same_bits(pixels(path), 255 - values((20, 30), "u1"))
    assert "inverted" in told


def test_xarrays_packing_is_kept_or_named(tmp_path):
    packing = {"scale_factor": 0.5, "add_offset": -3.0}
    zarr.create_array(tmp_path / "a.zarr", data=values((20, 30)), attributes=packing)
    path, _ = copied_and_told(tmp_path / "a.zarr", ".zarr")
    assert dict(zarr.open_array(path / "0").attrs) == packing
    assert opened(copied(tmp_path / "a.zarr", ".tif")).calibration.coefficients == (-3, 0.5)
    assert "0.5 x stored -3" in copied_and_told(tmp_path / "a.zarr", ".npy")[1]


def test_a_zeiss_electron_microscopes_pixel_size(tmp_path):
    tag = (34118, "s", 0, "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n", True)
    tifffile.imwrite(tmp_path / "a.tif", values((20, 30)), resolution=(72, 72), extratags=[tag])
    assert steps(opened(copied(tmp_path / "a.tif", ".zarr")))["X"] == (2.5, "nanometer")


def test_samples_beside_alpha_are_passed_through(tmp_path):
    extras = ("unassalpha", "unspecified")
    tifffile.imwrite(
        tmp_path / "a.tif", values((20, 30, 5)), photometric="rgb", extrasamples=extras
    )
    assert opened(copied(tmp_path / "a.tif", ".tif")).layout.channels == 3


def test_geotiff_tags_are_kept_or_named(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", values((20, 30)), extratags=[(33550, "d", 3, (2, 2, 0), True)]
    )
    with tifffile.TiffFile(copied(tmp_path / "a.tif", ".tif")) as tiff:
        assert tiff.pages[0].tags[33550].value == (2, 2, 0)
    assert "GeoTIFF" in copied_and_told(tmp_path / "a.tif", ".zarr")[1]


def test_metadata_that_are_not_needed_stop_no_run(tmp_path):
    image, text = values((1, 1, 3), "u1"), PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", "x" * 3_000_000, zip=True)
    Image.fromarray(image).save(tmp_path / "a.png", pnginfo=text, exif=b"Exif\0\0" + bytes(20))
    assert same_bits(pixels(copied(tmp_path / "a.png", ".png")), image)


def test_frames_that_were_appended_are_one_time_lapse(tmp_path):
    for frame in values((6, 20, 30)):
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    assert same_bits(pixels(copied(tmp_path / "a.tif", ".npy")), values((6, 20, 30)))


def test_the_first_of_two_multiscales_is_read(tmp_path):
    group = zarr.open_group(ome_zarr(tmp_path / "a.zarr", values((20, 30)), "yx"))
    ome = group.attrs["ome"]
    group.attrs["ome"] = ome | {"multiscales": ome["multiscales"] * 2}
    assert same_bits(pixels(copied(tmp_path / "a.zarr", ".npy")), values((20, 30)))


def test_a_later_ome_zarr_is_refused_by_its_version(tmp_path):
    with pytest.raises(ValueError, match=r"OME-Zarr 1\.0"):
        copied(ome_zarr(tmp_path / "a.zarr", values((20, 30)), "yx", version="1.0"), ".npy")


def test_a_cut_between_pages_is_found_with_the_log_silenced(tmp_path, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for frame in values((4, 20, 30)):
            tiff.write(frame, metadata=None, contiguous=False)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        end = tiff.pages[2].offset
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:end])
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    with pytest.raises(ValueError, match="cut off"):
        copied(tmp_path / "a.tif", ".npy")


def test_a_pyramids_names_sort_as_text(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(2**20, 2**20), chunks=(512, 512), dtype="u1")
    assert len(ZARR.sizes(opened(tmp_path / "a.zarr"))) == 10

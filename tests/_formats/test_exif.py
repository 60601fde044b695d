"""A photograph keeps its camera, date and copyright."""

import numpy as np
import pytest
import tifffile
from files import check_valid, copied, copied_and_told, opened, pixels
from images import bytes_photo
from PIL import Image, ImageOps
from PIL.ExifTags import GPS, IFD, Base
from PIL.TiffImagePlugin import IFDRational

from napari_mcnnfnm._formats.tiff import writer

OWNER = "\u00a9 2026 Universit\u00e4t".encode()


def photograph(path, **more):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Model: "M 1", Base.Copyright: OWNER, Base.Orientation: 6})
    exif.update({Base[name]: value for name, value in more.items()})
    exif[IFD.Exif] = {
        Base.DateTimeOriginal: "2026:05:04 03:02:01",
        Base.ExposureTime: IFDRational(1, 60),
        Base.ExifImageWidth: 56,
        Base.ExifImageHeight: 40,
    }
    exif[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    Image.fromarray(bytes_photo(40, 56)).save(path, exif=exif.tobytes())
    return path


@pytest.mark.parametrize("target", [".png", ".tif", ".ome.tif"])
@pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
def test_the_tags_are_kept_and_the_picture_stands_upright(tmp_path, source, target):
    result, told = copied_and_told(path := photograph(tmp_path / source), target)
    check_valid(result)
    with Image.open(path) as before, Image.open(result) as after:
        exif = after.getexif()
        assert (told, exif[Base.Model], exif[Base.Orientation]) == ("", "M 1", 1)
        assert exif[Base.Copyright] == before.getexif()[Base.Copyright]
        assert exif.get_ifd(IFD.GPSInfo) == {GPS.GPSLatitudeRef: "N"}
        assert exif.get_ifd(IFD.Exif) == {
            Base.DateTimeOriginal: "2026:05:04 03:02:01",
            Base.ExposureTime: IFDRational(1, 60),
            Base.ExifImageWidth: 40,
            Base.ExifImageHeight: 56,
        }
        assert np.array_equal(pixels(result), ImageOps.exif_transpose(before))


def test_a_big_tiff_keeps_them_too(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CLASSIC_LIMIT", 0)
    result = copied(source := photograph(tmp_path / "a.jpg"), ".tif")
    with tifffile.TiffFile(result) as tiff:
        assert (tiff.is_bigtiff, tiff.pages[0].tags["ExifTag"].value["ExposureTime"]) == (
            True,
            (1, 60),
        )
    assert opened(result).exif == opened(source).exif


@pytest.mark.parametrize(
    ("target", "loss"),
    [(".zarr", "its EXIF tags"), (".npy", "its EXIF tags"), (".tif", "its caption")],
)
def test_what_a_target_cannot_hold_is_named(tmp_path, target, loss):
    source = photograph(tmp_path / "a.jpg", ImageDescription="A harbour")
    assert loss in copied_and_told(source, target)[1]

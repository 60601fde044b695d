"""Series, plates and numbered planes, and work that must not be lost."""

import shutil

import numpy as np
import pytest
import tifffile
import zarr
from files import check_valid, copied, ome_zarr, pixels, values
from images import noise, same_bits

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._cli import main

FIELDS = ("A/1/0", "A/1/1", "B/2/0")


def field(k):
    return (500 + noise((48, 56), 5 + 10 * k, k)).astype("u2")


def series(path, names):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for k, name in enumerate(names):
            tiff.write(field(k), metadata={"Name": name})
    return path


@pytest.fixture
def plate(tmp_path):
    root = zarr.open_group(tmp_path / "plate.zarr", mode="w")
    wells = [
        {"path": path, "rowIndex": k, "columnIndex": k} for k, path in enumerate(("A/1", "B/2"))
    ]
    rows, columns = ([{"name": name} for name in each] for each in ("AB", "12"))
    root.attrs["ome"] = {
        "version": "0.5",
        "plate": {"rows": rows, "columns": columns, "wells": wells},
    }
    for well in wells:
        images = [{"path": each[-1]} for each in FIELDS if each.startswith(well["path"])]
        root.create_group(well["path"]).attrs["ome"] = {
            "version": "0.5",
            "well": {"images": images},
        }
    for k, name in enumerate(FIELDS):
        ome_zarr(tmp_path / "plate.zarr" / name, field(k), "yx")
    return tmp_path / "plate.zarr"


def test_each_series_gets_its_own_noise_and_a_safe_name(tmp_path):
    source = series(tmp_path / "a.ome.tif", ["../../up", "Cell", "cell", "CON"])
    denoise_file(source, tmp_path / "out")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.ome.tif", "out"]
    for k, name in enumerate(["_.._up", "Cell", "cell_2", "_CON"]):
        assert same_bits(pixels(tmp_path / "out" / f"{name}.ome.tif"), denoise(field(k)))


def test_one_target_for_several_images_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"'left', 'right'.*folder"):
        copied(series(tmp_path / "a.ome.tif", ["left", "right"]), ".tif")


def test_a_plate_becomes_a_plate_or_a_folder(plate, tmp_path):
    check_valid(result := denoise_file(plate, tmp_path / "out.zarr"))
    for k, name in enumerate(FIELDS):
        assert same_bits(zarr.open_array(result / name / "0")[...], denoise(field(k)))
    check_valid(denoise_file(plate, result, overwrite=True, sigma=0))
    folder = denoise_file(plate, tmp_path / "fields", sigma=0)
    assert sorted(each.name for each in folder.iterdir()) == [
        "A_1_0.zarr",
        "A_1_1.zarr",
        "B_2_0.zarr",
    ]


def test_a_plate_resumes_field_by_field(plate, tmp_path, capsys):
    starts = []

    def stop_at_the_third(done, total):
        starts.extend([done] * (done == 0))
        if len(starts) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise_file(plate, tmp_path / "out.zarr", progress=stop_at_the_third)
    assert not (tmp_path / "out.zarr").exists()
    assert main([str(plate), str(tmp_path / "out.zarr")]) == 0
    assert capsys.readouterr().out.count("this field is finished") == 2
    assert same_bits(zarr.open_array(tmp_path / "out.zarr/B/2/0/0")[...], denoise(field(2)))


def test_one_bad_field_does_not_stop_the_others(plate, tmp_path):
    (plate / "A/1/1/0/c/0/0").write_bytes(b"damaged")
    with pytest.raises(ExceptionGroup, match="A/1/1"):
        denoise_file(plate, tmp_path / "out.zarr")
    check_valid(tmp_path / "out.zarr")
    assert [(tmp_path / "out.zarr" / name).exists() for name in FIELDS] == [True, False, True]


def test_numbered_planes_are_one_stack(tmp_path):
    time_lapse = np.array([field(0) + k for k in range(11)])
    (frames := tmp_path / "frames").mkdir()
    for k, frame in enumerate(time_lapse):
        tifffile.imwrite(frames / f"t{k}.tif", frame)
    assert main([str(frames), str(tmp_path / "time-lapse.zarr"), "--along", "0", "--quiet"]) == 0
    assert same_bits(pixels(tmp_path / "time-lapse.zarr"), denoise(time_lapse, along=0))
    (frames / "t4.tif").unlink()
    with pytest.warns(UserWarning, match=r"gap.*t3\.tif and t5\.tif"):
        assert len(pixels(copied(frames, ".npy"))) == 10
    tifffile.imwrite(frames / "t4.tif", time_lapse[4, 1:])
    with pytest.raises(ValueError, match=r"t4\.tif has the shape"):
        copied(frames, ".npy")


def test_overwriting_spares_a_users_labels(tmp_path):
    np.save(tmp_path / "a.npy", values((20, 30)))
    result = copied(tmp_path / "a.npy", ".zarr")
    ome_zarr(result / "labels" / "cells", values((20, 30)), "yx")
    with pytest.raises(IsADirectoryError, match="labels"):
        copied(tmp_path / "a.npy", ".zarr")
    assert (result / "labels" / "cells" / "0").exists()


def test_only_pixels_and_their_metadata_count_as_a_change(tmp_path):
    source = ome_zarr(tmp_path / "a.zarr", values((20, 30)), "yx")

    def browse(done, total):
        for folder in (source, source / "0"):
            (folder / ".DS_Store").write_text(str(done))
        (source / "zarr.json").chmod(0o600)

    assert denoise_file(source, tmp_path / "b.npy", sigma=0, progress=browse).exists()
    chunk = source / "0/c/0/0"
    with pytest.raises(ValueError, match="changed during the run"):
        denoise_file(
            source,
            tmp_path / "c.npy",
            sigma=0,
            progress=lambda *_: shutil.copy(chunk, chunk.with_name("1")),
        )

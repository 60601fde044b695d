"""The command, and that nothing is lost."""

import errno
import os
import struct
import subprocess
import sys
import time
import zlib
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from images import bytes_photo, noise, same_bits
from PIL import Image

from napari_mcnnfnm import NoiseModel, __version__, denoise, denoise_file
from napari_mcnnfnm._cli import main

STACK = (100 + noise((30, 96, 96), 9)).astype("u2")


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("stack.npy", STACK)
    Image.fromarray(bytes_photo()).save("photo.png")


@pytest.fixture
def fails(capsys, tmp_path):
    """Checks a failure's status and message, and that it leaves no trace."""

    def check(arguments, words, status=2):
        before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
        assert main([*arguments.split(), "--quiet"]) == status
        message = capsys.readouterr().err
        assert words in message
        assert message.count("\n") == 1
        assert {
            path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")
        } == before

    return check


def stop_after(share, error=KeyboardInterrupt):
    def progress(done, total):
        if done > share * total:
            raise error

    return progress


def test_a_run_prints_the_noise_and_a_bar(capsys):
    assert main(["photo.png", "clean.png"]) == 0
    printed = capsys.readouterr()
    assert "channel 2: sigma" in printed.out
    assert "100%" in printed.err
    assert same_bits(imagecodecs.imread("clean.png"), denoise(bytes_photo()))


def test_every_flag(capsys):
    NoiseModel((30, 10, 50)).save("noise.json")
    expected = denoise(bytes_photo(), (30, 10, 50), preset="fast", strength=0.5, dtype="float32")
    for sigma in ("30,10,50", "noise.json"):
        flags = f"--sigma {sigma} --preset fast --strength 0.5 --channel-axis -1 --dtype float32"
        flags += " --workers 1"
        assert main(["photo.png", "clean.npy", *flags.split(), "--overwrite", "--quiet"]) == 0
        assert same_bits(np.load("clean.npy"), expected)
    assert capsys.readouterr() == ("", "")
    for arguments, status, words in (
        (["--version"], 0, __version__),
        (["a", "b", "--sigma", "x"], 2, "'x' is neither"),
    ):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        assert stopped.value.code == status
        assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.png b.png", "absent.png does not exist"),
        ("photo.png b.jpg", ".zarr"),
        ("photo.png b.png --dtype float32", "cannot hold float32"),
        ("stack.npy b.png", "stack of 30"),
        ("stack.npy b.ome.tif --dtype int64", "cannot hold int64"),
        ("photo.png b.png --sigma 1,2", "has 3"),
        ("photo.png b.png --preset quick", "'quick'"),
        ("photo.png stack.npy", "--overwrite"),
        ("photo.png photo.png --overwrite", "never written"),
        ("photo.png b.png --channel-axis 5", "out of range"),
    ],
)
def test_bad_usage(fails, arguments, words):
    fails(arguments, words)


@pytest.mark.parametrize(
    "name", ["a.png", "a.jpg", "a.tif", "packed.tif", "imagej.tif", "a.ome.tif", "a.npy"]
)
@pytest.mark.parametrize("damage", ["empty", "head", "half", "nearly all", "mislabelled"])
def test_damaged_files(fails, tmp_path, name, damage):
    path = tmp_path / name
    if path.suffix == ".tif":
        tifffile.imwrite(
            path,
            STACK,
            imagej="imagej" in name,
            **({"compression": "zlib", "metadata": None} if "packed" in name else {}),
        )
    elif path.suffix == ".npy":
        np.save(path, STACK)
    else:
        Image.fromarray(bytes_photo()).save(path)
    whole = path.read_bytes()
    cut = {"empty": 0, "head": 20, "half": len(whole) // 2, "nearly all": len(whole) * 49 // 50}
    path.write_bytes(whole[: cut[damage]] if damage in cut else b"GIF89a" + whole[6:])
    fails(f"{name} b.zarr", name)


def test_a_damaged_chunk_found_midway_leaves_nothing(fails, tmp_path):
    zarr.create_array("a.zarr", data=np.tile(STACK, (4, 1, 1)), chunks=(1, 96, 96))
    (tmp_path / "a.zarr/c/119/0/0").write_bytes(b"rubbish")
    fails("a.zarr b.zarr --sigma 0", "a.zarr cannot be read")


def test_what_is_not_one_image_of_a_sane_size(fails, tmp_path):
    np.save("objects.npy", np.array([[None] * 9] * 9), allow_pickle=True)
    fails("objects.npy b.npy", "object")
    with tifffile.TiffWriter("two.ome.tif") as tiff:
        tiff.write(STACK[0])
        tiff.write(STACK[1])
    fails("two.ome.tif b.tif", "2 separate images")
    png = bytearray((tmp_path / "photo.png").read_bytes())
    png[16:24] = struct.pack(">II", 100_000, 100_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "huge.png").write_bytes(png)
    fails("huge.png b.zarr", "limit is 2 GB")


def test_the_source_is_never_written(fails, tmp_path):
    denoise_file("stack.npy", "a.zarr", sigma=0)
    os.link("photo.png", "hard.png")
    fails("a.zarr a.zarr/inside.zarr", "never written")
    fails("a.zarr/0 a.zarr --overwrite", "never written")
    fails("photo.png hard.png --overwrite", "never written")
    fails(". results", "never written")
    with suppress(OSError):
        (tmp_path / "link.zarr").symlink_to("a.zarr")
    if not (tmp_path / "link.zarr").exists():  # Wine reports no error, and makes no link.
        pytest.skip("this system has no symbolic links")
    fails("a.zarr link.zarr --overwrite", "never written")
    fails("a.zarr link.zarr/inside.tif", "never written")


def test_a_folder_that_is_not_an_image_is_never_deleted(fails, tmp_path):
    denoise_file("photo.png", "b.zarr", sigma=0)
    for name in ("b.zarr", "c.zarr"):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "thesis.txt").write_text("years of work")
        fails(f"photo.png {name} --overwrite", "never replaced")


@pytest.mark.parametrize("target", ["b.zarr", "b.tif"])
def test_the_old_result_stays_until_the_new_one_is_whole(target):
    def result():
        return zarr.open_array("b.zarr/0")[...] if target == "b.zarr" else tifffile.imread(target)

    denoise_file("stack.npy", target, sigma=0)
    with pytest.raises(KeyboardInterrupt):
        denoise_file("stack.npy", target, overwrite=True, progress=stop_after(0.5))
    assert same_bits(result(), STACK)
    denoise_file("stack.npy", target, overwrite=True)
    assert same_bits(result(), denoise(STACK))
    assert sorted(os.listdir()) == [target, "photo.png", "stack.npy"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("error", "words"),
    [(OSError(errno.ENOSPC, "No space"), "disk is full"), (KeyboardInterrupt(), "Interrupted")],
)
def test_a_full_disk_and_ctrl_c(fails, monkeypatch, error, words):
    def refuse(*arguments, **options):
        raise error

    monkeypatch.setattr(tifffile.TiffWriter, "write", refuse)
    fails("photo.png b.tif", words, status=1)


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_same_bits(tmp_path, capsys):
    stack = np.tile(STACK, (10, 1, 1))
    np.save("long.npy", stack)
    command = "import sys; from napari_mcnnfnm._cli import main; main(sys.argv[1:])"
    with subprocess.Popen(
        [sys.executable, "-c", command, "long.npy", "b.zarr", "--quiet", "--workers", "1"]
    ) as process:
        while len(list(tmp_path.glob(".b.zarr.partial/*/done/*"))) < 10 and process.poll() is None:
            time.sleep(0.01)
        assert main(["long.npy", "b.zarr", "--quiet"]) == 1
        process.kill()
    assert "Another run" in capsys.readouterr().err
    assert not (tmp_path / "b.zarr").exists()
    (chunks,) = tmp_path.glob(".b.zarr.partial/*/levels/0/c")
    kept = (chunks / "1/0/0").stat().st_mtime_ns
    (chunks / "2/0/0").write_bytes(b"")  # as after a power cut
    assert main(["long.npy", "b.zarr"]) == 0
    assert "Resuming" in capsys.readouterr().out
    assert (tmp_path / "b.zarr/0/c/1/0/0").stat().st_mtime_ns == kept
    assert same_bits(zarr.open_array("b.zarr/0")[...], denoise(stack))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("change", ["settings", "source", "version"])
def test_other_blocks_are_never_mixed_in(monkeypatch, change):
    with pytest.raises(KeyboardInterrupt):
        denoise_file("stack.npy", "b.zarr", sigma=9, progress=stop_after(0.5))
    stack, sigma = STACK[::-1] if change == "source" else STACK, 5 if change == "settings" else 9
    if change == "source":
        np.save("stack.npy", stack)
    if change == "version":
        monkeypatch.setattr("napari_mcnnfnm._pipeline.record.__version__", "0.0")
    with pytest.warns(UserWarning, match="Starting again"):
        denoise_file("stack.npy", "b.zarr", sigma=sigma)
    assert same_bits(zarr.open_array("b.zarr/0")[...], denoise(stack, sigma))


def test_a_folder_goes_on_past_a_bad_file(tmp_path, capsys):
    (tmp_path / "raw").mkdir()
    for name in ("a.jpg", "a.png", "c.TIF"):
        Image.fromarray(bytes_photo()).save(tmp_path / "raw" / name)
    (tmp_path / "raw" / "bad.png").write_text("no picture")
    assert main(["raw", "clean", "--quiet"]) == 2
    assert "bad.png" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "clean").iterdir()) == [
        "a.jpg.png",
        "a.png",
        "c.TIF",
    ]
    with pytest.raises(ExceptionGroup, match=r"bad\.png"):
        denoise_file("raw", "clean", overwrite=True)

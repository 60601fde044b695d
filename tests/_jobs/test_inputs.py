"""Every file that a run reads is protected as its source is, and few counts are never rounded."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from images import blobs, noise
from PIL import Image

from napari_mcnnfnm import NoiseModel, denoise_file
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._jobs import noise_files

SIZE = 64, 80


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", 200 + 50 * blobs(SIZE) + noise(SIZE, 5))
    tifffile.imwrite("dark.tif", 100 + noise((30, *SIZE), 2), photometric="minisblack")
    tifffile.imwrite("map.tif", np.full(SIZE, 5.0))


@pytest.mark.parametrize(
    "flags", ["--gain 2 --dark-frames dark.tif", "--gain map.tif", "--sigma map.tif"]
)
def test_no_result_replaces_an_input(flags, capsys):
    target = Path(flags.split()[-1])
    before = target.read_bytes()
    assert main(["a.tif", str(target), "--overwrite", *flags.split()]) == 2
    assert target.read_bytes() == before
    assert target.name in capsys.readouterr().err


def test_no_report_replaces_a_saved_model():
    NoiseModel(5).save("report.csv")
    with pytest.raises(ValueError, match=r"report\.csv"):
        denoise_file("a.tif", "b.tif", sigma="report.csv", report="report.html", overwrite=True)
    assert NoiseModel.load("report.csv") == NoiseModel(5)


def test_a_map_that_is_rewritten_during_the_run_is_noticed():
    def rewrite(done, total):
        with Path("map.tif").open("ab") as file:
            file.write(b"\0")

    with pytest.raises(ValueError, match=r"map\.tif changed during the run"):
        denoise_file("a.tif", "b.tif", sigma="map.tif", progress=rewrite)
    assert not Path("b.tif").exists()


def test_a_calibration_of_another_shape_is_refused_unread(monkeypatch, capsys):
    tifffile.imwrite("dark.tif", np.zeros((30, 40, 80)), photometric="minisblack")
    monkeypatch.delattr(noise_files._Frames, "__getitem__")
    assert main(["a.tif", "b.tif", "--gain", "2", "--dark-frames", "dark.tif"]) == 2
    assert "the shape (40, 80)" in capsys.readouterr().err


@pytest.mark.parametrize("odd", [0, 160])
def test_a_blank_or_a_lit_dark_frame_is_left_out(odd):
    frames = 100 + noise(SIZE, 1, 1) + noise((100, *SIZE), 2)
    spoiled = np.insert(frames, 40, odd + noise(SIZE, 0.05 * odd, 2), axis=0)
    with pytest.warns(UserWarning, match="left out"):
        assert NoiseModel.from_dark_frames(spoiled, 2) == NoiseModel.from_dark_frames(frames, 2)


def test_a_target_that_would_round_few_counts_is_refused_and_a_folder_picks_another(capsys):
    counts = np.random.default_rng(0).poisson(0.4 + 2 * blobs((128, 128))).astype("u1")
    Path("raw").mkdir()
    Image.fromarray(counts).save("raw/dim.png")
    assert main(["raw/dim.png", "b.png"]) == 2
    assert "--dtype uint8" in capsys.readouterr().err
    assert main(["raw/dim.png", "b.png", "--dtype", "uint8"]) == 0
    (result,) = denoise_file("raw", "out").iterdir()
    assert result.name == "dim.tif"
    assert tifffile.imread(result).mean() == pytest.approx(counts.mean(), rel=0.01)

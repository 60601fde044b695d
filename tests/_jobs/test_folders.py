"""A folder resumes, and a tree of folders gives a tree of results."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from images import blobs, noise, same_bits

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._jobs.workspace import Workspace


def well(k):
    return (500 + 300 * blobs((48, 56), k) + noise((48, 56), 20, k)).astype("u2")


@pytest.fixture(autouse=True)
def _wells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for k in range(4):
        tifffile.imwrite(f"raw/A{k}.tif", well(k))


def dates(folder="out"):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("A*")}


def interrupted_after_two(monkeypatch, arguments):
    """Stop at the worst moment: just after the second result has got its name."""
    publish, done = Workspace.publish, []

    def stopping(*arguments):
        done.append(publish(*arguments))
        if done[1:]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Workspace, "publish", stopping)
        assert main(arguments) == 1


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".npy"])
def test_the_same_command_keeps_what_is_finished(monkeypatch, capsys, suffix):
    arguments = ["raw", "out", "--suffix", suffix]
    interrupted_after_two(monkeypatch, arguments)
    before = dates()
    assert (len(before), main(arguments), len(dates())) == (2, 0, 4)
    assert before.items() <= dates().items()
    assert capsys.readouterr().out.count("finished already") == 2


@pytest.mark.slow
def test_a_resumed_experiment_has_one_model_and_a_row_for_each_image(monkeypatch):
    arguments = ["raw", "out", "--shared-noise", "--report", "out/report.html"]
    interrupted_after_two(monkeypatch, arguments)
    assert main(arguments) == 0
    denoise_file("raw", "whole", shared_noise=True)
    for name in dates("whole"):
        assert same_bits(tifffile.imread(f"out/{name}"), tifffile.imread(f"whole/{name}"))
    rows = csv.DictReader(Path("out/report.csv").read_text("utf-8-sig").splitlines())
    assert [row["result"] for row in rows] == sorted(dates())


@pytest.mark.parametrize("changed", ["raw/A1.tif", "out/A1.tif"])
def test_another_source_or_an_edited_result_needs_overwrite(changed):
    denoise_file("raw", "out")
    tifffile.imwrite(changed, well(9)[:40])
    before = dates()
    with pytest.raises(ExceptionGroup, match=r"failed: A1\.tif") as caught:
        denoise_file("raw", "out")
    assert (list(map(type, caught.value.exceptions)), dates()) == ([FileExistsError], before)
    denoise_file("raw", "out", overwrite=True)
    assert same_bits(tifffile.imread("out/A1.tif"), denoise(tifffile.imread("raw/A1.tif")))


@pytest.mark.parametrize("other", [{"strength": 0.5}, {"sigma": 20}, {"dtype": "f4"}])
def test_other_settings_need_overwrite(other):
    denoise_file("raw", "out")
    with pytest.raises(ExceptionGroup, match=r"A0\.tif, A1\.tif, A2\.tif, A3\.tif"):
        denoise_file("raw", "out", **other)


def results():
    return sorted(
        path.relative_to("out").as_posix() for path in Path("out").rglob("*.[tn][ip][fy]")
    )


@pytest.mark.filterwarnings("ignore:Left out")
def test_subfolders_keep_their_tree_and_results_are_no_sources():
    Path("raw/day 2/deep").mkdir(parents=True)
    tifffile.imwrite("raw/day 2/A0.tif", well(5))
    np.save("raw/day 2/deep/B.npy", well(6))
    denoise_file("raw/day 2/deep", "raw/day 2/deep denoised")
    for suffix in (".tif", ".png", ".ome.tif", ".zarr"):
        denoise_file("raw/A0.tif", f"raw/day 2/single{suffix}")
    with pytest.warns(UserWarning, match="denoised already: 5 image"):
        denoise_file("raw", "out", recursive=True)
    assert results() == [*(f"A{k}.tif" for k in range(4)), "day 2/A0.tif", "day 2/deep/B.npy"]
    assert same_bits(tifffile.imread("out/day 2/A0.tif"), denoise(well(5)))
    with pytest.raises(ValueError, match="is one image"):
        denoise_file("raw", "a.zarr", recursive=True)


@pytest.mark.skipif(os.name == "nt", reason="links need special rights on Windows")
def test_links_that_loop_end_nothing(capsys):
    Path("elsewhere").mkdir()
    tifffile.imwrite("elsewhere/B.tif", well(5))
    links = {"raw/up": "..", "raw/same": ".", "raw/more": "../elsewhere", "raw/0.tif": "0.tif"}
    for link, place in (links | {"elsewhere/back": "../raw", "elsewhere/same": "."}).items():
        Path(link).symlink_to(place)
    assert main(["raw", "out", "--recursive", "--shared-noise"]) == 2
    assert "0.tif does not exist" in capsys.readouterr().err
    assert results() == [*(f"A{k}.tif" for k in range(4)), "more/B.tif"]


def test_no_result_is_written_among_the_sources():
    Path("raw/raw").mkdir()
    tifffile.imwrite("raw/raw/B.tif", well(5))
    with pytest.raises(ExceptionGroup, match=r"raw/B\.tif"):
        denoise_file("raw", ".", recursive=True)
    assert not Path("raw/B.tif").exists()

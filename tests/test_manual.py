"""The manual's examples run, and its links lead somewhere."""

import csv
import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr
from files import ome_zarr
from images import bytes_photo, psnr, same_bits
from PIL import Image
from scipy.spatial import KDTree

import napari_mcnnfnm
from napari_mcnnfnm import NoiseModel, denoise
from napari_mcnnfnm._cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES, BENCHMARKS = ROOT / "docs" / "guides", ROOT / "docs" / "benchmarks.md"


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for name, height in (("noisy.tif", 96), ("raw/a.tif", 80), ("raw/b.tif", 64)):
        tifffile.imwrite(name, bytes_photo(height))


def run_script(monkeypatch, path, *arguments):
    monkeypatch.setattr(sys, "argv", [path, *arguments])
    runpy.run_path(str(ROOT / path), run_name="__main__")


def follow(page):
    """Run a page's code and commands, and return its variables."""
    text, variables = page.read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, variables)
    for shell in re.findall(r"```sh\n(.*?)```", text, re.S):
        for arguments in re.findall("^mcnnfnm (.*)", shell, re.M):
            assert main(shlex.split(arguments)) == 0
    return variables


@pytest.mark.parametrize("page", REFERENCE, ids=lambda page: page.name)
def test_examples_and_links(page):
    follow(page)
    check_links(page)


def check_links(page):
    text = page.read_text("utf-8")
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if heading:
            titles = re.findall("^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert heading in [
                re.sub("['?]", "", title.lower()).replace(" ", "-") for title in titles
            ]


@pytest.fixture
def practice():
    script = runpy.run_path(str(ROOT / "scripts" / "practice_data.py"))
    script["main"]()
    return SimpleNamespace(**script)


@pytest.mark.parametrize("page", sorted(GUIDES.glob("*.md")), ids=lambda page: page.name)
def test_the_links_of_the_guides(page):
    check_links(page)


def test_the_practice_data_replace_no_file(practice):
    Path("spots.tif").write_text("mine")
    with pytest.raises(SystemExit, match="exists already"):
        practice.main()
    assert Path("spots.tif").read_text() == "mine"


@pytest.mark.slow
def test_the_guide_to_segmenting(practice):
    nuclei, truth = follow(GUIDES / "segment-a-z-stack.md")["nuclei"], practice.nuclei()[1]
    labels = [truth[tuple(map(round, nucleus.centroid))] for nucleus in nuclei]
    assert sorted(labels) == list(range(1, 10))
    volumes = np.bincount(truth.ravel())[labels]
    assert [nucleus.area for nucleus in nuclei] == pytest.approx(volumes, rel=0.05)


@pytest.mark.slow
def test_the_guide_to_counting(practice):
    found, truth = follow(GUIDES / "count-spots.md")["spots"], practice.spots()[1]
    assert len(found) == pytest.approx(100, abs=2)
    assert np.sum(KDTree(found).query(truth)[0] < 2) >= 97


@pytest.mark.slow
def test_the_guide_to_traces(practice):
    guide, (photons, places) = follow(GUIDES / "extract-traces.md"), practice.neurons()
    assert [cell[*places.T].sum() for cell in guide["cells"]] == [1] * 9
    for cell, trace, raw in zip(guide["cells"], guide["traces"], guide["raw_traces"], strict=True):
        truth = practice.OFFSET + practice.GAIN * photons[:, cell].mean(axis=1)
        assert np.polyfit(truth, trace, 1)[0] == pytest.approx(1, abs=0.07)
        assert 0.75 < np.std(trace - truth) / np.std(raw - truth) < 1.05


@pytest.mark.slow
def test_the_guide_to_an_experiment(practice):
    follow(GUIDES / "treat-an-experiment.md")
    assert len(list(Path("treated").glob("*.ome.tif"))) == 6
    rows = Path("treated/report.csv").read_text("utf-8-sig").splitlines()
    flagged = [row["image"] for row in csv.DictReader(rows) if row["fits the model"] != "yes"]
    assert flagged == ["A3.tif"]
    assert tifffile.imread("later.ome.tif").std() < tifffile.imread("wells/A2.tif").std()


@pytest.mark.slow
def test_the_guide_to_calibrating(practice):
    guide = follow(GUIDES / "calibrate-a-camera.md")
    truth = practice.OFFSET + practice.GAIN * practice.scmos()[2]
    assert np.std(guide["clean"] - truth) < 0.25 * np.std(guide["raw"] - truth)
    assert np.abs(tifffile.imread("calibrated.tif") - guide["clean"]).max() < 0.51


def benchmark(table, row, column):
    """Return one cell of the table between the marks with this name."""
    text = re.search(f"<!-- {table} -->\n(.*?)<!-- end", BENCHMARKS.read_text("utf-8"), re.S)[1]
    header, *rows = (re.split(r" *\| *", line) for line in re.findall(r"^\|.*", text, re.M))
    (cells,) = (cells for cells in rows if re.match(rf"\**{row}\b", cells[1]))
    return cells[header.index(column)]


README_FIGURES = [
    ("real", "FMD, all", "balanced"),
    ("real", "FMD, all", "best blur"),
    ("stacks", "All nine", "balanced"),
    ("stacks", "All nine", "best blur"),
    ("stacks", "All nine", "`bm4d`"),
    ("real", "CC15, all", "balanced"),
    ("real", "CC15, all", "best blur"),
    ("white", "balanced", "PSNR at sigma 25"),
    ("white", "bm3d", "PSNR at sigma 25"),
    ("time-lapse-speed", "Time for 1,000", "result"),
    ("stack-time", "Time against", "balanced"),
    ("white", "balanced", "time against `bm3dcpu`"),
    ("grey", "Time against", "balanced"),
    ("large", "250", "peak memory in GB"),
]


def test_each_figure_in_the_readme_is_that_of_its_benchmark():
    section = REFERENCE[0].read_text("utf-8").split("## Figures")[1].split("\n## ")[0]
    assert re.findall(r"\d+\.\d+", section) == [benchmark(*place) for place in README_FIGURES]


def test_docstring_examples():
    names = set(napari_mcnnfnm.__all__) - {"__version__"}
    modules = {getattr(napari_mcnnfnm, name).__module__ for name in names}
    failed, attempted = np.sum([doctest.testmod(sys.modules[name]) for name in modules], axis=0)
    assert (failed, attempted > 10) == (0, True)


def test_the_folder_example(monkeypatch):
    run_script(monkeypatch, "examples/shared_noise_model.py", "raw", "clean")
    expected = denoise(bytes_photo(64), NoiseModel.load("clean/noise.json"))
    assert same_bits(tifffile.imread("clean/b.tif"), expected)


def test_the_spot_example(monkeypatch, capsys):
    run_script(monkeypatch, "examples/count_spots.py")
    lines = capsys.readouterr().out.splitlines()
    noisy, _, kept = (min(map(float, re.findall(r"\d\.\d+", line))) for line in lines)
    assert noisy < 0.9 < kept


def test_the_dask_example(monkeypatch):
    run_script(monkeypatch, "examples/dask_to_zarr.py", "clean.zarr")
    assert psnr(zarr.open_array("clean.zarr")[...], 100) > 45


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_the_demo_without_a_display(monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    run_script(monkeypatch, "scripts/demo.py")
    with Image.open(capsys.readouterr().out.splitlines()[-1]) as picture:
        assert picture.size == (1024, 512)


@pytest.mark.slow
def test_kernels_are_cached_outside_the_package(tmp_path):
    code = "import numpy as np, napari_mcnnfnm as m; m.estimate_noise(np.eye(20))"
    subprocess.run(
        [sys.executable, "-c", code],
        check=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    assert list(tmp_path.glob("napari-mcnnfnm/*/*/*.nbi"))
    assert not list(Path(napari_mcnnfnm.__file__).parent.rglob("*.nbi"))


def test_the_example_that_chains_scikit_image(monkeypatch, capsys):
    y, x = np.indices((96, 96)) % 32 - 16
    light = 10 + 20 * (np.hypot(y, x) < 8) * np.ones((2, 3, 1, 1))
    ome_zarr("a.zarr", np.random.default_rng(0).poisson(light).astype("u2"), "czyx")
    run_script(monkeypatch, "examples/count_in_a_lazy_zarr.py", "a.zarr")
    assert capsys.readouterr().out == "9 nuclei\n"

"""The manual's examples run, and its links lead somewhere."""

import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import tifffile
import zarr
from images import bytes_photo, psnr, same_bits
from PIL import Image

import napari_mcnnfnm
from napari_mcnnfnm import NoiseModel, denoise
from napari_mcnnfnm._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for name, height in (("noisy.tif", 96), ("raw/a.tif", 80), ("raw/b.tif", 64)):
        tifffile.imwrite(name, bytes_photo(height))


def run_script(monkeypatch, path, *arguments):
    monkeypatch.setattr(sys, "argv", [path, *arguments])
    runpy.run_path(str(ROOT / path), run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page):
    text = page.read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, {})
    for shell in re.findall(r"```sh\n(.*?)```", text, re.S):
        for arguments in re.findall("^mcnnfnm (.*)", shell, re.M):
            assert main(shlex.split(arguments)) == 0
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if heading:
            titles = re.findall("^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert heading in [
                re.sub("['?]", "", title.lower()).replace(" ", "-") for title in titles
            ]


@pytest.mark.parametrize("name", ["denoise", "estimate_noise", "NoiseModel", "Settings"])
def test_docstring_examples(name):
    module = sys.modules[getattr(napari_mcnnfnm, name).__module__]
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)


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

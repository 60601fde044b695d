"""A whole experiment: one noise model, a report and a chosen format."""

import csv
import json
import re
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from files import opened, record_in, whole
from images import blobs, same_bits

from napari_mcnnfnm import NoiseModel, denoise, denoise_file
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._jobs import experiment
from napari_mcnnfnm._noise import estimate
from napari_mcnnfnm._pipeline import plan


def well(k, gain=2):
    """Wells differ tenfold in their light, so no one of them shows the whole range of levels."""
    light = 10 * 1.6**k * (1 + blobs((96, 96), k))
    return (100 + gain * np.random.default_rng(k).poisson(light)).astype("u2")


@pytest.fixture(autouse=True)
def _wells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    for k in range(5):
        tifffile.imwrite(f"raw/A{k}.tif", well(k))


def rows_in(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def model_in(path):
    return NoiseModel.from_json(json.dumps(record_in(Path(path))["noise_model"]))


@pytest.mark.slow
def test_all_images_get_one_model_and_a_misfit_is_flagged():
    tifffile.imwrite("raw/B0.tif", well(2, gain=9))
    with pytest.warns(UserWarning, match="B0.tif: Its noise measures 2.1 times .* it got its own"):
        denoise_file("raw", "out", shared_noise=True, report="out/report.html", preset="fast")
    (model,) = set(map(model_in, Path("out").glob("A*.tif")))
    assert model.slope[0] == pytest.approx(2, rel=0.07)
    assert same_bits(tifffile.imread("out/B0.tif"), denoise(well(2, gain=9), preset="fast"))
    assert same_bits(tifffile.imread("out/A3.tif"), denoise(well(3), model, preset="fast"))
    fits = {row["image"]: row["fits the model"] for row in rows_in("out/report.csv")}
    assert fits == {f"A{k}.tif": "yes" for k in range(5)} | {"B0.tif": "no"}
    assert "measured across 6 images" in Path("out/report.html").read_text("utf-8")


def test_a_large_batch_tests_its_first_images_and_its_flagged_ones_in_full(monkeypatch):
    monkeypatch.setattr(experiment, "_MOST_TESTED", 2)
    tifffile.imwrite("raw/B0.tif", np.minimum(well(2), np.quantile(well(2), 0.96).astype("u2")))
    denoise_file("raw", "out", shared_noise=True, report="report.html", preset="fast")
    rows = rows_in("report.csv")
    assert [bool(row["least light kept of a spot"]) for row in rows] == [1, 1, 0, 0, 0, 1]
    assert ["saturated" in row["verdict"] for row in rows] == [0, 0, 0, 0, 0, 1]
    assert "1 needs attention" in Path("report.html").read_text("utf-8")


def test_sparse_counts_among_bright_wells_keep_their_light_and_their_row_says_why():
    sparse = np.random.default_rng(0).poisson(0.01, well(0).shape).astype(well(0).dtype)
    tifffile.imwrite("raw/B0.tif", sparse)
    with pytest.warns(UserWarning, match="B0.tif") as warned:
        denoise_file("raw", "out", shared_noise=True, report="out/report.html", preset="fast")
    result, told = tifffile.imread("out/B0.tif"), " ".join(str(each.message) for each in warned)
    assert result.sum() == pytest.approx(sparse.sum(), rel=0.05)
    assert ("is unchanged" in told) == same_bits(result, sparse)
    (row,) = (row for row in rows_in("out/report.csv") if row["image"] == "B0.tif")
    assert row["fits the model"] == "no"
    assert "got its own" in row["verdict"]


def test_an_image_is_measured_once_and_planned_twice_with_a_shared_model_and_a_report(monkeypatch):
    calls = Counter()
    for module, name in ((estimate, "_estimate"), (plan, "stages_for")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: calls.update([n]) or f(*a))
    denoise_file("raw", "out", shared_noise=True, report="out/report.html", preset="fast")
    assert calls == {"_estimate": 5, "stages_for": 10}


def test_the_series_of_one_file_share_a_model():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for k in range(3):
            file.write(well(k))
    denoise_file("a.ome.tif", "out", shared_noise=True, preset="fast")
    assert len(set(map(model_in, Path("out").iterdir()))) == 1


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_names_stay_text_and_a_failure_has_its_row():
    Path("odd").mkdir()
    channel = "<script>alert(1)</script>"
    metadata = {"axes": "CYX", "Channel": {"Name": [channel, "b"]}}
    tifffile.imwrite("odd/=1+1 & µ.ome.tif", [well(0), well(1)], metadata=metadata)
    Path("odd/cut.tif").write_bytes(b"II*\0")
    with pytest.raises(ExceptionGroup):
        denoise_file("odd", "out", report="r.html", preset="fast")
    page = Page("r.html")
    assert (channel in page.text, "script" in page.tags) == (True, False)
    assert [link[:14] for link in page.links] == ["data:image/png"] * 3 + ["data:image/svg"]
    first, second = rows_in("r.csv")
    assert (first["image"], second["verdict"]) == ("'=1+1 & µ.ome.tif", "failed")


def test_one_image_gets_a_page_and_no_table(capsys):
    assert main(["raw/A1.tif", "a.tif", "--report", "a.html", "--preset", "fast"]) == 0
    assert all(words in Page("a.html").text for words in ("A1.tif", "What is kept", "108959"))
    assert not Path("a.csv").exists()
    assert main(["raw/A1.tif", "b.tif", "--report", "a.html"]) == 2
    assert ("--overwrite" in capsys.readouterr().err, Path("b.tif").exists()) == (True, False)


def test_an_image_with_other_channels_gets_its_own_model():
    tifffile.imwrite("raw/two.tif", [well(0), well(1)], metadata={"axes": "CYX"})
    with pytest.warns(UserWarning, match="two.tif: It has 2 channel"):
        denoise_file("raw", "out", shared_noise=True, preset="fast")
    assert len(model_in("out/two.tif").sigma) == 2


@pytest.mark.parametrize("suffix", [".mrc", "ZARR", ".tif", ".ome.tif"])
def test_the_results_get_the_chosen_format(suffix):
    np.save("raw/A0.npy", well(4))
    assert main(["raw", "out", "--sigma", "0", "--suffix", suffix, "--quiet"]) == 0
    ending = f".{suffix.lower().lstrip('.')}"
    names = sorted(path.name for path in Path("out").iterdir())
    assert [re.sub("_2", "", name) for name in names] == [f"A{k}{ending}" for k in (0, *range(5))]
    assert same_bits(whole(opened(Path(f"out/A2{ending}"))).squeeze(), well(2))


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("out", {"suffix": ".jpg"}, "cannot be written"),
        ("a.zarr", {"suffix": ".mrc"}, "is one image"),
        ("out", {"shared_noise": True, "sigma": 3}, "rules out sigma"),
        ("out", {"shared_noise": True, "per_plane": True}, "rules out per_plane"),
        ("out", {"shared_noise": True, "noise": "speckle"}, "rules out noise"),
        ("out", {"report": "raw/A0.tif", "overwrite": True}, r"\.html"),
        ("out", {"report": "raw/r.html"}, "never written"),
        ("a.zarr", {"report": "a.zarr/r.html"}, "inside"),
    ],
)
def test_bad_options_are_refused_before_any_work(target, options, words):
    with pytest.raises(ValueError, match=words):
        denoise_file("raw", target, **options)
    assert [path.name for path in Path().iterdir()] == ["raw"]


def test_a_failed_test_loses_no_result(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("napari_mcnnfnm._assessment.report.run_trial", fail)
    denoise_file("raw", "out", report="r.html", preset="fast")
    assert [(row["verdict"], row["result"]) for row in rows_in("r.csv")][4] == (
        "not tested",
        "A4.tif",
    )
    assert Path("out/A4.tif").exists()

"""A camera's calibration with maps: given, measured in dark frames, and stored."""

import json
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from datasets import gain
from files import pixels, record_in
from images import blobs, rms, same_bits
from scans import Chip

from napari_mcnnfnm import NoiseModel, denoise
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._noise.model import VERSION
from napari_mcnnfnm._pipeline.record import RECORD_VERSION
from napari_mcnnfnm._tiling import lazy

SIZE = 64, 80
LIGHT = 1 + 6 * blobs(SIZE)
ONES = np.ones(SIZE)
TIME_LAPSE = {"along": 0, "keep_timing": True, "dtype": "float32"}
STORED = Path(__file__).parents[1] / "stored" / "noise-model-2-maps.json"


@pytest.fixture
def chip():
    return Chip(SIZE)


def model_of(chip):
    return NoiseModel.from_camera(chip.gain, chip.offset, chip.read_noise)


def frames(chip, count, light=LIGHT):
    return chip.record(np.broadcast_to(light, (count, *SIZE)))


def test_the_result_is_that_of_the_mean_chip(chip):
    noisy, truth = frames(chip, 100)
    result = denoise(noisy, model_of(chip), **TIME_LAPSE)
    plain = denoise(noisy, NoiseModel.from_camera(2.2, 100, 1), **TIME_LAPSE)
    assert gain(result, noisy, truth) > gain(plain, noisy, truth) + 8
    assert abs(np.mean(result - truth)) < 0.03 * 2.2  # This is 0.03 electrons.


def test_noisy_pixels_leave_no_specks_in_one_frame(chip):
    chip.read_noise[::7, ::9] = 6
    noisy, truth = chip.record(LIGHT)
    mapped, plain = (
        denoise(noisy, NoiseModel.from_camera(chip.gain, chip.offset, read), dtype="f4") - truth
        for read in (chip.read_noise, np.median(chip.read_noise))
    )
    assert rms(mapped[::7, ::9]) < 0.5 * rms(plain[::7, ::9])


def test_saturated_pixels_and_lost_frames_stay(chip):
    noisy = np.minimum(frames(chip, 4, 40 * LIGHT)[0], 500)
    noisy[2] = 0
    result = denoise(noisy, model_of(chip))
    assert not result[2].any()
    assert result.max() == 500
    assert np.all(result[:, LIGHT == 7][[0, 1, 3]] > 480)
    assert same_bits(denoise(noisy, model_of(chip), strength=0), noisy)


def test_each_channel_can_have_its_own_maps():
    chips = Chip(SIZE, 1), Chip(SIZE, 2)
    noisy, truth = np.array([chip.record(3000 * ONES) for chip in chips]).transpose(1, 2, 3, 0)
    model = NoiseModel.from_camera([chip.gain for chip in chips], [100, 100], 1)
    assert rms(denoise(noisy, model) - truth) < 30
    with pytest.raises(ValueError, match="is for 2 channel"):
        denoise(noisy[..., 0], model)


def test_dark_frames_are_nearly_as_good_as_the_true_maps(chip, monkeypatch):
    dark, (noisy, truth) = frames(chip, 1000, 0)[0], frames(chip, 60)
    model = NoiseModel.from_dark_frames(dark, chip.gain)
    measured, known = (denoise(noisy, each, **TIME_LAPSE) for each in (model, model_of(chip)))
    assert gain(measured, noisy, truth) > gain(known, noisy, truth) - 1
    monkeypatch.setattr("napari_mcnnfnm._tiling.planes._BATCH", 90_000)
    assert NoiseModel.from_dark_frames(da.from_array(dark, 70), chip.gain) == model


def test_few_dark_frames_print_no_pattern_into_an_even_chip(chip):
    chip.gain, chip.offset, chip.read_noise = 2 * ONES, 100 * ONES, ONES
    noisy, truth = frames(chip, 100)
    model = NoiseModel.from_dark_frames(frames(chip, 8, 0)[0], 2)
    measured, known = (denoise(noisy, each, **TIME_LAPSE) for each in (model, model_of(chip)))
    assert gain(measured, noisy, truth) > gain(known, noisy, truth) - 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: NoiseModel.from_camera(0 * ONES), "gain holds 0.*above 0"),
        (lambda: NoiseModel.from_camera(2, np.nan * ONES), "offset holds nan"),
        (lambda: NoiseModel.from_camera(2, 0, -ONES), "read_noise holds -1"),
        (lambda: NoiseModel.from_camera(ONES, ONES.T), "differ in shape"),
        (lambda: NoiseModel.from_camera([ONES] * 2, [1, 2, 3]), "differ in length"),
        (lambda: NoiseModel.from_camera(ONES[None, None]), "shape of one plane"),
        (lambda: denoise(ONES.T, NoiseModel.from_camera(ONES)), r"\(64, 80\).*\(80, 64\).*crop"),
        (lambda: NoiseModel.from_dark_frames(ONES, 2), "a stack of at least 2"),
        (lambda: NoiseModel.from_dark_frames([ONES], 2), "a stack of at least 2"),
        (lambda: NoiseModel.from_dark_frames([ONES, np.inf * ONES], 2), "NaN or infinite"),
        (lambda: NoiseModel.from_dark_frames([ONES] * 2, ONES.T), "The gain has the shape"),
        (lambda: NoiseModel.from_dark_frames([ONES] * 2, 0), "gain=0"),
    ],
)
def test_a_bad_calibration_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_model_is_one_file_and_never_changes(chip, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_mcnnfnm._noise.model._MOST_BYTES", 5000)
    model, noisy = model_of(chip), chip.record(LIGHT)[0]
    model.save(tmp_path / "a.json")
    chip.gain[0, :2] = chip.gain[0, 1::-1]
    assert NoiseModel.load(tmp_path / "a.json") == model != model_of(chip)
    assert pickle.loads(pickle.dumps(model)) == model
    assert same_bits(denoise(noisy, NoiseModel.load(tmp_path / "a.json")), denoise(noisy, model))
    for each in (model, NoiseModel.from_camera(2)):
        assert json.loads(each.to_json())["version"] == VERSION


def test_stored_maps_keep_opening():
    ramp = np.arange(12.0).reshape(3, 4)
    assert NoiseModel.load(STORED) == NoiseModel.from_camera(2 + ramp / 8, 100 - ramp, 1 + ramp / 4)


@pytest.mark.parametrize(
    "change", [{"name": "flat"}, {"shape": [1, 3, 5]}, {"shape": [2, 3, 2]}, {"float32": "?"}]
)
def test_damaged_maps_are_refused(change):
    stored = json.loads(STORED.read_text())
    stored["maps"][0] |= change
    with pytest.raises(ValueError, match="damaged"):
        NoiseModel.from_json(json.dumps(stored))


def test_blocks_have_the_same_bits(chip, monkeypatch):
    noisy, model = frames(chip, 2)[0], model_of(chip)
    whole = denoise(noisy, model, remove_stripes=True)
    monkeypatch.setattr(lazy, "_SIDE", 32)
    assert same_bits(denoise(da.from_array(noisy, 25), model, remove_stripes=True), whole)


def test_the_command_calibrates(chip, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noisy, dark = chip.record(LIGHT)[0], frames(chip, 50, 0)[0]
    for name, values in {"a": noisy, "dark": dark, "gain": chip.gain}.items():
        tifffile.imwrite(f"{name}.tif", values)
    for flags, model in {
        "--gain 2.2 --dark-frames dark.tif": NoiseModel.from_dark_frames(dark, 2.2),
        "--gain gain.tif --offset 100 --read-noise 1": NoiseModel.from_camera(chip.gain, 100, 1),
    }.items():
        assert main(["a.tif", "b.tif", "--overwrite", *flags.split()]) == 0
        assert same_bits(pixels(Path("b.tif")), denoise(noisy, model))
    record = record_in(Path("b.tif"))
    assert (record["record_version"], list(record["noise_maps"])) == (RECORD_VERSION, ["gain"])
    assert len(json.dumps(record)) < 2000
    for flags, words in {
        "--dark-frames dark.tif": "needs its gain",
        "--gain 2 --sigma 3": "Leave one out",
        "--gain 2 --offset 3 --dark-frames dark.tif": "Leave out either",
    }.items():
        assert main(["a.tif", "c.tif", *flags.split()]) == 2
        assert words in capsys.readouterr().err

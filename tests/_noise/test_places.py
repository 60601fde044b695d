"""Noise that varies from place to place is found and removed, and texture does not pass for it."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from datasets import best_blur, gain
from images import blobs, noise, rms, same_bits
from scans import flat_fielded
from scipy import ndimage
from skimage import data

from napari_mcnnfnm import NoiseModel, denoise, estimate_noise
from napari_mcnnfnm._base.advice import no_warnings
from napari_mcnnfnm._noise.parts import in_everyday_words
from napari_mcnnfnm._tiling import lazy

STORED = Path(__file__).parents[1] / "stored" / "noise-model-2.json"


def is_mapped(image):
    with no_warnings():
        return "varies from place to place" in str(estimate_noise(image))


def test_the_model_holds_the_rule_and_version_2_keeps_opening():
    noisy, truth = flat_fielded(0)
    model = NoiseModel.from_json(estimate_noise(noisy).to_json())
    assert same_bits(denoise(noisy, model), denoise(noisy))
    stored = NoiseModel.load(STORED)
    assert json.loads(stored.to_json()) == json.loads(STORED.read_text()) | {"version": 3}
    assert gain(denoise(noisy, stored), noisy, truth) > 12
    assert "varying from place to place" in in_everyday_words(stored._noise, ())[0]


@pytest.mark.parametrize("rule", [{"width": 1e6, "most": 9}, {"width": 3}, [3, 9]])
def test_a_damaged_rule_is_refused(rule):
    stored = json.loads(STORED.read_text())
    stored["channels"][0]["by_place"] = rule
    with pytest.raises(ValueError, match="damaged"):
        NoiseModel.from_json(json.dumps(stored))


def test_a_flat_fielded_frame_is_denoised_on_both_sides():
    noisy, truth = flat_fielded(0)
    result = denoise(noisy)
    assert (
        gain(result, noisy, truth)
        > gain(denoise(noisy, estimate_noise(noisy).sigma), noisy, truth) + 5
    )
    assert gain(result, noisy, truth) > best_blur(noisy, truth) - 1
    assert abs(np.mean(result - noisy)) < 0.002 * truth.mean()
    assert is_mapped(noisy)


def test_spots_in_the_quiet_part_keep_their_light():
    spots = np.zeros((200, 200))
    spots[20::40, 20:80:20] = 60
    spots = ndimage.gaussian_filter(spots, 1)
    result = denoise(spots + noise(spots.shape) * np.where(np.arange(200) < 100, 1, 6))
    assert np.vdot(result, spots) > 0.85 * np.vdot(spots, spots)
    assert rms(result[:, 115:]) < 1


@pytest.mark.parametrize("width", [0.5, 0.7, 1.0])
def test_a_fine_texture_in_part_of_the_field_is_no_noise(width):
    texture = ndimage.gaussian_filter(noise((200, 200), seed=1), width)
    truth = 8 * texture / texture.std() * (np.arange(200) > 100)
    assert not is_mapped(100 + truth + noise(truth.shape))


def test_a_white_grain_that_all_planes_show_is_no_noise():
    truth = noise((160, 160), 8, seed=1) * (np.arange(160) > 60)
    assert not is_mapped(100 + truth + noise((4, 160, 160)))


def test_gaps_stay_and_blocks_have_the_same_bits(monkeypatch):
    sigma = 1 + 5 * blobs((120, 900), size=25)
    noisy = 30 * blobs((120, 900), seed=1)[..., None] + noise((120, 900, 2)) * sigma[..., None]
    noisy[40:60, 280:330], noisy[::13, ::17, 0] = np.nan, np.nan
    whole = denoise(noisy)
    assert np.array_equal(np.isnan(whole), np.isnan(noisy))
    assert np.nanstd(whole - 30 * blobs((120, 900), seed=1)[..., None]) < 0.4 * rms(sigma)
    monkeypatch.setattr(lazy, "_SIDE", 200)
    assert same_bits(denoise(da.from_array(noisy, (120, 200, 2))).compute(), whole)


@pytest.mark.parametrize(
    ("picture", "width", "sigma"),
    [(data.rocket()[100:292, 50:242, 0], 0, 2.5), (data.grass()[:192, :192], 0.7, 5)],
    ids=["thin bars", "blades under blurred noise"],
)
def test_sharp_structure_in_part_of_the_field_is_no_noise(picture, width, sigma):
    for seed in range(4):
        grain = ndimage.gaussian_filter(noise(picture.shape, seed=seed), width)
        noisy = picture + sigma * grain / grain.std()
        with no_warnings():
            assert gain(denoise(noisy), noisy, picture) > -0.5

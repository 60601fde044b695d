"""Noise that varies from place to place is found and removed, and texture does not pass for it."""

import dask.array as da
import numpy as np
import pytest
from datasets import best_blur, gain
from images import blobs, noise, rms, same_bits
from scans import flat_fielded
from scipy import ndimage

from napari_mcnnfnm import denoise, estimate_noise
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._tiling import lazy


def is_mapped(image, tmp_path, capsys):
    np.save(tmp_path / "a.npy", image)
    assert main([str(tmp_path / "a.npy"), str(tmp_path / "b.npy"), "--preset", "fast"]) == 0
    return "varies from place to place" in capsys.readouterr().out


def test_a_flat_fielded_frame_is_denoised_on_both_sides(tmp_path, capsys):
    noisy, truth = flat_fielded(0)
    result = denoise(noisy)
    assert (
        gain(result, noisy, truth) > gain(denoise(noisy, estimate_noise(noisy)), noisy, truth) + 5
    )
    assert gain(result, noisy, truth) > best_blur(noisy, truth) - 1
    assert abs(np.mean(result - noisy)) < 0.002 * truth.mean()
    assert is_mapped(noisy, tmp_path, capsys)


def test_spots_in_the_quiet_part_keep_their_light():
    spots = np.zeros((200, 200))
    spots[20::40, 20:80:20] = 60
    spots = ndimage.gaussian_filter(spots, 1)
    result = denoise(spots + noise(spots.shape) * np.where(np.arange(200) < 100, 1, 6))
    assert np.vdot(result, spots) > 0.85 * np.vdot(spots, spots)
    assert rms(result[:, 115:]) < 1


@pytest.mark.parametrize("width", [0.5, 0.7, 1.0])
def test_a_fine_texture_in_part_of_the_field_is_no_noise(width, tmp_path, capsys):
    texture = ndimage.gaussian_filter(noise((200, 200), seed=1), width)
    truth = 8 * texture / texture.std() * (np.arange(200) > 100)
    assert not is_mapped(100 + truth + noise(truth.shape), tmp_path, capsys)


def test_a_white_grain_that_all_planes_show_is_no_noise(tmp_path, capsys):
    truth = noise((160, 160), 8, seed=1) * (np.arange(160) > 60)
    assert not is_mapped(100 + truth + noise((4, 160, 160)), tmp_path, capsys)


def test_gaps_stay_and_blocks_have_the_same_bits(monkeypatch):
    sigma = 1 + 5 * blobs((120, 900), size=25)
    noisy = 30 * blobs((120, 900), seed=1)[..., None] + noise((120, 900, 2)) * sigma[..., None]
    noisy[40:60, 280:330], noisy[::13, ::17, 0] = np.nan, np.nan
    whole = denoise(noisy)
    assert np.array_equal(np.isnan(whole), np.isnan(noisy))
    assert np.nanstd(whole - 30 * blobs((120, 900), seed=1)[..., None]) < 0.4 * rms(sigma)
    monkeypatch.setattr(lazy, "_SIDE", 200)
    assert same_bits(denoise(da.from_array(noisy, (120, 200, 2))).compute(), whole)

"""What a scientist relies on in the values."""

import numpy as np
import pytest
from images import CLOSED_FORMS, PRESETS, blobs, noise, noisy_photo, photo, psnr, rms

from napari_mcnnfnm import denoise


@pytest.mark.parametrize(
    ("preset", "least"), [("fast", 31.2), ("balanced", 31.4), ("best", 31.5), ("paper", 30.5)]
)
def test_quality_on_a_photograph(preset, least):
    assert psnr(denoise(noisy_photo(), 20, preset=preset), photo()) > least


@pytest.mark.parametrize("preset", ["balanced", "paper-real"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9), (1, -5000)])
@pytest.mark.parametrize("given", [True, False])
def test_units_do_not_matter(preset, scale, shift, given):
    noisy = noisy_photo(64, 64)
    plain = denoise(noisy, 20 if given else None, preset=preset)
    other = denoise(noisy * scale + shift, 20 * scale if given else None, preset=preset)
    assert rms((other - shift) / scale - plain) < 0.02 * 20


def test_an_offset_in_uint16_does_not_matter():
    noisy = (photo() / 4 + 50 + noise(photo().shape, 3)).round().astype(np.uint16)
    assert rms(denoise(noisy + 30_000, 3) - 30_000.0 - denoise(noisy, 3)) < 0.02 * 3


@pytest.mark.parametrize("preset", CLOSED_FORMS)
def test_spots_do_not_leak_into_a_flat_channel(preset):
    clean = np.zeros((128, 128, 2))
    clean[8::16, 8::16, 0] = clean[9::16, 8::16, 0] = 200
    result = denoise(clean + noise(clean.shape), 1, preset=preset)
    assert abs(result[..., 1][clean[..., 0] > 0].mean()) < 0.05
    assert result[..., 0][clean[..., 0] > 0].mean() == pytest.approx(200, abs=0.5)


def test_unrelated_channels_lose_nothing_together():
    clean = np.stack([100 * blobs((192, 192), seed, 3) for seed in range(3)], axis=-1)
    noisy = clean + noise(clean.shape, 15)
    apart = np.stack([denoise(noisy[..., c], 15) for c in range(3)], axis=-1)
    assert psnr(denoise(noisy, 15), clean) > psnr(apart, clean) - 0.1


def test_related_channels_gain_together():
    apart = np.stack([denoise(noisy_photo()[..., c], 20) for c in range(3)], axis=-1)
    assert psnr(denoise(noisy_photo(), 20), photo()) > psnr(apart, photo()) + 1.5


@pytest.mark.parametrize("preset", CLOSED_FORMS)
@pytest.mark.parametrize("colour", [(1,), (1, 1, 1), (1, 0, 0)])
@pytest.mark.parametrize("place", [np.s_[:, 20::40], np.s_[20::40]])
def test_very_bright_lines_spare_the_rest(preset, colour, place):
    clean = photo(128, 160)[..., : len(colour)] / 10
    lines = np.zeros(clean.shape, bool)
    lines[place] = True
    plain, lined = (
        denoise(clean + bright * lines * colour + noise(clean.shape), 1, preset=preset)
        for bright in (0, 2e4)
    )
    assert psnr(lined[~lines], clean[~lines]) > psnr(plain[~lines], clean[~lines]) - 1


@pytest.mark.parametrize("sigma", [20, None])
def test_one_outlier_harms_only_its_neighbourhood(sigma):
    noisy = noisy_photo(160, 160)
    plain = denoise(noisy, sigma)
    noisy[5, 5, 1] = 1e9
    result = denoise(noisy, sigma)
    assert result[5, 5, 1] == pytest.approx(1e9)
    assert psnr(result[16:], photo(160, 160)[16:]) > psnr(plain[16:], photo(160, 160)[16:]) - 0.1


@pytest.mark.parametrize("preset", PRESETS)
def test_a_flat_region_keeps_its_mean_up_to_the_border(preset):
    noisy = 1000 + noise((80, 80), 10)
    result = denoise(noisy, 10, preset=preset)
    assert result.mean() == pytest.approx(noisy.mean(), abs=0.15)
    for edge in (result[0], result[-1], result[:, 0], result[:, -1]):
        assert edge.mean() == pytest.approx(1000, abs=1.5)

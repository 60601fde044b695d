"""Spots, hot pixels, saturation and fill."""

import re

import numpy as np
import pytest
from images import CLOSED_FORMS, blobs, noise, rms, same_bits
from scipy import ndimage

from napari_mcnnfnm import denoise
from napari_mcnnfnm._cli import main

Y, X = np.indices((240, 240)) % 24 - 11.7


def counted(clean, seed=0):
    return np.random.default_rng(seed).poisson(clean).astype(float)


def spots(width, peak):
    return peak * 20**0.5 * np.exp(-(Y**2 + X**2) / 2 / width**2), np.hypot(Y, X) <= 3 * width


@pytest.mark.parametrize("along", [None, 0])
@pytest.mark.parametrize(("width", "peak", "error"), [(1, 5, 0.05), (2, 5, 0.05), (1, 3, 0.15)])
def test_spots_keep_their_light(width, peak, error, along):
    light, near = spots(width, peak)
    noisy = counted([20 + light] * 4)
    result = denoise(noisy, keep_spots=True, along=along)
    assert (result - 20)[:, near].sum() == pytest.approx((noisy - 20)[:, near].sum(), rel=error)


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
@pytest.mark.parametrize(("width", "peak"), [(1, 4), (1.3, 3), (2, 2), (3, 1.5)])
def test_what_is_seven_errors_clear_keeps_its_size_by_default(width, peak, sign):
    light, near = spots(width, sign * peak)
    noisy = 50 + light + noise(light.shape, 20**0.5)
    kept = (denoise(noisy) - 50)[near].sum() / (noisy - 50)[near].sum()
    assert kept == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("width", "depth"), [(1.1, 0), (1.5, 0), (2, 0), (1.5, 1)])
def test_a_lone_spot_of_ten_errors_keeps_its_light(width, depth):
    z, y, x = np.ogrid[-8 * depth : 8 * depth + 1, -32:32, -32:32]
    light = np.exp(-((y**2 + x**2) / width**2 + z**2) / 2)
    light *= 10 / np.linalg.norm(light)
    noisy = light + np.random.default_rng(0).standard_normal((12, *light.shape))
    options = {"along": 0, "keep_timing": False} if depth else {}
    results = [denoise(each, 1, **options) for each in noisy]
    assert np.sum(results * light) / np.sum(noisy * light) > 0.9


def test_spots_stay_in_their_stain_and_ratios_keep_their_step():
    ground, (light, near) = 40 + 60 * blobs((240, 240)), spots(2, 2.5)
    for weights in ([1, 0], [1, -1]):
        noisy = counted(ground[..., None] + 1.7 * light[..., None] * weights)
        shares = (denoise(noisy) - ground[..., None])[near].sum(axis=0) / (1.7 * light[near].sum())
        assert shares == pytest.approx(weights, abs=0.1)


def test_faint_spots_in_depth_keep_their_light():
    light, near = spots(1.2, 2.2)
    profile = np.exp(-((np.arange(14) - 6.4) ** 2) / 2 / 1.2**2)[:, None, None]
    noisy = counted(20 + profile * light)
    result = denoise(noisy, along=0, keep_timing=False)
    assert (result - 20)[4:10, near].sum() > 0.9 * (noisy - 20)[4:10, near].sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_bleached_spot_on_an_even_ground_keeps_its_dip(seed):
    disc, since = np.hypot(*np.mgrid[-32:32, -32:32]) <= 3, np.arange(-12, 48)[:, None, None]
    noisy = counted(6 - 3.5 * disc * (since >= 0) * 0.92 ** since.clip(0), seed)
    raw, found = (
        frames[:12, disc].mean() - frames[12:21, disc].mean()
        for frames in (noisy, denoise(noisy, along="auto"))
    )
    assert found == pytest.approx(raw, rel=0.15)


def test_no_spot_is_invented():
    assert (denoise(counted(np.full((1024, 1024), 20)), keep_spots=True) > 20 + 20**0.5).sum() <= 20


def test_a_spot_leaves_no_trace_in_another_stain():
    (light, near), scene = spots(1.3, 10), 20 + 60 * blobs((240, 240), size=2)
    noisy = counted(np.dstack([scene + light, scene]))
    assert abs((denoise(noisy, keep_spots=True) - noisy)[near, 1].sum()) < 0.03 * light.sum()


def test_hot_and_dead_pixels_go_and_are_counted(tmp_path, capsys):
    clean = 100 + 80 * blobs((240, 240), size=12)
    noisy = counted(clean)
    faulty = noisy.copy()
    faulty[5::30, 7::30] += 300
    faulty[20::60, 20::60] = 0
    with pytest.warns(UserWarning, match="remove_hot_pixels=True"):
        denoise(faulty)
    np.save(tmp_path / "a.npy", faulty)
    assert main([str(tmp_path / "a.npy"), str(tmp_path / "b.npy"), "--remove-hot-pixels"]) == 0
    assert re.search(r"replaced: 8[0-2]\.", capsys.readouterr().out)
    assert rms(np.load(tmp_path / "b.npy") - clean) < 1.03 * rms(denoise(noisy) - clean)


def test_real_spots_are_no_hot_pixels():
    noisy = counted(20 + spots(1, 10)[0])
    assert np.sum(denoise(noisy, remove_hot_pixels=True) - 20) > 0.98 * np.sum(denoise(noisy) - 20)


def test_replaced_hot_pixels_do_not_pass_for_fine_detail():
    clean = 50 + 350 * ndimage.gaussian_filter(noise((512, 512), seed=2), 12)
    noisy = counted(clean)
    faulty = noisy + 600 * (np.random.default_rng(1).random(clean.shape) < 0.001)
    result = denoise(faulty, remove_hot_pixels=True)
    assert rms(result - clean) < 1.05 * rms(denoise(noisy) - clean)


def test_a_pixel_that_is_a_little_off_in_every_plane():
    time_lapse = 100 + noise((16, 64, 64), 5)
    time_lapse[:, 30, 30] += 17
    assert denoise(time_lapse, 5, remove_hot_pixels=True, along=0)[:, 30, 30].mean() < 102


@pytest.mark.parametrize("preset", CLOSED_FORMS)
@pytest.mark.parametrize("ceiling", [255, 4095, 1000])
def test_saturation_stays(ceiling, preset):
    clean = ceiling * (0.3 + 0.9 * blobs((200, 200)))
    noisy = np.minimum(clean + noise(clean.shape, ceiling / 30), ceiling).astype("u2")
    result = denoise(noisy, preset=preset)
    assert result.max() == ceiling
    assert (result[ndimage.binary_erosion(noisy == ceiling, np.ones((3, 3)))] == ceiling).all()


@pytest.mark.parametrize("preset", CLOSED_FORMS)
@pytest.mark.parametrize("value", [0, 100])
def test_fill_stays_and_takes_no_light(value, preset):
    noisy, inside = counted(np.full((200, 200), 300)), blobs((200, 200), size=10) > 0
    noisy[~inside] = value
    result, rim = denoise(noisy, preset=preset), inside & ~ndimage.binary_erosion(inside)
    assert same_bits(result[~inside], noisy[~inside])
    assert result[rim].mean() == pytest.approx(300, abs=1.5)

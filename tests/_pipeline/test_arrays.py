"""Every ordinary array works."""

import dask.array as da
import numpy as np
import pytest
import xarray
from images import PRESETS, blobs, bytes_photo, noise, noisy_photo, photo, psnr, rms, same_bits

from napari_mcnnfnm import denoise

BOTH_KINDS = ("balanced", "paper")


@pytest.mark.parametrize("preset", BOTH_KINDS)
@pytest.mark.parametrize("value", [0, 7.3])
def test_a_constant_image_is_unchanged(preset, value):
    image = np.full((40, 40, 3), value)
    assert same_bits(denoise(image, 5, preset=preset), image)
    with pytest.warns(UserWarning, match="No noise was found"):
        assert same_bits(denoise(image, preset=preset), image)


@pytest.mark.parametrize("preset", BOTH_KINDS)
@pytest.mark.parametrize("sigma", [None, 20, (20, 0, 20)])
def test_a_dead_channel_is_unchanged_and_the_others_denoised(preset, sigma):
    noisy = noisy_photo(64, 64)
    noisy[..., 1] = 0.1
    result = denoise(noisy, sigma, preset=preset)
    assert same_bits(result[..., 1], noisy[..., 1])
    assert rms((result - photo(64, 64))[..., ::2]) < 9


@pytest.mark.parametrize("preset", BOTH_KINDS)
def test_sigma_or_strength_of_zero_changes_nothing(preset):
    noisy = noisy_photo(40, 40)
    for result in (denoise(noisy, 0, preset=preset), denoise(noisy, strength=0, preset=preset)):
        assert same_bits(result, noisy)
        assert not np.shares_memory(result, noisy)
    result = denoise(noisy, (20, 0, 20), preset=preset)
    assert same_bits(result[..., 1], noisy[..., 1])
    assert rms((result - photo(40, 40))[..., ::2]) < 10


@pytest.mark.parametrize("value", [0, 255])
@pytest.mark.parametrize("side", [400, 1500])
def test_padding_and_saturation_spare_the_rest(value, side):
    noisy, clean = bytes_photo(160, 160), photo(160, 160)
    padded = np.full((side, side, 3), value, np.uint8)
    padded[123:283, 201:361] = noisy
    result = denoise(padded, preset="fast")
    assert psnr(result[123:283, 201:361], clean) > psnr(denoise(noisy, preset="fast"), clean) - 0.2
    assert psnr(result[123:283, 201:361], clean) > psnr(noisy, clean) + 8
    assert (result[:110] == value).all()


@pytest.mark.parametrize("preset", BOTH_KINDS)
@pytest.mark.parametrize("sigma", [20, None])
def test_nan_and_infinity_stay_and_their_neighbours_are_denoised(preset, sigma):
    noisy = noisy_photo()
    intact = denoise(noisy, sigma, preset=preset)
    noisy[20:50, 30:60], noisy[70, 10::9, 0], noisy[80, 10::9, 2] = np.nan, np.inf, -np.inf
    result, good = denoise(noisy, sigma, preset=preset), np.isfinite(noisy)
    assert same_bits(result[~good], noisy[~good])
    assert np.isfinite(result[good]).all()
    near = np.s_[18:52, 28:62]
    with_holes, without = (rms((each - photo())[near][good[near]]) for each in (result, intact))
    assert with_holes < 1.15 * without < 12


@pytest.mark.parametrize("lazy", [False, True])
def test_masked_values_stay_and_do_not_spread(lazy):
    image, mask = bytes_photo(), np.zeros(photo().shape, bool)
    mask[10:30, 40:50] = True
    inputs = [
        np.ma.MaskedArray(np.where(mask, np.uint8(hidden), image), mask) for hidden in (0, 200)
    ]
    first, second = (
        denoise(da.from_array(each, 40, asarray=False)).compute() if lazy else denoise(each)
        for each in inputs
    )
    assert np.array_equal(first.mask, mask)
    assert (second.data[mask] == 200).all()
    assert same_bits(first.compressed(), second.compressed())
    assert rms((first - photo()).compressed()) < 7


@pytest.mark.parametrize("dtype", [order + code for order in "<>" for code in "bBhHiIqQefdg"])
def test_every_dtype_is_kept_and_rounded(dtype):
    image = (bytes_photo(32, 32) // 2).astype(dtype)
    result, exact = (
        denoise(image, 10, preset="fast"),
        denoise(image.astype(float), 10, preset="fast"),
    )
    assert result.dtype == image.dtype
    assert rms(exact - photo(32, 32) / 2) < 4
    assert np.abs(result - np.maximum(exact, 0 if image.dtype.kind == "u" else -99)).max() <= 0.5


def test_integers_are_clipped_and_floats_are_not():
    exact = denoise(noisy_photo() * 3 - 200, 60)
    assert exact.min() < 0 < 255 < exact.max()
    assert rms(exact - (photo() * 3 - 200)) < 24
    assert same_bits(
        denoise(noisy_photo() * 3 - 200, 60, dtype="uint8"),
        np.clip(exact.round(), 0, 255).astype("u1"),
    )


@pytest.mark.parametrize("dtype", ["int64", "uint64"])
def test_the_largest_integers_neither_wrap_nor_lose_bits(dtype):
    image = np.iinfo(dtype).max - np.arange(900, dtype=dtype).reshape(30, 30) % 7
    assert same_bits(denoise(image, 0), image)
    assert (np.iinfo(dtype).max - denoise(image, 2)).max() < 12
    # Near the limit, float64 cannot tell steps of 1 apart, so this noise is coarser.
    rough = np.iinfo(dtype).max - (np.abs(noise((30, 30))) * 2**40).astype(dtype)
    assert np.ptp(denoise(rough, 0.6 * 2**40)) < np.ptp(rough) / 2


def test_any_container_gives_the_same_bits(tmp_path):
    image = noisy_photo(40, 48)
    expected, frozen = denoise(image), image.copy()
    frozen.flags.writeable = False
    np.save(tmp_path / "image.npy", image)
    backwards = np.ascontiguousarray(image[::-1, ::-1])[::-1, ::-1]
    mapped = np.load(tmp_path / "image.npy", mmap_mode="r")
    for other in (
        frozen,
        np.asfortranarray(image),
        backwards,
        mapped,
        xarray.DataArray(image),
        image.tolist(),
    ):
        assert same_bits(denoise(other), expected)
    assert same_bits(image, noisy_photo(40, 48))
    assert rms(expected - photo(40, 48)) < 8


def test_alpha_is_passed_through():
    rgba = np.dstack([bytes_photo(), np.full(photo().shape[:2], 200, np.uint8)])
    assert same_bits(
        denoise(rgba, (20, 20, 20)), np.dstack([denoise(bytes_photo(), 20), rgba[..., 3]])
    )
    rgba[..., 3] = rgba[::-1, :, 0]
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        assert same_bits(denoise(rgba)[..., 3], rgba[..., 3])
    assert rms(denoise(rgba, channel_axis=-1)[..., 3] - photo()[::-1, :, 0]) < 10


@pytest.mark.parametrize("channels", [1, 2, 5, 40])
def test_channels_on_any_axis(channels):
    clean = 100 * blobs((40, 44))[..., None] * np.linspace(1, 2, channels)
    noisy = clean + noise(clean.shape, 10)
    expected = denoise(noisy, channel_axis=-1)
    assert rms(expected - clean) < 4
    for axis in (0, 1):
        assert same_bits(
            np.moveaxis(denoise(np.moveaxis(noisy, -1, axis), channel_axis=axis), axis, -1),
            expected,
        )


def test_axes_of_length_one_change_nothing():
    grey = noisy_photo()[..., 0]
    assert same_bits(denoise(grey[None, None, ..., None])[0, 0, ..., 0], denoise(grey))
    assert rms(denoise(grey) - photo()[..., 0]) < 9


def test_a_warning_about_the_noise_names_the_users_line():
    with pytest.warns(UserWarning, match="No noise was found") as caught:
        denoise(np.ones((40, 40)))
    assert caught[0].filename == __file__


def test_three_planes_warn_and_are_denoised_apart():
    planes = np.moveaxis(noisy_photo(40, 40), -1, 0)
    with pytest.warns(UserWarning, match="channel_axis=0") as caught:
        result = denoise(planes, 20)
    assert caught[0].filename == __file__
    assert same_bits(result, denoise(planes, 20, channel_axis=None))
    assert rms(result - np.moveaxis(photo(40, 40), -1, 0)) < 10


@pytest.mark.filterwarnings("ignore:.*so the image is unchanged")
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 700), (5, 4, 3), (9, 9), (13, 31, 2), (17, 8)])
def test_tiny_and_odd_shapes(preset, shape):
    for sigma in (None, 5):
        result = denoise(50 + noise(shape, 5), sigma, preset=preset, tile_size=4000)
        assert result.shape == shape
        assert np.abs(result - 50).max() < 25
    if result.size > 1:
        assert rms(result - 50) < 0.85 * rms(noise(shape, 5))


def test_few_counts_are_not_rounded_unless_that_is_asked_for():
    counts = np.random.default_rng(0).poisson(1.4, (96, 96)).astype(np.uint8)
    result = denoise(counts)
    assert (result.dtype, denoise(counts, dtype=counts.dtype).dtype) == (np.float32, np.uint8)
    assert denoise(counts + np.uint8(60) + counts[::-1] * np.uint8(9)).dtype == np.uint8
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert result.std() < 0.3

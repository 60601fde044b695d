"""Offsets of whole rows and columns go, and a specimen's own lines stay."""

import dask.array as da
import numpy as np
import pytest
from files import pixels, record_in
from images import blobs, noise, rms, same_bits

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._base.advice import warnings_to
from napari_mcnnfnm._cli import main

SHAPE = (144, 160)
CLEAN = 100 + 40 * blobs(SHAPE)
NOISY = CLEAN + noise(SHAPE, 4)
ROWS, COLUMNS = noise((SHAPE[0], 1), 5, 1), noise((1, SHAPE[1]), 5, 2)
ALTERNATE = 3.0 * (-1) ** np.arange(SHAPE[0])[:, None]
Y, X = np.indices(SHAPE)


def only_destriped(image, **options):
    return denoise(image, 0, remove_stripes=True, **options)


@pytest.mark.parametrize("stripes", [ROWS, COLUMNS, ROWS + COLUMNS, ALTERNATE])
def test_stripes_are_warned_of_and_go_and_the_mean_stays(stripes):
    with pytest.warns(UserWarning, match="remove_stripes=True"):
        denoise(NOISY + stripes)
    result = denoise(NOISY + stripes, remove_stripes=True)
    assert np.std(result - CLEAN) < 0.4 * np.std(stripes) + 0.3
    assert only_destriped(NOISY + stripes).mean() == pytest.approx((NOISY + stripes).mean())


@pytest.mark.parametrize(
    "own",
    [
        0,
        20 * ((abs(Y - 70) < 2) & (X < 120)),
        30 * (Y > 70),
        10 * np.sin(1.1 * Y + 0.08 * X),
        10 * np.sin(1.1 * Y) * (X < 110),
    ],
    ids=["nothing", "fibre", "edge", "tilted grating", "part of the field"],
)
def test_a_specimens_lines_are_no_stripes(own):
    assert same_bits(only_destriped(NOISY + own), NOISY + own)


@pytest.mark.parametrize("own", [20 * ((abs(Y - 70) < 2) & (X < 70)), 40 * (Y > 70)])
def test_they_also_stay_among_stripes(own):
    kept = only_destriped(NOISY + ROWS + own) - only_destriped(NOISY + ROWS)
    assert np.abs(kept - own).max() < 0.15 * own.max()


def test_each_channel_has_its_own():
    image = np.dstack([NOISY + ROWS, NOISY, NOISY + COLUMNS, np.full(SHAPE, 255)])
    result = only_destriped(image)
    assert same_bits(result[..., 1::2], image[..., 1::2])
    assert np.std(result[..., ::2] - NOISY[..., None], axis=(0, 1)).max() < 1.7


def test_gaps_fill_and_saturation_stay():
    image = np.minimum(NOISY + ROWS + 100 * (np.hypot(Y - 40, X - 40) < 20), 170)
    image[100:130, :50], image[60, 80:90] = 0, np.nan
    masked = np.ma.masked_where((Y > 100) & (X > 140), image)
    result, stays = only_destriped(masked), (image == 170) | ~(image > 0) | masked.mask
    assert same_bits(result.data[stays], image[stays])
    assert np.std((result.data - NOISY)[~stays]) < 1.6


def test_a_mosaics_colours_stay():
    cell = np.tile([[60, 0], [0, -50]], (72, 80))
    assert np.std(only_destriped(NOISY + cell + ROWS) - NOISY - cell) < 2


def time_lapse(changes, frames=32):
    shape = (frames, 64, 72)
    return CLEAN[:64, :72] + noise(shape, 4) + noise((frames if changes else 1, 64, 1), 5, 1)


@pytest.mark.parametrize("changes", [False, True])
def test_a_time_lapse_does_not_flicker(changes):
    result = denoise(time_lapse(changes), along=0, remove_stripes=True)
    changes_ = result - result.mean(axis=0)
    assert rms(changes_ - changes_.mean(axis=(1, 2), keepdims=True)) < 0.8  # each keeps its mean
    assert np.std(result - CLEAN[:64, :72]) < (1.2 if changes else 2.5)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((70, 40, 48), {"along": 0, "keep_timing": True}),
        ((3, 40, 48), {"per_plane": True, "channel_axis": None, "remove_hot_pixels": True}),
        ((10, 4, 40, 48), {"along": (0, 1)}),
        ((40, 1100), {}),
    ],
)
@pytest.mark.slow
def test_the_same_bits_however_it_is_cut(tmp_path, shape, options):
    image = 100 + 40 * blobs(shape[-2:]) + noise(shape, 4) + noise((*shape[:-1], 1), 5, 1)
    image = (image + noise(shape[-1], 3, 2)).astype("u2")
    options |= {"remove_stripes": True, "preset": "fast"}
    expected = denoise(image, workers=1, **options)
    assert same_bits(denoise(image, tile_size=24, workers=2, **options), expected)
    assert same_bits(denoise(da.from_array(image, 33), **options), expected)
    np.save(tmp_path / "a.npy", image)
    stored = denoise_file(tmp_path / "a.npy", tmp_path / "b.zarr", **options)
    assert same_bits(pixels(stored).reshape(shape), expected)


def test_the_command_and_the_record(tmp_path):
    np.save(tmp_path / "a.npy", NOISY + ROWS)
    assert main([str(tmp_path / "a.npy"), str(tmp_path / "b.tif"), "--remove-stripes"]) == 0
    assert record_in(tmp_path / "b.tif")["remove_stripes"] is True
    assert same_bits(pixels(tmp_path / "b.tif"), denoise(NOISY + ROWS, remove_stripes=True))


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (5, 5), (13, 17)])
def test_tiny_images_and_no_strength_are_unchanged(shape):
    assert same_bits(only_destriped(noise(shape)), noise(shape))
    assert same_bits(denoise(NOISY + ROWS, strength=0, remove_stripes=True), NOISY + ROWS)


@pytest.mark.parametrize("pitch", [12, 3, 4, 5, 7.3, 16, 17.7, 40])
def test_a_regular_pattern_is_no_stripes(pitch):
    y, x = Y % pitch / pitch, X % pitch / pitch
    wells, spots = (y < 0.6) & (x < 0.6), np.exp(-12 * ((y - 0.5) ** 2 + (x - 0.5) ** 2))
    for pattern in (wells, ~wells, spots, y < 0.5, x < 0.3):
        image = np.random.default_rng(0).poisson(50 + 80 * pattern).astype("f4")
        assert same_bits(only_destriped(image), image)
        with warnings_to((told := []).append):
            denoise(image, preset="fast")
        assert "remove_stripes" not in " ".join(told)

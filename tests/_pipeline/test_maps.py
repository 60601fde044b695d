"""Maps of the noise that a user gives, and measured ones in time-lapses and spectra."""

import hashlib

import dask.array as da
import numpy as np
import pytest
import recordings
import tifffile
import zarr
from datasets import gain
from files import pixels, record_in
from images import blobs, noise, rms, same_bits
from scans import in_a_coil
from scipy import ndimage

from napari_mcnnfnm import denoise, denoise_file, estimate_noise
from napari_mcnnfnm._base.advice import no_warnings
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._pipeline.stages.maps import uneven_noise as pooled
from napari_mcnnfnm._tiling import blocks, lazy

TRUTH = 100 + 60 * blobs((96, 112))
COLUMNS = np.broadcast_to(np.arange(112), TRUTH.shape)
TIME_LAPSE = {"along": 0, "keep_timing": True}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "CHUNK", 64)
    monkeypatch.setattr(blocks, "_LARGEST_SIDE", 64)
    monkeypatch.setattr(lazy, "_SIDE", 64)


@pytest.mark.parametrize(
    "sigma",
    [
        in_a_coil(TRUTH)[1],
        np.where(COLUMNS < 56, 2.0, 20),
        np.where(COLUMNS % 16, 5.0, 40),
        8 * np.exp(noise(TRUTH.shape, 0.7, seed=1)),
    ],
    ids=["smooth", "step", "columns", "single pixels"],
)
def test_a_map_beats_any_one_sigma(sigma):
    noisy = TRUTH + sigma * noise(TRUTH.shape)
    result = denoise(noisy, sigma)
    others = (denoise(noisy, level) for level in (np.median(sigma), rms(sigma)))
    assert gain(result, noisy, TRUTH) > 1 + max(gain(other, noisy, TRUTH) for other in others)
    assert abs(np.mean(result - TRUTH)) < 0.03 * rms(sigma)


def test_a_flat_map_is_a_number():
    noisy = TRUTH + noise(TRUTH.shape, 9)
    assert rms(denoise(noisy, np.full(TRUTH.shape, 9)) - denoise(noisy, 9)) < 0.01


def test_what_is_no_noise_stays():
    sigma = np.where(COLUMNS < 30, 0, 9.0)
    sigma[50, 70] = 0
    noisy = np.minimum(TRUTH + sigma * noise(TRUTH.shape), 140).round()
    noisy[:20, 80:], noisy[70:, 90:] = 0, np.nan
    result = denoise(noisy, sigma)
    stays = (sigma == 0) | ~(noisy > 0)
    assert np.array_equal(result[stays], noisy[stays], equal_nan=True)
    assert np.nanmax(result) == 140
    assert rms((result - TRUTH)[~stays & (TRUTH < 120)]) < 3
    masked = denoise(np.ma.masked_invalid(noisy), np.ma.masked_equal(sigma, 0))
    assert np.array_equal(masked.filled(np.nan), result, equal_nan=True)
    assert same_bits(denoise(noisy, sigma, strength=0), noisy)


def test_an_event_in_a_noisy_pixel_stays():
    sigma = np.ones(TRUTH.shape)
    sigma[40, 40] = 5
    noisy = 100 + sigma * noise(TRUTH.shape)
    noisy[40, 40] = 300
    assert denoise(noisy, sigma)[40, 40] > 275


@pytest.mark.parametrize("axes", ["yx", "yxc", "zyx", "zyxc", "1yx1"])
def test_a_map_is_repeated_along_the_axes_that_it_lacks(axes):
    shape = dict(zip("zyxc1", (2, 40, 48, 3, 1), strict=True))
    sigma = 1 + 9 * np.random.default_rng(0).random([shape[axis] for axis in axes])
    whole = sigma.reshape([shape[axis] if axis in axes else 1 for axis in "zyxc"])
    noisy = 100 + whole * noise((2, 40, 48, 3))
    assert same_bits(denoise(noisy, sigma), denoise(noisy, whole * np.ones(noisy.shape)))


@pytest.mark.parametrize(
    ("sigma", "error", "words"),
    [
        (np.ones((112, 96)), ValueError, r"shape \(112, 96\).*one plane, \(96, 112\)"),
        (np.ones((2, 96, 112)), ValueError, "shape"),
        (np.ones((0, 112)), ValueError, "empty"),
        (np.where(COLUMNS == 5, -1, 1), ValueError, "holds -1.*0 or more"),
        (da.from_array(np.where(COLUMNS == 5, -np.inf, 1), 50), ValueError, "holds -inf"),
        (COLUMNS > 5, TypeError, "bool"),
    ],
)
def test_a_bad_map_is_refused(sigma, error, words):
    with pytest.raises(error, match=words):
        denoise(TRUTH, sigma)


def test_the_paper_takes_no_map():
    with pytest.raises(ValueError, match="no NoiseModel or map"):
        denoise(TRUTH, TRUTH, preset="paper")


@pytest.mark.parametrize("options", [{}, TIME_LAPSE, {"along": 0, "keep_timing": False}], ids=str)
def test_a_map_gives_the_same_bits_on_every_path(tmp_path, request, options):
    sigma = in_a_coil(TRUTH)[1] * np.linspace(1, 2, 6)[:, None, None]
    noisy = (TRUTH + sigma * noise(sigma.shape)).astype("u2")
    expected = denoise(noisy, sigma, preset="fast", **options)
    assert gain(expected, noisy, TRUTH) > 10
    request.getfixturevalue("small_blocks")
    options = options | {"preset": "fast"}
    stored = zarr.create_array(tmp_path / "map.zarr", data=sigma, chunks=(2, 50, 50))
    for image, given in (
        (noisy, da.from_array(sigma, 40)),
        (da.from_array(noisy, 50), sigma),
        (da.from_array(noisy, 50), da.from_array(sigma, 30)),
        (zarr.array(noisy), stored),
    ):
        assert same_bits(denoise(image, given, **options), expected)
    np.save(tmp_path / "a.npy", noisy)
    target = denoise_file(
        tmp_path / "a.npy", tmp_path / "b.zarr", sigma=stored, workers=1, **options
    )
    assert same_bits(pixels(target), expected)
    checksum = hashlib.sha256(sigma.tobytes()).hexdigest()
    assert record_in(target)["noise_maps"] == {"sigma": {"shape": [6, 96, 112], "sha256": checksum}}


def test_lazy_results_of_two_maps_are_not_confused():
    noisy = da.from_array(TRUTH + noise(TRUTH.shape, 5))
    sigma = np.where(COLUMNS < 56, 5.0, 1)
    left, right = da.compute(denoise(noisy, sigma), denoise(noisy, sigma[:, ::-1]))
    assert rms((left - TRUTH)[:, :50]) < 0.5 * rms((right - TRUTH)[:, :50])


def test_the_command_takes_a_map_and_never_replaces_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    noisy, sigma = in_a_coil(TRUTH)
    np.save("a.npy", noisy)
    tifffile.imwrite("map.tif", sigma)
    assert main(["a.npy", "b.npy", "--sigma", "map.tif"]) == 0
    assert "follows a map" in capsys.readouterr().out
    assert same_bits(np.load("b.npy"), denoise(noisy, sigma))
    assert main(["a.npy", "map.tif", "--sigma", "map.tif", "--overwrite"]) == 2
    assert same_bits(tifffile.imread("map.tif"), sigma)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: recordings.neurons(60, 64, 30).clean, TIME_LAPSE),
        (lambda: recordings.spectra(24, 40, 96).clean, {"channel_axis": 0}),
        (lambda: np.array([np.tile(TRUTH, (2, 2))] * 2), {"per_plane": True}),
    ],
    ids=["time-lapse", "spectra", "per plane"],
)
def test_a_measured_map_is_nearly_as_good_as_the_true_one(make, options):
    truth = make()
    noisy, sigma = in_a_coil(truth)
    known = denoise(noisy, sigma, **options | {"per_plane": False})
    assert gain(denoise(noisy, **options), noisy, truth) > gain(known, noisy, truth) - 1.5


def test_a_measured_map_in_a_time_lapse_has_the_same_bits_in_blocks(monkeypatch, small_blocks):
    noisy = in_a_coil(np.broadcast_to(TRUTH, (8, *TRUTH.shape)))[0]
    noisy[3], noisy[:, :20, :20] = noisy[2], np.nan
    assert "varies from place to place" in str(estimate_noise(noisy))
    whole = denoise(noisy, **TIME_LAPSE)
    assert np.array_equal(np.isnan(whole), np.isnan(noisy))
    monkeypatch.setattr(pooled, "_SQUARE", 40)
    assert same_bits(denoise(da.from_array(noisy, 50), **TIME_LAPSE), whole)


def test_correlated_noise_has_a_map_too():
    truth = 100 + 60 * blobs((200, 200))
    grain = ndimage.gaussian_filter(noise(truth.shape), 0.45)
    noisy = truth + in_a_coil(truth)[1] * grain / grain.std()
    with no_warnings():
        model = estimate_noise(noisy, noise="correlated")
    assert "varies from place to place; correlated" in str(model)
    assert gain(denoise(noisy, model), noisy, truth) > 9

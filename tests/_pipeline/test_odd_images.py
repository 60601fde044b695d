"""Ordinary inputs on which one call is right, or says that it is not."""

import numpy as np
import pytest
import tifffile
import zarr
from files import record_in
from images import blobs, noise, photo, rms, same_bits, shared_noise
from scipy import ndimage, signal

from napari_mcnnfnm import NoiseModel, denoise, denoise_file
from napari_mcnnfnm._base.advice import warnings_to

CLEAN = 20 + 60 * blobs((160, 160))


def told(call, *arguments, **options):
    words = []
    with warnings_to(words.append):
        return call(*arguments, **options), " ".join(words)


def gain(result, noisy, clean):
    return 20 * np.log10(rms(noisy - clean) / rms(result - clean))


def test_slices_on_the_last_axis():
    clean = np.dstack([50 + 900 * blobs((64, 72), seed, 2) for seed in range(12)])
    noisy = np.random.default_rng(0).poisson(clean).astype("f4")
    result, words = told(denoise, noisy)
    assert "channel_axis" in words
    assert same_bits(result, told(denoise, noisy, channel_axis=-1)[0])
    assert gain(result, noisy, clean) > 1


def test_a_stack_that_is_only_narrow():
    clean = np.array([50 + 200 * blobs((72, 12), seed, 3) for seed in range(64)])
    noisy = clean + noise(clean.shape, 10)
    assert same_bits(denoise(noisy), denoise(noisy, channel_axis=None))
    assert gain(denoise(noisy), noisy, clean) > 3


@pytest.mark.parametrize(("photons", "step"), [(0.05, 1), (0.2, 8)])
def test_a_result_is_not_rounded_if_that_would_lose_light(photons, step):
    counts = step * np.random.default_rng(0).poisson(photons * CLEAN / 40).astype("u2")
    model = NoiseModel.from_camera(step)
    result = denoise(counts, model)
    assert result.sum() == pytest.approx(counts.sum(), 0.02)
    assert gain(result, counts, step * photons * CLEAN / 40) > 6


def test_also_in_one_bleached_frame():
    light = np.array([CLEAN, CLEAN, CLEAN, CLEAN / 200])
    assert told(denoise, np.random.default_rng(0).poisson(light).astype("u2"))[0].dtype == "f4"


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("tail", [0.6, 0.8])
def test_a_trail_before_read_noise(axis, tail):
    noisy = CLEAN + signal.lfilter([1], [1, -tail], noise(CLEAN.shape, 5), axis)
    noisy += noise(CLEAN.shape, 2, 1)
    results = denoise(noisy), denoise(noisy, noise="correlated")
    own, forced = (gain(each, noisy, CLEAN) for each in results)
    assert own > max(forced - 1.5, 6)


@pytest.mark.parametrize("blur", [0.55, 0.6, 0.65, 0.8])
def test_blurred_noise_goes_or_is_warned_of(blur):
    noisy = CLEAN + 20 * ndimage.gaussian_filter(noise(CLEAN.shape), blur)
    result, words = told(denoise, noisy)
    assert "noise=" in words or gain(result, noisy, CLEAN) > 6


@pytest.fixture
def doubtful_stack():
    """The second plane shows nothing but a smooth grain, which may as well be a texture."""
    return np.array([CLEAN + noise(CLEAN.shape, 8), 50 + shared_noise(CLEAN.shape, 8, 1)])


def test_one_planes_doubt_is_told(doubtful_stack):
    assert 'noise="correlated"' in told(denoise, doubtful_stack, per_plane=True)[1]


def test_a_folders_doubt_names_its_image(tmp_path, doubtful_stack):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "plain.npy", doubtful_stack[0])
    np.save(tmp_path / "in" / "grainy.npy", doubtful_stack)
    words = told(denoise_file, tmp_path / "in", tmp_path / "out", per_plane=True)[1]
    assert ("grainy.npy: The fine grain" in words, "plain" in words) == (True, False)


@pytest.mark.parametrize("blur", [0, 0.8])
@pytest.mark.parametrize("unit", [1, 1e-30])
def test_speckle_is_offered_and_removed_with_its_mean_kept(blur, unit):
    clean = unit * (5 + 100 * blobs((192, 192), size=12))
    field = ndimage.gaussian_filter(noise((2, 192, 192)), (0, blur, blur))
    grain = np.hypot(*field)
    noisy = clean * grain / grain.mean()
    assert 'noise="speckle"' in told(denoise, noisy)[1]
    result = denoise(noisy, noise="speckle")
    assert gain(result, noisy, clean) > 6
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005, abs=0)


@pytest.mark.parametrize(("gain_", "offset"), [(1, 100), (20, 100), (4, 400)])
def test_photons_over_an_offset_are_no_speckle(gain_, offset):
    noisy = offset + gain_ * np.random.default_rng(0).poisson(3 + 5 * (CLEAN - 20)).astype(float)
    result, words = told(denoise, noisy)
    assert words == ""
    assert gain(result, noisy, offset + gain_ * (3 + 5 * (CLEAN - 20))) > 6


def test_constant_squares_of_many_values_stay():
    noisy, filled = CLEAN + noise(CLEAN.shape, 8), np.zeros(CLEAN.shape, bool)
    for k in range(6):
        square = np.s_[10 + 24 * k : 26 + 24 * k, 30:46]
        noisy[square], filled[square] = 15 * k + 5, True
    result = denoise(noisy)
    assert same_bits(result[filled], noisy[filled])
    assert gain(result[~filled], noisy[~filled], CLEAN[~filled]) > 12


def test_hot_pixels_among_spots_are_warned_of_and_spots_are_not():
    random = np.random.default_rng(0)
    spots = ndimage.gaussian_filter(400.0 * (random.random((256, 256)) < 0.002), 1.3)
    noisy = random.poisson(20 + spots).astype("f4")
    assert told(denoise, noisy)[1] == ""
    noisy[*random.integers(0, 256, (2, 60))] += random.uniform(60, 1600, 60)
    assert "remove_hot_pixels" in told(denoise, noisy)[1]


def test_specks_in_all_colours_are_no_hot_pixels():
    noisy = photo() + noise((96, 112, 3), 2)
    noisy[5::12, 5::12] += 120
    assert "remove_hot_pixels" not in told(denoise, noisy)[1]


@pytest.mark.parametrize("along", ["t", 1, 2])
def test_the_targets_suffix_changes_no_plane(tmp_path, along):
    clean = np.array([20 + 60 * blobs((32, 32), seed, 3) for seed in range(2)])[:, None, None]
    noisy = (clean + noise((2, 6, 4, 32, 32), 8)).astype("f4")
    names = ["position", "t", "z", "y", "x"]
    zarr.create_array(tmp_path / "a.zarr", data=noisy, dimension_names=names)
    plain, ome = (
        told(denoise_file, tmp_path / "a.zarr", tmp_path / name, along=along)[0]
        for name in ("b.npy", "b.ome.tif")
    )
    assert same_bits(tifffile.imread(ome).reshape(noisy.shape), np.load(plain))
    assert gain(np.load(plain), noisy, clean) > 6


def test_the_record_tells_planes_that_stayed_apart(tmp_path):
    unrelated = np.array([20 + 200 * blobs((64, 64), seed, 2) for seed in range(6)])
    for name, clean, along in (("apart", unrelated, None), ("alike", unrelated[[0] * 6], 0)):
        np.save(tmp_path / "a.npy", clean + noise(clean.shape, 8))
        result = told(denoise_file, tmp_path / "a.npy", tmp_path / f"{name}.tif", along=0)[0]
        assert record_in(result)["along"] == along


def test_twigs_against_a_white_sky_are_no_dead_pixels():
    noisy = np.clip(photo()[..., 0] + noise((96, 112), 3), 0, 255)
    noisy[:40] = 255
    noisy[4:36:6, 4::6] = 170
    assert "remove_hot_pixels" not in told(denoise, noisy)[1]

"""Channels that share their noise, a strength for each channel, and channels kept apart."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from datasets import gain
from files import pixels, record_in
from images import blobs, in_false_colour, noise, rms, same_bits
from scipy import ndimage

from napari_mcnnfnm import NoiseModel, denoise, estimate_noise
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._tiling import blocks, lazy

SHAPE = (160, 176)
STAINS = np.dstack([20 + 80 * blobs(SHAPE, seed) for seed in range(3)])
COUNTS = np.random.default_rng(0).poisson(STAINS).astype(float)
UNMIXING = np.linalg.inv([[1, 0.5, 0.1], [0.5, 1, 0.5], [0.1, 0.5, 1]])


def unmixed(shape=SHAPE, blur=0.0):
    grain = ndimage.gaussian_filter(noise((*shape, 3)), blur, axes=(-3, -2))
    return STAINS + 4 * grain / grain.std() @ UNMIXING.T


@pytest.mark.parametrize("order", [[0, 0, 0], [0, 1, 0]], ids=["grey", "magenta and green"])
def test_copies_stay_copies_and_are_as_good_as_alone(order):
    result = denoise(COUNTS[..., order])
    assert same_bits(result[..., 0], result[..., 2])
    assert rms(result[..., 0] - STAINS[..., 0]) < 1.02 * rms(
        denoise(COUNTS[..., 0]) - STAINS[..., 0]
    )


def test_an_exact_mixture_stays_that_mixture():
    result = denoise(np.dstack([COUNTS[..., :2], COUNTS[..., :2] @ [0.5, 2]]))
    assert result[..., 2] == pytest.approx(result[..., :2] @ [0.5, 2], abs=1e-3)


def test_false_colour_is_denoised_along_its_table():
    noisy, clean = (in_false_colour(2 * each[..., 0]) for each in (COUNTS, STAINS))
    assert gain(denoise(noisy), noisy, 1.0 * clean) > 10


@pytest.mark.parametrize(
    ("shape", "blur", "options"),
    [
        (SHAPE, 0, {}),
        (SHAPE, 0.5, {}),
        ((8, *SHAPE), 0, {"along": 0, "keep_timing": False}),
        ((12, *SHAPE), 0, {"along": 0, "keep_timing": True}),
    ],
    ids=["plane", "correlated", "z-stack", "time-lapse"],
)
def test_unmixed_dyes_are_no_worse_than_each_alone(shape, blur, options):
    noisy = unmixed(shape, blur)
    joint, alone = (denoise(noisy, channels_apart=each, **options) for each in (False, True))
    assert gain(joint, noisy, STAINS) > max(gain(alone, noisy, STAINS) - 0.2, 8)


def test_a_blank_that_was_subtracted_from_many_bands():
    bands = STAINS @ np.random.default_rng(0).random((3, 16))
    noisy = bands + noise(bands.shape, 3) - noise((*SHAPE, 1), 9, 1)
    assert gain(denoise(noisy, channel_axis=-1), noisy, bands) > 14


def test_the_model_says_what_is_shared_and_keeps_it():
    model = estimate_noise(noisy := unmixed())
    assert "share their noise" in str(model)
    assert same_bits(denoise(noisy, NoiseModel.from_json(model.to_json())), denoise(noisy))
    stored = NoiseModel.load(Path(__file__).parents[1] / "stored" / "noise-model-3.json")
    assert gain(denoise(noisy, stored), noisy, STAINS) > 12


def test_shared_texture_is_no_shared_noise():
    texture = ndimage.gaussian_filter(noise(SHAPE, 60, 1), 1.2)[..., None] * blobs(SHAPE)[..., None]
    assert "share" not in str(estimate_noise(STAINS + texture + noise(STAINS.shape, 4)))


def test_stains_that_share_their_noise_leak_nothing():
    spots = 40 * np.exp(-np.sum((np.indices(SHAPE) % 24 - 12) ** 2, axis=0) / 6)
    change = denoise(unmixed() + spots[..., None] * [1, 0, 0]) - denoise(unmixed())
    assert change[spots > 1].sum(axis=0) / spots[spots > 1].sum() == pytest.approx(
        [1, 0, 0], abs=0.05
    )


@pytest.mark.parametrize("per_plane", [False, True])
def test_blocks_change_no_bit(monkeypatch, per_plane):
    noisy = np.tile(unmixed((2, *SHAPE)), (1, 1, 3, 1))
    whole = denoise(noisy, preset="fast", per_plane=per_plane)
    for module, constant in ((blocks, "CHUNK"), (blocks, "_LARGEST_SIDE"), (lazy, "_SIDE")):
        monkeypatch.setattr(module, constant, 160)
    assert same_bits(denoise(da.from_array(noisy), preset="fast", per_plane=per_plane), whole)


def test_each_channel_can_have_its_own_strength(tmp_path):
    result = denoise(COUNTS, strength=(0, 0.5, 1))
    left = [rms(result[..., c] - STAINS[..., c]) for c in range(3)]
    assert same_bits(result[..., 0], COUNTS[..., 0])
    assert left[0] > 1.1 * left[1] > 1.5 * left[2]
    with pytest.raises(ValueError, match="but the image has 3"):
        denoise(COUNTS, strength=[1, 2])
    np.save(source := tmp_path / "a.npy", COUNTS)
    assert main([str(source), str(target := tmp_path / "b.zarr"), "--strength", "0,0.5,1"]) == 0
    assert record_in(target)["strength"] == [0, 0.5, 1]
    assert same_bits(pixels(target, channels_last=True), result)


def test_channels_that_are_apart_do_not_depend_on_each_other():
    related = np.dstack([COUNTS[..., 0], STAINS[..., :1] + noise((*SHAPE, 2), 5)])
    first, second = (denoise(each, channels_apart=True)[..., 0] for each in (related, COUNTS))
    assert same_bits(first, second)
    assert not same_bits(denoise(related)[..., 0], first)

"""The passes work at the scales where an image has signal, and return nothing finer."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from datasets import best_blur, finest_error, gain, photographed, true_share
from images import CLOSED_FORMS, blobs, noise, rms, same_bits, shared_noise
from scipy import ndimage

from napari_mcnnfnm import NoiseModel, denoise, estimate_noise
from napari_mcnnfnm._base.boxes import PLANE, VOLUME, Box
from napari_mcnnfnm._core.closed_form import _ClosedFormPass
from napari_mcnnfnm._pipeline.bandwidth import Bandwidth
from napari_mcnnfnm._pipeline.presets import RECIPES
from napari_mcnnfnm._pipeline.recipes import Stack
from napari_mcnnfnm._tiling import lazy
from napari_mcnnfnm._tiling.runner import Runner
from napari_mcnnfnm._tiling.scales import needed, removed_at_all_scales
from napari_mcnnfnm._tiling.stitching import Region

Z_STACK = {"along": 0, "keep_timing": False}


def fine_detail(image):
    return image - ndimage.gaussian_filter(image, 1.5, axes=(0, 1))


@pytest.mark.parametrize("preset", CLOSED_FORMS)
def test_a_dim_picture_beats_every_blur_and_gets_no_invented_detail(preset):
    noisy, truth = photographed(blobs((256, 256), size=10), 3)
    result = denoise(noisy, preset=preset)
    assert gain(result, noisy, truth) > best_blur(noisy, truth)
    assert rms(fine_detail(result - truth)) < 0.03  # At the full size alone, it is 0.045.


@pytest.mark.parametrize(
    ("pure", "kind", "most"),
    [
        (noise((256, 256)), "auto", 0.002),
        (noise((256, 256, 3)), "auto", 0.002),
        (shared_noise((256, 256)), "correlated", 0.01),
    ],
    ids=["grey", "colour", "correlated"],
)
def test_pure_noise_comes_back_smooth(pure, kind, most):
    assert rms(fine_detail(denoise(100 + pure, noise=kind))) < most


def test_related_channels_of_a_dim_picture():
    truth = 0.5 * blobs((256, 256), size=10)[..., None] * (1, 0.8, 0.6)
    truth[:, :64] += 20 * blobs((256, 64), size=2)[..., None]  # This shows that they are related.
    noisy = truth + noise(truth.shape)
    error = (denoise(noisy, 1) - truth)[:, 96:]
    assert rms(error) < 0.9 * rms(
        (np.dstack([denoise(plane, 1) for plane in noisy.T.mT]) - truth)[:, 96:]
    )
    assert rms(fine_detail(error)) < 0.005


@pytest.mark.parametrize("preset", CLOSED_FORMS)
def test_a_frame_that_is_sampled_finely_gets_no_gratings(preset):
    noisy, truth = photographed(ndimage.gaussian_filter(blobs((256, 256), size=2), 2), 8)
    assert finest_error(denoise(noisy, preset=preset), noisy, truth) < 0.25


@pytest.mark.parametrize("height", [6, 100, 1e5])
def test_a_sharp_object_in_a_dim_field_stays_sharp_and_nothing_rings(height):
    truth = 0.3 * blobs((300, 300), size=15)
    truth[141:170, 103:150] += height
    error = denoise(truth + noise(truth.shape), 1) - truth
    assert np.abs(error[145:166, 102:104].mean(axis=0)).max() < 0.6
    around = np.ones(truth.shape, bool)
    around[137:174, 99:154] = False
    assert np.abs(error[around]).max() < 0.5


def test_a_fine_texture_with_no_coarse_trace_stays():
    truth = np.zeros((256, 256))
    truth[100:130, 60:90] = (
        2.0
        * np.random.default_rng(1).choice([-1, 1], (15, 15)).repeat(2, 0).repeat(2, 1)
        * (-1) ** np.add.outer(np.arange(30), np.arange(30))
    )
    result = denoise(truth + noise(truth.shape), 1)
    assert np.vdot(result, truth) > 0.7 * np.vdot(truth, truth)


def test_an_empty_background_needs_few_searches(monkeypatch):
    counts, match = [], _ClosedFormPass._groups

    def counted(one_pass, tile):
        is_full_size = one_pass.radius == RECIPES["balanced"].grey.passes[0].radius
        counts.append(len(tile.keys) * is_full_size)
        return match(one_pass, tile)

    monkeypatch.setattr(_ClosedFormPass, "_groups", counted)
    truth = 20 * blobs((384, 384), size=2)
    denoise(truth + noise(truth.shape), 1, workers=1)
    everywhere, truth[64:], truth[:, 64:] = sum(counts), 0, 0
    denoise(truth + noise(truth.shape), 1, workers=1)
    assert 0 < sum(counts) - everywhere < 0.15 * everywhere


def test_a_dim_stack_gains_from_its_depth():
    noisy, truth = photographed(blobs((32, 96, 96), size=6), 2)
    result = denoise(noisy, **Z_STACK)
    assert gain(result, noisy, truth) > gain(denoise(noisy), noisy, truth) + 3
    assert true_share(result, truth) > 0.8


def test_sparse_counts_beat_every_blur():
    truth = 0.02 + 0.6 * blobs((256, 256), size=8)
    counts = np.random.default_rng(0).poisson(truth).astype("f4")
    result = denoise(counts, NoiseModel.from_camera(gain=1))
    assert gain(result, counts, truth) > best_blur(counts, truth)


def test_gaps_in_a_dim_picture_cost_little():
    noisy, truth = photographed(blobs((256, 256), size=10), 3)
    gaps = np.random.default_rng(1).random(truth.shape) < 0.05
    gaps[100:140, 30:200] = True
    whole, result = denoise(noisy), denoise(np.where(gaps, np.nan, noisy))
    assert np.array_equal(np.isnan(result), gaps)
    assert rms((result - truth)[~gaps]) < 1.2 * rms((whole - truth)[~gaps])


def test_an_odd_last_row_is_as_smooth_as_the_others():
    result = denoise(noise((257, 257)), 1)
    assert max(rms(result[-1]), rms(result[:, -1])) < 0.05


def test_a_dim_picture_shows_its_slope_and_uniform_noise_shows_none():
    assert "variance" in str(estimate_noise(photographed(blobs((256, 256), size=20), 1)[0]))
    assert "variance" not in str(estimate_noise(blobs((256, 256), size=20) + noise((256, 256), 2)))


@pytest.mark.parametrize(
    ("contrast", "size", "first", "copies"),
    [(0, 5, PLANE, 3), (30, 1, PLANE, 0), (30, 3, PLANE, 1), (4, (30, 1), (-2,), 2)],
    ids=["noise", "sharp", "soft", "smooth along y"],
)
def test_the_bandwidth_follows_the_signal(contrast, size, first, copies):
    field = ndimage.gaussian_filter(noise((256, 256), seed=1), size)
    bandwidth = Bandwidth.of([contrast / 4 * field / field.std() + noise((256, 256))])
    assert (bandwidth.halvings[0], bandwidth.needed) == (first, copies)


def test_the_depth_is_halved_only_if_the_planes_change_slowly():
    def axes(stack):
        recipe = replace(RECIPES["balanced"].cubes, stack=stack)
        return [scale.halving.axes for scale in recipe.white(1, Bandwidth.lowest())[1:]]

    assert axes(Stack(40)) == [VOLUME, PLANE]
    assert axes(Stack(40, octaves_rougher=1)) == [PLANE, VOLUME]
    assert axes(Stack(40, shared=0.5)) == axes(Stack(4)) == [PLANE, PLANE]


LOWEST = Bandwidth.lowest()


@pytest.mark.parametrize(
    ("shape", "kind", "bandwidth"),
    [
        ((1, 1, 41, 1301), "grey", LOWEST),
        ((2, 1, 1301, 43), "colour", replace(LOWEST, is_sparse=True)),
        ((1, 1, 1001, 99), "grey", replace(LOWEST, halvings=((-1,), (-2,), PLANE))),
        ((1, 1, 41, 701), "grey", LOWEST.with_short_border()),
        ((1, 151, 25, 27), "cubes", LOWEST),
        ((1, 9, 27, 701), "cubes", LOWEST),
    ],
)
def test_the_stated_border_gives_the_same_bits(shape, kind, bandwidth):
    random, image = np.random.default_rng(2), Box.whole(shape[1:])
    spots = 8 * ndimage.gaussian_filter(9.0 * (random.random(shape) < 1e-3), (0, 0, 1, 1))
    noisy = (spots + blobs(shape, size=(0, 3, 5, 5)) + 0.9 * noise(shape)).astype("f4")
    missing = (random.random(shape[1:]) < 0.01).astype("f4")
    recipe = replace(getattr(RECIPES["fast"], kind), stack=Stack(shape[1]))
    scales = recipe.white(shape[0], bandwidth)
    whole = removed_at_all_scales(scales, Region(noisy, missing, image, image), image, Runner(1))
    for shift in (0, 3):
        target = Box(*(range(n // 2 + shift, n // 2 + shift + 9) for n in shape[1:])).cut_to(image)
        if not target.volume:
            target = target.replace(z=image.z)
        box = needed(scales, target).cut_to(image)
        assert box != image
        index = box.inside(image)
        region = Region(noisy[index].copy(), missing[index], box, image)
        part = removed_at_all_scales(scales, region, target, Runner(1, 40))
        assert same_bits(part, whole[target.inside(image)])


@pytest.mark.parametrize("counts", [False, True])
def test_blocks_of_a_dim_picture_have_the_same_bits(monkeypatch, counts):
    truth = 2 * blobs((97, 1501), size=9)
    truth[40:43, 100::170] += 30
    image = np.random.default_rng(0).poisson(truth + 0.1) if counts else photographed(truth, 1)[0]
    image = np.where(noise(truth.shape, seed=3) > 3, np.nan, image)
    monkeypatch.setattr(lazy, "_SIDE", 301)
    blocks = denoise(da.from_array(image, chunks=301), keep_spots=True)
    assert blocks.numblocks[1] > 3
    assert same_bits(blocks.compute(), denoise(image, keep_spots=True))


def test_the_workers_change_no_bit_of_a_still_that_they_share():
    frames = np.random.default_rng(0).poisson(3 + 20 * blobs((300, 300)), (6, 300, 300)) * 1.0
    results = (denoise(frames, along=0, keep_timing=True, preset="fast", workers=n) for n in (1, 2))
    assert same_bits(*results)

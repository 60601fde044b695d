"""The defaults draw nothing that is not there, and each pixel's noise is known to the views."""

import numpy as np
import pytest
import scans
from datasets import gain
from images import blobs, noise, rms, same_bits
from scipy import ndimage

from napari_mcnnfnm import NoiseModel, denoise
from napari_mcnnfnm._base.axes import Layout
from napari_mcnnfnm._pipeline.options import Options
from napari_mcnnfnm._pipeline.pipeline import NoiseScale
from napari_mcnnfnm._pipeline.plan import make_plan
from napari_mcnnfnm._tiling.planes import Planes
from napari_mcnnfnm._tiling.runner import Runner

SCENE = 100 + 100 * blobs((192, 192))


@pytest.mark.parametrize("seed", range(4))
def test_an_opaque_grain_in_a_bright_texture_gets_no_ring(seed):
    texture = 1 + 0.9 * ndimage.gaussian_filter(noise((320, 320), seed=seed), 1.5)
    radii = np.hypot(*np.ogrid[-150:170, -170:150])
    opaque = ndimage.gaussian_filter(np.where(radii < 36, 1e-3, 1), 1.3)
    light = (300 + 2800 * blobs((320, 320), seed, 8) * texture) * opaque
    counts = 100 + 2 * np.random.default_rng(seed).poisson(light)
    errors = (np.array([counts, denoise(counts, dtype=float)]) - 100 - 2 * light)[:, radii < 30]
    assert errors[1].max() < 2 * errors[0].std()


@pytest.mark.parametrize("seed", range(2))
def test_a_bright_slope_gets_no_contours(seed):
    y, x = np.ogrid[-140:180, -170:150]
    light = 3000 + 7000 * np.exp(-(x**2 + y**2) / 2.5e4)
    noisy = np.random.default_rng(seed).poisson(light).astype("f4")
    result = denoise(noisy)
    down, right = np.gradient(result - light)
    across, along = (down * y + right * x), (down * x - right * y)
    assert rms(across[20:-20, 20:-20]) < 1.25 * rms(along[20:-20, 20:-20])
    assert gain(result, noisy, light) > 21


@pytest.mark.parametrize("mark", [np.nan, np.inf, 65535, 3000, 200])
def test_pixels_that_a_map_marks_as_bad_harm_no_others(mark):
    noisy, sigma = SCENE + noise(SCENE.shape, 5), np.full(SCENE.shape, 5.0)
    sigma[40:44], sigma[100:112, 90:102] = mark, mark
    errors = (np.array([denoise(noisy, sigma), denoise(noisy, 5)]) - SCENE)[:, sigma == 5]
    assert rms(errors[0]) < 1.2 * rms(errors[1])
    assert np.abs(errors[0]).max() < 10


def test_stripes_and_hot_pixels_follow_one_rule():
    faulty = SCENE + noise(SCENE.shape, 3) + noise((192, 1), 4, 1)
    faulty[5::20, 7::20] += 300
    for option in ("remove_hot_pixels", "remove_stripes"):
        assert same_bits(denoise(faulty, 3, strength=0, **{option: True}), faulty)
        assert np.abs(denoise(faulty, 0, **{option: True}) - faulty).max() > 5


def uneven_cases():
    sigma = np.exp(np.linspace(0, 3, 192)) * np.ones((192, 1))
    speckle = np.random.default_rng(0).gamma(4, 0.25, SCENE.shape)
    planes = np.array([SCENE, SCENE]) + noise((2, *SCENE.shape)) * np.reshape([3, 30], (2, 1, 1))
    return {
        "a given map": (SCENE + sigma * noise(SCENE.shape), {"sigma": sigma}),
        "a measured map": (scans.flat_fielded(0)[0], {}),
        "speckle": ((SCENE - 90) * 50 * speckle, {"noise": "speckle"}),
        "per plane": (planes, {"per_plane": True}),
        "photons": (
            np.random.default_rng(0).poisson(SCENE - 90),
            {"sigma": NoiseModel.from_camera(1)},
        ),
    }


@pytest.mark.parametrize("name", uneven_cases())
def test_what_was_removed_is_about_one_sigma_everywhere(name):
    noisy, options = uneven_cases()[name]
    plan = make_plan(Planes(noisy, Layout(noisy.shape, None)), Options(dtype=float, **options))
    result = plan.compute().values
    sigmas = NoiseScale.of(plan.pipeline, plan.image).sigmas(noisy, result, Runner())
    local = ndimage.uniform_filter(((noisy - result) / sigmas) ** 2, 40, axes=(-2, -1)) ** 0.5
    assert 0.75 < local.min() < local.max() < 1.2

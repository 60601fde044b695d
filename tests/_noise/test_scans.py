"""The anatomy of a bright, finely textured scan is never taken for noise."""

import numpy as np
import pytest
from datasets import gain
from images import noise
from scans import back_projected, ct_slice, registered_scan, slices_last, zero_filled_scan
from scipy import ndimage

from napari_mcnnfnm import denoise, estimate_noise
from napari_mcnnfnm._base.advice import no_warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_registered_scan_is_left_nearly_alone(seed):
    noisy, truth, inside = registered_scan(seed)
    with no_warnings():
        assert gain(denoise(noisy)[inside], noisy[inside], truth[inside]) > -0.2


@pytest.mark.parametrize("place", [0, 1, -1], ids=["first", "second", "last"])
def test_repeats_on_any_axis_show_the_noise(place):
    noisy, truth, inside = registered_scan(0, repeats=2)
    true_sigma = np.std((noisy - truth)[inside])
    with no_warnings():
        model = estimate_noise(np.moveaxis(noisy, 0, place))
    assert model.sigma == pytest.approx([true_sigma] * len(model.sigma), rel=0.15)


def test_repeats_are_averaged():
    noisy, truth, inside = registered_scan(0, repeats=4)
    assert gain(denoise(noisy, along="auto")[inside], noisy[inside], truth[inside]) > 5.5


def test_thick_slices_on_the_last_axis_are_no_noise():
    noisy, truth = slices_last(0)
    with no_warnings():
        assert estimate_noise(noisy).sigma[0] < 1.3 * 4
        assert gain(denoise(noisy), noisy, truth) > 0


def test_the_noise_of_a_magnitude_image_is_measured_in_the_body():
    noisy, truth, body = zero_filled_scan(0)
    assert estimate_noise(noisy).sigma[0] == pytest.approx(np.std((noisy - truth)[body]), rel=0.2)
    assert gain(denoise(noisy)[body], noisy[body], truth[body]) > 3


def test_the_air_bounds_the_noise_in_a_textured_body():
    noisy, _, body = zero_filled_scan(0)
    texture = ndimage.gaussian_filter(noise(noisy.shape, 600), 1.5) * ndimage.gaussian_filter(
        1.0 * body, 2
    )
    with no_warnings():
        assert estimate_noise(noisy + texture).sigma[0] < 1.2 * 40


def test_noise_that_rises_along_one_axis_keeps_that_shape():
    noisy, truth = back_projected(0)
    with no_warnings():
        assert "correlated" in str(estimate_noise(noisy))
        assert gain(denoise(noisy), noisy, truth) > 14


def test_a_narrow_stack_keeps_its_correlated_noise():
    white = noise((70, 64, 41), 5)
    (sigma,) = estimate_noise(100 + white[..., 1:] + white[..., :-1]).sigma
    assert sigma == pytest.approx(5 * 2**0.5, rel=0.15)


def test_a_ct_slice_in_hounsfield_units_beats_a_blur():
    noisy, truth, body = ct_slice(0)
    blurred = (ndimage.gaussian_filter(noisy, width) for width in (0.6, 0.8, 1.0, 1.3, 1.6))
    best = max(gain(each[body], noisy[body], truth[body]) for each in blurred)
    assert gain(denoise(noisy)[body], noisy[body], truth[body]) > best - 0.3

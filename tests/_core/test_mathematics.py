from dataclasses import replace

import numba
import numpy as np
import oracle
import pytest
from images import noise, noisy_photo, photo, psnr, rms
from scipy.optimize import minimize

from napari_mcnnfnm import Settings, denoise
from napari_mcnnfnm._base.boxes import Box
from napari_mcnnfnm._core.closed_form import NnfnPass, WienerPass
from napari_mcnnfnm._core.matching import Grouping, Matcher
from napari_mcnnfnm._core.pixels import mixed
from napari_mcnnfnm._core.shrinkage import nnfn_gains
from napari_mcnnfnm._core.simd import like, load
from napari_mcnnfnm._core.tile import Tile, cut_out
from napari_mcnnfnm._pipeline.stages.paper import paper_passes
from napari_mcnnfnm._tiling.runner import Runner
from napari_mcnnfnm._tiling.stitching import Region, removed_noise

SIGMA = np.array([30.0, 10.0, 50.0])


@numba.njit
def _uncapped_gains(values, tau, alpha):
    lanes = load(values, (0, 0))
    nnfn_gains(values, len(values), like(lanes, tau), alpha, like(lanes, 0), np.inf)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0, 1.9])
def test_proximal_operator_is_the_minimiser(alpha):
    given, tau = noise((4, 3), 2.0, seed=3), 1.5
    u, values, vt = np.linalg.svd(given, full_matrices=False)
    gains = np.repeat(values[:, None], 16, axis=1)
    _uncapped_gains(gains, tau, alpha)
    ours = u * (values * gains[:, 0]) @ vt

    def cost(flat):
        v = np.linalg.svd(flat.reshape(given.shape), compute_uv=False)
        return np.sum((flat - given.ravel()) ** 2) / 2 + tau * (v.sum() - alpha * np.linalg.norm(v))

    found = min(
        (minimize(cost, given.ravel() + noise(12, seed=k)) for k in range(6)),
        key=lambda each: each.fun,
    )
    assert cost(ours.ravel()) <= found.fun + 1e-9
    assert np.abs(found.x - ours.ravel()).max() < 0.05


@pytest.mark.parametrize(
    ("patch", "radius", "size"), [(6, 20, 60), (8, 7, 16), (5, 3, 9), (11, 9, 33)]
)
@pytest.mark.parametrize("levels", [2, 256])  # two levels give many ties
def test_matching_equals_exhaustive_search(patch, radius, size, levels):
    image = np.random.default_rng(0).integers(0, levels, (2, 47, 58)).astype(np.float32)
    keys = np.array([(0, 0), (20, 25), (47 - patch, 58 - patch), (3, 58 - patch)])
    guides = [(plane[None], np.ones(1)) for plane in image]
    groups = Matcher(guides, 58, Grouping(patch, 1, radius, size))(np.insert(keys, 0, 0, axis=1))
    for key, group in zip(keys, groups, strict=True):
        assert [divmod(each, 58) for each in group] == oracle.match(
            image, *key, patch, radius, size
        )


@pytest.mark.parametrize("changes", [{}, {"tolerance": 4.0}, {"patch_size": 9, "group_size": 21}])
def test_admm_equals_the_oracle(changes):
    noisy, settings = noisy_photo(30, 34, SIGMA), Settings.paper(passes=1, **changes)
    expected = oracle.paper_pass(np.moveaxis(noisy, -1, 0), SIGMA, settings)
    assert psnr(denoise(noisy, SIGMA, preset=settings), np.moveaxis(expected, 0, -1)) > 85


def test_tolerance_stops_admm_early():
    noisy = noisy_photo(30, 34, SIGMA)
    early, full = (
        denoise(noisy, SIGMA, preset=Settings.paper(passes=1, tolerance=each))
        for each in (4.0, None)
    )
    assert rms(early - full) > 0.1


def test_admm_residuals_fall():
    noisy = np.moveaxis(noisy_photo(48, 48, SIGMA), -1, 0)[:, None] / 50
    planes = cut_out("test", np.ascontiguousarray(noisy, "f4"), *[Box.whole((1, 48, 48))] * 2)
    (one,) = paper_passes(Settings.paper(passes=1, admm_steps=120, mu=1.1, tolerance=0), SIGMA / 50)
    tile = Tile(
        planes,
        None,
        48,
        None,
        np.array([(0, 0, 0), (0, 20, 20), (0, 40, 10)]),
        None,
        lambda: None,
        np.int64,
    )
    _, residuals = one.solve(
        tile, planes, one.groups(tile, planes), np.tile(one.sigma, (3, 1)), one.problems[0], 0.0
    )
    assert (residuals[:, -1] < 0.001 * residuals[:, 0]).all()


def _after(passes, noisy):
    box = Box.whole(noisy.shape)
    return noisy - removed_noise(passes, Region(noisy[None], None, box, box), box, Runner())[0]


@pytest.mark.parametrize("white", [True, False])
@pytest.mark.parametrize(("contrast", "error"), [(0.05, 2e-3), (0.3, 0.02)])
def test_closed_form_equals_the_oracle(white, contrast, error):
    noisy = (photo(40, 44)[None, ..., 1] * contrast + noise((1, 40, 44))).astype(np.float32)
    variances = np.ones(64, "f4") if white else np.linspace(1.8, 0.2, 64, dtype="f4")
    common = {
        "step": 5,
        "radius": 7,
        "overlap_cost": 0,
        "stride": 1,
        "variances": None if white else variances[None],
    }
    first, second = (
        NnfnPass(size=24, quiet_energy=-100, quiet_value=0, **common),
        WienerPass(size=16, quiet=0, **common),
    )
    estimate, exact = _after([first], noisy), noisy.astype(float)
    assert rms(estimate - oracle.nnfn_pass(exact, first, variances.reshape(8, 8))) < error
    expected = oracle.wiener_pass(exact, estimate.astype(float), second, variances.reshape(8, 8))
    assert rms(_after([first, second], noisy) - expected) < error


@pytest.mark.parametrize("contrast", [20.0, 2e3])
def test_values_beyond_single_precision_are_kept_whole(contrast):
    clean = np.kron(noise((1, 5, 4)), np.ones((8, 11))) * contrast * 50
    noisy = (clean + noise(clean.shape, seed=1)).astype(np.float32)
    assert rms(_after([NnfnPass(step=5, radius=7, size=24)], noisy) - clean) < 0.8


def test_a_pass_with_no_threshold_removes_nothing():
    noisy = noise((1, 30, 30), 5.0).astype(np.float32)
    one = replace(
        NnfnPass(step=4, radius=7, size=16, beta=0, quiet_energy=-100), edge=1e-3, mean_level=0
    )
    assert rms(_after([one], noisy) - noisy) < 0.01


@pytest.mark.parametrize("name", ["independent", "shared_field"])
def test_paper_agrees_with_the_authors_program_after_each_pass(data, name):
    reference = np.load(data / "reference" / f"{name}.npz")
    for count, expected in enumerate(reference["passes"], 1):
        result = denoise(
            reference["noisy"], reference["sigma"], preset=Settings.paper(passes=count)
        )
        assert psnr(result, expected) > 60


def test_mixing_is_a_matrix_product_that_hides_no_nan():
    random = np.random.default_rng(0)
    matrix, planes = random.normal(size=(3, 3)), random.normal(size=(3, 2, 7, 150))
    planes[1, 1, 2, 3] = np.nan
    np.testing.assert_allclose(mixed(matrix, planes), np.tensordot(matrix, planes, 1), atol=1e-5)

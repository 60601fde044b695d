"""Texture, lattices and mosaics are never taken for noise."""

import warnings

import dask.array as da
import numpy as np
import pytest
import skimage.data
import tifffile
from datasets import gain, scene
from hypothesis import given
from hypothesis import strategies as st
from images import blobs, noise, rms, same_bits, shared_noise
from PIL import Image
from scipy import ndimage

from napari_mcnnfnm import denoise, estimate_noise
from napari_mcnnfnm._cli import main

SHAPE = (160, 176)


@st.composite
def patterns(draw):
    """From 0 to 1."""
    seed, period = draw(st.integers(0, 99)), draw(st.floats(2.5, 12))
    y, x = np.indices(SHAPE) * 2 * np.pi / period
    angle = draw(st.floats(0, np.pi))
    u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    kinds = {
        "texture": lambda: ndimage.gaussian_filter(noise(SHAPE, seed=seed), period / 5 + 0.4),
        "stripes": lambda: np.sin(u),
        "lattice": lambda: np.sin(u) * np.sin(v),
        "mosaic": lambda: (0.3 + blobs(SHAPE, seed, 10)) * np.tile([[0.5, 1], [1, 0.3]], (80, 88)),
    }
    field = kinds[draw(st.sampled_from(sorted(kinds)))]()
    return (field - field.min()) / np.ptp(field)


@given(patterns(), st.sampled_from([10, 60, 400, 5000]), st.booleans())
@pytest.mark.slow
def test_a_pattern_never_comes_back_worse_and_a_faint_one_better(pattern, contrast, photons):
    clean = 30 + contrast * pattern
    noisy = np.random.default_rng(1).poisson(clean) if photons else clean + noise(SHAPE, 6, 100)
    with warnings.catch_warnings(action="ignore"):
        error_left = rms(denoise(noisy, dtype=float) - clean) / rms(noisy - clean)
    assert error_left <= (0.5 if contrast == 10 else 1)


def test_stripes_whose_period_is_near_a_cells_are_no_mosaic(data):
    noisy, clean = (scene(data, "fine_stripes")[key] for key in ("noisy", "clean"))
    assert gain(denoise(noisy, dtype=float), noisy, clean) > 8.5


def test_the_users_word_settles_a_doubt():
    noisy = 100 + shared_noise(SHAPE, 10)
    assert "white" in str(estimate_noise(noisy, noise="white"))
    assert "white" not in str(estimate_noise(noisy, noise="correlated"))
    left = [rms(denoise(noisy, noise=kind) - 100) for kind in ("white", "correlated")]
    assert left[0] > 6 > 4 > left[1]


def test_registered_and_masked_frames():
    clean = 100 + 100 * blobs(SHAPE)
    noisy = clean + noise(SHAPE, 10)
    moved, truth = (ndimage.shift(each, 0.5, order=1, mode="nearest") for each in (noisy, clean))
    assert rms(denoise(moved) - truth) < 0.6 * rms(moved - truth)
    assert estimate_noise(noisy * (clean > 120)).sigma == pytest.approx([10], rel=0.1)


def test_planes_whose_noise_differs():
    clean = 500 + 200 * blobs((6, *SHAPE))
    noisy = clean + noise(clean.shape) * np.reshape([5, 40] * 3, (6, 1, 1))
    with pytest.warns(UserWarning, match="If axis 0 holds channels"):
        result = denoise(noisy)
    assert same_bits(result, list(map(denoise, noisy)))
    assert rms((result - clean)[::2]) < 2.5
    with warnings.catch_warnings(action="ignore"):
        assert not same_bits(denoise(noisy, per_plane=False), result)


def test_neighbouring_planes_get_like_models(data):
    planes = tifffile.imread(data / "stacks" / "nucleus.tif")
    with warnings.catch_warnings(action="ignore"):
        sigmas = np.log([estimate_noise(plane).sigma[0] for plane in planes])
    typical, largest = np.exp(np.quantile(np.abs(np.diff(sigmas)), [0.9, 1]))
    assert (typical < 2, largest < 5) == (True, True)


@pytest.mark.parametrize(
    "cell", ["RRGG RRGG GGBB GGBB", "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG"]
)
def test_a_mosaic_with_a_larger_cell_gets_better(cell):
    gains = np.array([[{"R": 0.5, "G": 1, "B": 0.65}[c] for c in row] for row in cell.split()])
    light = (10 + 90 * blobs((240, 240), size=10)) * np.tile(gains, (240 // len(gains),) * 2)
    noisy = np.random.default_rng(0).poisson(light)
    assert rms(denoise(noisy, dtype=float) - light) < 0.8 * rms(noisy - light)


@pytest.mark.parametrize("around", [0, 1, 4000], ids=["fill", "dark glass", "bright glass"])
def test_tissue_that_the_sample_misses_is_denoised(around):
    tissue = 10 + 300 * blobs((512, 512))

    def recorded(block_id):
        light = tissue if block_id == (3, 9) else np.full(tissue.shape, around)
        return np.random.default_rng(block_id).poisson(light).astype("f4")

    slide = da.map_blocks(recorded, chunks=((512,) * 16,) * 2, meta=np.empty((0, 0), "f4"))
    core = np.s_[1536:2048, 4608:5120]
    with warnings.catch_warnings(action="ignore"):
        result, other = (denoise(each)[core].compute() for each in (slide, slide.rechunk(700)))
    assert rms(result - tissue) < 1.1 * rms(denoise(recorded((3, 9))) - tissue)
    assert same_bits(result, other)


@pytest.mark.filterwarnings("ignore:Many single pixels")
def test_sparse_counts_keep_their_mean():
    light = 0.03 + 1.5 * blobs((256, 256)) ** 2
    counts = np.random.default_rng(0).poisson(light)
    result = denoise(counts, dtype=float)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert rms(result - light) < 0.5 * rms(counts - light)


def test_a_sheet_of_cells_keeps_its_walls(data, tmp_path):
    source = data / "scenes" / "epithelium.jpg"
    assert main([str(source), str(tmp_path / "out.png"), "--quiet"]) == 0
    with Image.open(source) as before, Image.open(tmp_path / "out.png") as after:
        walls, noisy_cells, _ = map(rms, np.subtract(before, after, dtype=float).T)
        assert walls < 0.5 < 3 < noisy_cells


@pytest.mark.parametrize("top", [0, 100, 200, 300])
def test_a_texture_that_outweighs_the_noise_everywhere_is_hardly_touched(top):
    clean = skimage.data.grass()[top : top + 192, 200:392] * 0.4
    noisy = clean + noise(clean.shape)
    with warnings.catch_warnings(action="ignore"):
        assert gain(denoise(noisy), noisy, clean) > -1.2

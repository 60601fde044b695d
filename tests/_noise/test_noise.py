import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from images import (
    blobs,
    camera_photo,
    noise,
    noisy_photo,
    photo,
    psnr,
    rms,
    same_bits,
    shared_noise,
)

from napari_mcnnfnm import NoiseModel, denoise, estimate_noise
from napari_mcnnfnm._base.axes import Layout
from napari_mcnnfnm._noise.chen import chen_sigma
from napari_mcnnfnm._noise.parts import ChannelNoise
from napari_mcnnfnm._sampling.sample import Sample
from napari_mcnnfnm._tiling.planes import Planes

PHOTONS = np.array([1, 2, 5, 10, 20, 50])


def photon_steps(read_noise, gain=2.0, offset=100):
    photons, random = np.tile(np.repeat(PHOTONS, 80), (240, 1)), np.random.default_rng(0)
    return offset + gain * (random.poisson(photons) + random.normal(0, read_noise, photons.shape))


def test_white_noise_stays_white():
    model = estimate_noise(noisy_photo(256, 256, np.array([30, 10, 50])))
    assert model.sigma == pytest.approx((30, 10, 50), rel=0.05)
    assert model.slope == (0, 0, 0)
    assert str(model).count("white") == 3


def test_chens_estimator_reads_white_noise():
    planes = np.moveaxis(noisy_photo(200, 200, np.array([30, 10, 50])), -1, 0)
    assert chen_sigma(Sample.of(Planes(planes, Layout(planes.shape, 0)))) == pytest.approx(
        (30, 10, 50), rel=0.12
    )


@pytest.mark.parametrize("read_noise", [0, 1.5])
def test_photon_noise_is_measured_and_means_are_kept(read_noise):
    noisy = photon_steps(read_noise)
    model = estimate_noise(noisy)
    assert model.slope[0] == pytest.approx(2, rel=0.05)
    assert model.slope[0] * 110 + model.intercept[0] == pytest.approx(
        20 + 4 * read_noise**2, rel=0.08
    )

    def means(image):
        return (image.reshape(240, 6, 80)[..., 12:-12].mean(axis=(0, 2)) - 100) / 2

    for strength in (0.1, 0.5, 1):
        assert means(denoise(noisy, strength=strength)) == pytest.approx(means(noisy), rel=0.015)


@pytest.mark.parametrize("photons", [0.25, 1.0])
def test_the_mean_of_very_few_photons_is_kept(photons):
    counts = np.random.default_rng(0).poisson(photons, (200, 200))
    result = denoise(counts, dtype="float32")
    assert result.std() < 0.15 * counts.std()
    assert result.mean() == pytest.approx(counts.mean(), rel=0.005)


def test_a_cameras_model_works_like_the_measured_one():
    noisy, truth = photon_steps(1.5), 100 + 2 * np.repeat(PHOTONS, 80)
    model = NoiseModel.from_camera(gain=2, offset=100, read_noise=1.5)
    assert rms(denoise(noisy, model) - truth) < 1.1 * rms(denoise(noisy) - truth) < 1.2
    assert denoise(np.dstack([noisy[:40]] * 2), model).shape[-1] == 2
    with pytest.raises(ValueError, match="gain=0"):
        NoiseModel.from_camera(0)


def test_shared_noise_is_found_and_removed():
    clean = 200 * blobs((256, 256), size=12)
    noisy = clean + shared_noise(clean.shape, 10)
    model = estimate_noise(noisy)
    assert "shared by neighbours" in str(model)
    assert psnr(denoise(noisy), clean) > psnr(denoise(noisy, 10), clean) + 2


def test_the_result_follows_the_strength_smoothly():
    noisy, _ = camera_photo(120, 120)
    removed = [
        rms(denoise(noisy, strength=each) - noisy)
        for each in (0, 1e-6, 0.01, 0.1, 0.3, 0.6, 1, 1.5)
    ]
    assert removed == sorted(removed)
    assert removed[1] < 1e-4
    assert removed[2] < 0.02 * removed[-1]


def test_the_model_is_all_that_an_estimate_gives(tmp_path):
    noisy, _ = camera_photo()
    model = estimate_noise(noisy)
    assert "variance =" in str(model)
    assert "shared by neighbours" in str(model)
    model.save(tmp_path / "noise.json")
    assert same_bits(denoise(noisy, NoiseModel.load(tmp_path / "noise.json")), denoise(noisy))


def test_the_estimate_ignores_chunks_and_reads_several_planes():
    stack = noise((12, 600, 600), 5).astype("f4")
    stack[:6] = 0
    model = estimate_noise(stack)
    assert model.sigma[0] == pytest.approx(5, rel=0.02)
    assert estimate_noise(da.from_array(stack, (5, 130, 333))) == model


def test_clipped_constant_and_missing_regions_are_left_out():
    noisy = np.clip(np.linspace(-40, 300, 400) + noise((400, 400), 10), 0, 255)
    noisy[:120], noisy[300:, ::40] = 128, np.nan
    model = estimate_noise(noisy)
    assert (model.sigma[0], model.slope[0]) == (pytest.approx(10, rel=0.04), 0)


def test_scattered_gaps_do_not_hide_the_noise():
    noisy = np.where(noise((200, 200), seed=1) > 1, np.nan, noise((200, 200), 10))
    assert estimate_noise(noisy).sigma[0] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(("gap", "slant"), [(12, 0), (16, 0), (40, 0), (40, 1), (40, 0.3)])
def test_bright_lines_are_not_taken_for_noise(gap, slant):
    y, x = np.indices((256, 256))
    lines = (x + (slant * y).astype(int)) % gap == 0
    model = estimate_noise(photo(256, 256)[..., 1] / 20 + noise((256, 256)) + 2e4 * lines)
    assert (model.sigma[0], model.slope[0]) == (pytest.approx(1, rel=0.08), 0)


def test_the_slope_comes_from_a_few_objects_on_a_dark_ground():
    photons, random = (
        1 + 49 * np.clip(3 * blobs((384, 384), size=8) - 2.2, 0, 1),
        np.random.default_rng(0),
    )
    assert (photons > 1).mean() < 0.1
    counts = 100 + 4 * (random.poisson(photons) + random.normal(0, 2, photons.shape))
    assert estimate_noise(counts).slope[0] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    "clean",
    [np.kron(np.eye(6), np.ones((20, 20))), np.add.outer(np.arange(90.0), np.arange(90) * 0.3)],
)
def test_an_image_without_noise_is_unchanged(clean):
    with pytest.warns(UserWarning, match="No noise was found"):
        assert same_bits(denoise(clean), clean)


def test_texture_that_comes_and_goes_loses_no_more_than_its_quiet_parts():
    texture = (
        shared_noise((256, 256), 10) * np.exp(noise((8, 8))).repeat(32, 0).repeat(32, 1) ** 1.5
    )
    assert rms(denoise(texture) - texture) < 0.12 * rms(texture)


def test_a_slides_tissue_is_not_taken_for_noise(data):
    slide = tifffile.imread(data / "formats" / "slides" / "cmu-1-small-region.svs")
    tissue = slide[800:1312, 900:1412]
    assert max(estimate_noise(slide).sigma) < 1
    assert psnr(denoise(tissue, preset="fast"), tissue) > 42
    assert psnr(denoise(tissue, noise="correlated"), tissue) > 36


def test_a_clean_photograph_is_barely_touched():
    assert psnr(denoise(photo(256, 256)), photo(256, 256)) > 40


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_loads_after_a_windows_editor(tmp_path, encoding):
    model = NoiseModel.from_camera((2, 3), 100, 1.5)
    (tmp_path / "noise.json").write_text(model.to_json(), encoding, newline="\r\n")
    assert NoiseModel.load(tmp_path / "noise.json") == model


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-20],
        lambda text: "",
        lambda text: "[]",
        lambda text: "[" * 10**5,
        lambda text: text.replace("3.0", "-3.0"),
        lambda text: text.replace("3.0", "NaN"),
        lambda text: text.replace("3.0", '"3"'),
        lambda text: text.replace('"slope"', '"slop"'),
        lambda text: text.replace('"sigma"', '"sigma": 1, "sigma"'),
    ],
)
def test_a_damaged_model_is_refused(damage):
    with pytest.raises(ValueError, match="damaged"):
        NoiseModel.from_json(damage(NoiseModel([3.0]).to_json()))


def test_a_newer_model_asks_for_an_upgrade():
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        NoiseModel.from_json(json.dumps(json.loads(NoiseModel(1).to_json()) | {"version": 99}))


def test_version_1_of_the_format_keeps_opening():
    model = NoiseModel.load(Path(__file__).parents[1] / "stored" / "noise-model-1.json")
    stored = json.loads((Path(__file__).parents[1] / "stored" / "noise-model-1.json").read_text())
    assert json.loads(model.to_json()) | {"version": 1} == stored
    noisy, clean = camera_photo()
    assert rms(denoise(noisy[..., 0], model) - clean[..., 0]) < 0.5 * rms((noisy - clean)[..., 0])


@pytest.mark.parametrize("slope", [3.0, -0.5])
def test_the_stabiliser_gives_noise_a_deviation_of_one(slope):
    channel = ChannelNoise(1, slope, 600, 4)
    levels = np.linspace(-100, 500, 101)
    steepness = np.diff(channel.stabiliser.forward(levels[:, None] + (-0.5, 0.5)))[:, 0]
    assert steepness * channel.deviation(levels) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_plain_noise_under_a_blown_out_sky_reads_alike_beside_any_channel(seed):
    clean = 60 + 100 * blobs((384, 384), seed)
    clean[:170] = 255
    noises = noise(clean.shape, 10, seed), shared_noise(clean.shape, 10, seed + 10)
    noisy = (clean + noises).round().clip(0, 255).astype("u1")
    alone = estimate_noise(noisy[0]).sigma[0]
    assert estimate_noise(noisy, channel_axis=0).sigma[0] == alone == pytest.approx(10, rel=0.05)

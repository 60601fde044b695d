"""What is removed looks like the noise, and the result shows nothing that the data do not."""

import dask.array as da
import numpy as np
import pytest
from faint_signals import false_correlation, planted, silent_cells
from images import CLOSED_FORMS, blobs, noise, rms, same_bits, shared_noise
from scipy import ndimage

from napari_mcnnfnm import NoiseModel, denoise, estimate_noise
from napari_mcnnfnm._noise.parts import WHITE
from napari_mcnnfnm._pipeline.stage import Stage
from napari_mcnnfnm._pipeline.stages.check.excess import alone, blob_heights, wave_heights
from napari_mcnnfnm._pipeline.stages.check.pursuit import signal_in
from napari_mcnnfnm._pipeline.stages.check.stage import GivenBack
from napari_mcnnfnm._pipeline.stages.objects import KeepObjects
from napari_mcnnfnm._pipeline.stages.time_lapse import stage as clips
from napari_mcnnfnm._tiling import blocks, lazy
from napari_mcnnfnm._tiling.runner import Runner

TIME_LAPSE = {"along": 0, "keep_timing": True}


@pytest.mark.parametrize(
    ("kind", "name", "errors", "share", "gain"),
    [
        ("time-lapse", "a step in a quarter of the field", 12, 0.85, 26),
        ("time-lapse", "a drift in one pixel", 12, 0.9, 28),
        ("time-lapse", "a slanted wave", 20, 0.9, 25),
        ("time-lapse", "a wide patch, for 3 frames", 12, 0.8, 26),
        ("time-lapse", "a fine texture that grows", 60, 0.6, 22),
        ("plane", "a grating", 20, 0.72, 13),
        ("z-stack", "a blob in one plane", 20, 0.75, 19),
        ("spectra", "a tilt in half the field", 20, 0.8, 22),
    ],
)
def test_what_the_raw_data_clearly_show_comes_back(kind, name, errors, share, gain):
    scores = []
    for seed, shift in enumerate((0, 7, -12, 18)):
        case = planted(kind, name, errors, seed, 160 if kind == "plane" else 96, shift)
        result = denoise(case.noisy, **case.options)
        scores.append((case.kept(result), case.gain(result)))
    mean_share, mean_gain = np.mean(scores, axis=0)
    assert share < mean_share < 1.1
    assert mean_gain > gain


def test_a_grating_is_kept_alike_wherever_it_lies_in_a_window():
    def kept(shift):
        cases = (planted("plane", "a grating", 20, seed, 160, shift) for seed in range(6))
        return np.mean([case.kept(denoise(case.noisy, **case.options)) for case in cases])

    assert np.ptp(list(map(kept, (0, 8, 16, 24)))) < 0.17


@pytest.mark.parametrize("preset", CLOSED_FORMS)
def test_a_faint_step_stays_in_its_frame(preset):
    case = planted("time-lapse", "a step in a quarter of the field", 25, seed=12)
    result = denoise(case.noisy, preset=preset, **case.options)
    raw, found = (
        (frames - case.scene)[:, 48:, 48:].mean(axis=(1, 2)) for frames in (case.noisy, result)
    )
    assert rms(found - raw) < 0.25 * case.signal.max()
    assert abs((found - raw)[80:90].mean()) < 0.1 * case.signal.max()


@pytest.mark.parametrize("shape", [(40, 64, 64), (40, 37, 91)])
def test_noise_passes_the_tests_at_about_the_stated_rate(shape):
    planes = noise(shape).astype("f4")
    tested = *blob_heights(planes, WHITE, 2), wave_heights(planes, WHITE)
    assert [alone(each, 2e-3).mean() for each in tested] == pytest.approx([2e-3] * 3, rel=0.35)


def test_correlated_noise_is_not_given_back():
    noisy = 100 + shared_noise((256, 256), 10)
    assert np.abs(denoise(noisy, noise="correlated") - 100).max() < 10


def test_the_statistic_tells_noise_from_lost_signal():
    case = planted("time-lapse", "a step in a quarter of the field", 15)

    def excess(result):
        return signal_in((case.noisy - result) / np.sqrt(result), WHITE, Runner(1, None))

    assert excess(denoise(case.noisy, **case.options)) <= 1
    assert excess(case.scene + case.signal.mean(axis=0)) > 1
    assert excess(case.scene - 2 * blobs(case.scene.shape[1:])) > 2


@pytest.mark.parametrize(
    ("kind", "name"),
    [("plane", "a grating"), ("z-stack", "a spot in 3 planes"), ("spectra", "a line in one band")],
)
def test_blocks_do_not_change_what_is_given_back(monkeypatch, kind, name):
    case = planted(kind, name, 25, side=160)  # The signal lies where four blocks meet.
    whole = denoise(case.noisy, preset="fast", **case.options)
    with monkeypatch.context() as unchecked:
        unchecked.setattr(GivenBack, "add_to", lambda *arguments: None)
        unchecked.setattr(KeepObjects, "run", Stage.run)
        assert not same_bits(denoise(case.noisy, preset="fast", **case.options), whole)
    for module, constant in ((blocks, "CHUNK"), (blocks, "_LARGEST_SIDE"), (lazy, "_SIDE")):
        monkeypatch.setattr(module, constant, 80)
    monkeypatch.setattr(lazy, "_DEPTH", 8)
    chunked = denoise(da.from_array(case.noisy), preset="fast", **case.options)
    assert chunked.numblocks[-1] == 2
    assert same_bits(chunked, whole)


@pytest.mark.parametrize("frames", [300, 1000])
def test_silent_cells_follow_no_neighbour(frames):
    noisy, masks = silent_cells(7, frames)
    assert false_correlation(denoise(noisy, **TIME_LAPSE), masks) < 0.4


def test_a_drift_has_no_step_between_clips(monkeypatch):
    monkeypatch.setattr(clips, "_LONGEST", 128)
    cell = np.hypot(*np.ogrid[-16:16, -16:16]) < 6
    light = 30 + 3 * np.linspace(0, 1, 480)[:, None, None] * cell
    noisy = np.random.default_rng(0).poisson(light).astype("f4")
    raw, found = (
        (frames - light)[:, cell].mean(axis=1) for frames in (noisy, denoise(noisy, **TIME_LAPSE))
    )
    errors = [rms(ndimage.uniform_filter1d(trace - trace.mean(), 30)) for trace in (raw, found)]
    assert errors[1] < 1.2 * errors[0]


def test_pixels_that_are_noisier_than_the_model_show_no_events():
    sigmas = np.ones((48, 48))
    sigmas[-2:, 20:24], sigmas[10, 10] = 1.6, 3
    result = denoise(50 + sigmas * noise((300, 48, 48)), 1, **TIME_LAPSE)
    assert np.count_nonzero((np.abs(result - 50) > 1).any(axis=(1, 2))) <= 2


BRIGHT_CELLS = 200 * ndimage.gaussian_filter(1.0 * (blobs((160, 160), size=7) > 0.4), 0.8)


def test_counts_do_not_go_below_zero():
    counts = np.random.default_rng(0).poisson(0.3 + BRIGHT_CELLS)
    assert estimate_noise(counts).slope[0] == pytest.approx(1, abs=0.15)
    result = denoise(counts, dtype=float)
    assert result.min() >= 0
    assert result[BRIGHT_CELLS < 1e-3].mean() == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("model", [None, NoiseModel.from_camera(2, 100, 1.5)])
def test_nor_below_the_cameras_offset_beside_bright_objects(model):
    light = np.random.default_rng(0).poisson(BRIGHT_CELLS) + noise(BRIGHT_CELLS.shape, 1.5)
    result = denoise(100 + 2 * light, model)
    assert result[ndimage.maximum_filter(BRIGHT_CELLS, 5) > 50].min() > 99.8
    assert result[ndimage.maximum_filter(BRIGHT_CELLS, 25) == 0].mean() == pytest.approx(
        100, abs=0.1
    )


@pytest.mark.parametrize(("side", "ratio"), [(3, 100), (1, 1000), (5, 20)])
def test_a_target_in_speckle_keeps_its_light(side, ratio):
    clean, target = np.full((128, 128), 10.0), np.s_[60 : 60 + side, 40 : 40 + side]
    clean[target] *= ratio
    noisy = clean * np.random.default_rng(3).exponential(size=clean.shape)
    result = denoise(noisy, noise="speckle")
    assert result[target].sum() == pytest.approx(noisy[target].sum(), rel=0.05)
    assert result[70:90, 20:60].mean() == pytest.approx(10, rel=0.06)

"""Electrical pick-up goes with `remove_stripes`, and a specimen's own waves stay."""

import warnings

import dask.array as da
import numpy as np
import pytest
from images import blobs, noise, rms, same_bits

from napari_mcnnfnm import denoise
from napari_mcnnfnm._base.advice import no_warnings
from napari_mcnnfnm._tiling import lazy

SHAPE = (12, 90, 150)
T, Y, X = np.ogrid[:12, :90, :150]
CLEAN = 100 + 30 * blobs(SHAPE[1:]) + 0 * T
NOISY = CLEAN + noise(SHAPE, 2)
PHASES = np.random.default_rng(3).uniform(0, 2 * np.pi, (12, 1, 1))


def wave(fy, fx, phases=PHASES):
    return np.sin(2 * np.pi * (fy * Y + fx * X) + phases)


def without_pick_up(image):
    return denoise(image, 0, remove_stripes=True)


@pytest.mark.parametrize(
    "pick_up",
    [
        3 * wave(0.13, 0.31),
        1 * wave(-0.4, 0.07),
        3 * wave(0, 0.213),
        20 * wave(0.08, 0.05),
        3 * wave(0.11, 0.17) + 2 * wave(0.22, 0.34, 2 * PHASES),
    ],
    ids=["slanted", "faint", "upright", "strong and slow", "with a harmonic"],
)
def test_pick_up_is_warned_of_and_goes(pick_up):
    with warnings.catch_warnings(record=True, action="always") as caught:
        denoise(NOISY + pick_up, preset="fast")
    assert any("new phase in each frame" in str(each.message) for each in caught)
    result = without_pick_up(NOISY + pick_up)
    assert rms(result - NOISY) < 0.15 + 0.05 * rms(pick_up)
    assert abs(np.mean(result - NOISY - pick_up)) < 0.02


@pytest.mark.parametrize(
    "specimen",
    [
        3 * wave(0.13, 0.31, 0 * T),
        3 * wave(0.13, 0.31, 0.4 * T),
        3 * wave(0.13, 0.31) * (X < 60),
        0.2 * (CLEAN - 100) * wave(0.13, 0.31, 2.1 * T),
    ],
    ids=["a lattice", "a lattice that drifts", "in part of the field", "structured light"],
)
def test_a_wave_in_the_specimen_stays(specimen):
    assert rms(without_pick_up(NOISY + specimen) - NOISY - specimen) < 0.01


def test_one_frame_cannot_tell_pick_up_from_a_lattice():
    frame = (NOISY + 3 * wave(0.13, 0.31))[0]
    assert rms(without_pick_up(frame) - frame) < 0.01


def test_gaps_and_fill_stay():
    frames = NOISY + 3 * wave(0.13, 0.31)
    frames[:, :20, :30], frames[:, 50:60, 70] = 0, np.nan
    result = without_pick_up(frames)
    assert same_bits(result[:, :20, :30], frames[:, :20, :30])
    assert np.array_equal(np.isnan(result), np.isnan(frames))
    assert rms((result - NOISY)[frames > 0]) < 0.3


def test_blocks_have_the_same_bits(monkeypatch):
    frames = np.tile(NOISY[:4], 3) + 3 * np.sin(0.8 * Y + 1.9 * np.arange(450) + PHASES[:4])
    monkeypatch.setattr(lazy, "_SIDE", 100)
    with no_warnings():
        blocks = denoise(da.from_array(frames, (1, 90, 100)), preset="fast", remove_stripes=True)
        whole = denoise(frames, preset="fast", remove_stripes=True)
    assert rms(whole - np.tile(CLEAN[:4], 3)) < 1.2
    assert same_bits(blocks.compute(), whole)

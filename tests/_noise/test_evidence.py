"""Each cue on a grain that it should know, and their sum."""

import numpy as np
import pytest
from images import blobs, noise, shared_noise
from scipy import ndimage, signal

from napari_mcnnfnm._noise import evidence, verdict
from napari_mcnnfnm._noise.cues import Cues
from napari_mcnnfnm._noise.evidence import MARGIN, Evidence, Weighing
from napari_mcnnfnm._noise.flats import Levelled
from napari_mcnnfnm._noise.survey import Survey

SHAPE = (256, 256)
WHITE, SMOOTH = noise(SHAPE), shared_noise(SHAPE)
BOXED = ndimage.uniform_filter(WHITE, 3)


def cues_of(plane):
    return Cues.of(Levelled.of(Survey([plane], 0.0)))


@pytest.mark.parametrize(
    ("cue", "marked"),
    [
        (evidence.hump, ndimage.gaussian_laplace(WHITE, 0.9)),
        (evidence.skew, ndimage.gaussian_filter(1.0 * (WHITE > 1.9), 0.8) + SMOOTH / 200),
        (evidence.patchiness, SMOOTH * np.exp(4 * ndimage.gaussian_filter(noise(SHAPE, 12, 1), 8))),
        (lambda cues: evidence.level_floor(cues, 1), SMOOTH + noise(SHAPE, seed=1)),
    ],
)
def test_a_mark_rules_noise_out_and_is_silent_on_noise(cue, marked):
    assert cue(cues_of(marked)).score < -MARGIN
    assert cue(cues_of(SMOOTH)).score > -MARGIN


@pytest.mark.parametrize(
    ("cue", "alike", "unlike"),
    [
        (evidence.faintness, SMOOTH + 100 * blobs(SHAPE, size=20), SMOOTH),
        (evidence.levelling, WHITE, ndimage.gaussian_filter(WHITE, 1.5)),
        (evidence.unlike_optics, BOXED, ndimage.gaussian_filter(WHITE, 0.7)),
    ],
)
def test_a_likeness_speaks_for_noise(cue, alike, unlike):
    assert cue(cues_of(alike)).score > MARGIN > cue(cues_of(unlike)).score


def test_a_cameras_colours():
    own = [shared_noise(SHAPE, seed=seed) for seed in (1, 2, 3)]
    for grey, marks in ((2, []), (0, ["colours apart"])):
        cues = [cues_of(200 + grey * SMOOTH + each) for each in own]
        assert Weighing(tuple(evidence.camera_colours(cues))).marks == marks


def test_no_likeness_outweighs_a_mark():
    likeness, mark = Evidence("faint", 50, 1), Evidence("skewed", -3, 1, is_mark=True)
    assert Weighing((likeness,)).is_noise
    assert not Weighing((likeness, likeness, mark)).is_noise
    assert str(Weighing((mark, likeness))) == "faint: +6.0; skewed: -3.0"


@pytest.mark.parametrize(
    ("plane", "kind", "why"),
    [
        (WHITE, "WHITE", "level floor"),
        (BOXED, "CORRELATED", "unlike optics"),
        (SMOOTH, "DOUBTFUL", "noise or specimen"),
        (signal.lfilter([1], [1, -0.7], WHITE) + noise(SHAPE, 0.5, 1), "TRAILING", "one axis"),
    ],
)
def test_a_verdict_says_why(plane, kind, why):
    found = verdict.judge(cues_of(plane), lambda: False, planes_alike=False)
    assert (found.kind.name, why in found.why) == (kind, True)

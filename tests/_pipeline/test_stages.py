"""What all stages promise, and that a new one needs nothing but its place in the order."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import pytest
import recordings
import scans
from files import pixels, record_in
from images import blobs, in_false_colour, noise, rms, same_bits

from napari_mcnnfnm import NoiseModel, denoise, denoise_file
from napari_mcnnfnm._base.advice import no_warnings, warn
from napari_mcnnfnm._base.boxes import Box
from napari_mcnnfnm._pipeline.stage import Chain, Result, Stage
from napari_mcnnfnm._pipeline.stages import order
from napari_mcnnfnm._tiling import blocks, lazy
from napari_mcnnfnm._tiling.runner import Runner


@dataclass(frozen=True, eq=False)
class Tilt(Stage):
    """Measures a brightness that rises from left to right, and levels it."""

    slope: float

    @classmethod
    def fit(cls, findings):
        rises = [np.diff(window, axis=-1).mean() for window in findings.sample.windows]
        findings.record["tilt"] = slope = round(float(np.mean(rises)), 1)
        warn(f"The image is tilted by {slope}.")
        return cls(slope)

    def forward(self, piece):
        return replace(piece, values=piece.values - self.slope * np.array(piece.box.x))


def test_a_new_stage_measures_warns_and_records_on_every_path(tmp_path, monkeypatch):
    monkeypatch.setattr(order, "STAGES", (Tilt, *order.STAGES))
    monkeypatch.setattr(blocks, "CHUNK", 64)
    monkeypatch.setattr(blocks, "_LARGEST_SIDE", 64)
    monkeypatch.setattr(lazy, "_SIDE", 64)
    noisy = 50 + 0.5 * np.arange(150) + noise((100, 150), 2)
    np.save(tmp_path / "a.npy", noisy)
    results = []
    for run in (
        lambda: denoise(noisy),
        lambda: denoise(da.from_array(noisy, 40)).compute(),
        lambda: pixels(denoise_file(tmp_path / "a.npy", tmp_path / "b.zarr")),
    ):
        with pytest.warns(UserWarning, match=r"tilted by 0\.5"):
            results.append(run())
    assert rms(results[0] - 50) < 0.5
    assert all(same_bits(result, results[0]) for result in results)
    assert record_in(tmp_path / "b.zarr")["tilt"] == 0.5


def rough_photons():
    """Spots, hot pixels, gaps, saturation and stripes, so that every stage has work everywhere."""
    random = np.random.default_rng(0)
    light = 0.3 + 60 * blobs((224, 224), size=4) + 90 * (random.random((224, 224)) < 0.003)
    image = random.poisson(np.dstack([light, light / 40])) + noise((224, 1, 1), 0.3)
    image[::9, ::7], image[3::17, 5::13] = np.nan, 50
    return np.minimum(image, 50)


def rippled_frames():
    y, x = np.indices((160, 160))
    phases = np.array([0.0, 2.5, 0.3, 4.0])[:, None, None]
    return 50 + noise((4, 160, 160)) + 2 * np.sin(1.1 * x + 0.6 * y + phases)


CASES = (
    (rough_photons, {"keep_spots": True, "remove_hot_pixels": True, "remove_stripes": True}),
    (lambda: rough_photons()[..., 0].reshape(2, 112, 224), {"per_plane": True}),
    (lambda: (5 + 100 * blobs((224, 224))) * np.hypot(*noise((2, 224, 224))), {"noise": "speckle"}),
    (lambda: (500 + noise((96, 96), 5)) * np.tile([[0.5, 1], [1, 0.3]], (48, 48)), {}),
    (lambda: recordings.neurons(12, 200, 30).noisy, {"along": 0, "keep_timing": True}),
    (lambda: recordings.spectra(16, 5, 64).noisy, {"channel_axis": 0}),
    (lambda: rough_photons()[:, :, 0].reshape(16, 56, 56), {"along": 0, "keep_timing": False}),
    (lambda: np.array([scans.flat_fielded(k)[0] for k in range(2)]), {"per_plane": True}),
    (rippled_frames, {"remove_stripes": True}),
    (lambda: in_false_colour(60 + 100 * blobs((96, 96)) + noise((96, 96), 9)), {}),
    (lambda: scans.flat_fielded(0)[0], {}),
    (lambda: rough_photons()[..., 0], {"sigma": np.exp(noise((224, 224), 0.5))}),
    (
        lambda: rough_photons(),
        {"sigma": NoiseModel.from_camera(*np.exp(noise((3, 224, 224), 0.3)))},
    ),
    (lambda: scans.in_a_coil(np.zeros((4, 160, 160)))[0], {"along": 0, "keep_timing": True}),
    (lambda: scans.in_a_coil(np.zeros((8, 160, 160)))[0], {"channel_axis": 0}),
)
PIXEL_STAGES = [kind for kind in order.STAGES if {"forward", "run"} & set(vars(kind))]


@pytest.fixture(scope="module")
def calls():
    """For each kind of stage, the fitted stage and its last input in each case that uses it."""
    seen = {kind: {} for kind in PIXEL_STAGES}

    def spy(kind, method):
        def watched(stage, piece, *others):
            if piece.box.shape[-2:] == piece.image.shape[-2:]:
                copy = replace(piece, values=piece.values.copy())
                seen[kind][number] = stage, replace(copy, runner=Runner(1, None))
            return method(stage, piece, *others)

        return watched

    with pytest.MonkeyPatch.context() as patch, no_warnings():
        for kind in PIXEL_STAGES:
            patch.setattr(kind, "run", spy(kind, kind.run))
        for number, (make, options) in enumerate(CASES):  # noqa: B007
            denoise(make(), preset="fast", **options)
    return seen


class EachValueAlone(Stage):
    def run(self, piece, target, later):
        values = np.ma.getdata(piece.within(target))
        return Result(values, np.sin(np.nan_to_num(values)).astype(np.result_type(values, "f4")))


def through_one_stage(stage, piece, target):
    """Run a stage on just the box that it asks for."""
    copy = replace(piece, values=piece.values.copy())
    return np.subtract(*Chain((stage, EachValueAlone())).run(copy, target))


def test_each_stated_border_is_wide_enough(calls):
    for kind, inputs in calls.items():
        assert inputs, f"Add a case that uses {kind.__name__}."
        for stage, piece in inputs.values():
            whole = through_one_stage(stage, piece, piece.box)
            middle = Box(
                *(range(a.start + len(a) // 2, a.start + len(a) // 2 + 9) for a in piece.box)
            )
            middle = middle.replace(t=middle.t[:1], z=middle.z[:1]).cut_to(piece.box)
            part = through_one_stage(stage, piece, middle)
            assert same_bits(part, whole[middle.inside(piece.box)]), stage


def test_speckle_has_the_same_bits_across_blocks(tmp_path, monkeypatch):
    make, options = CASES[2]
    noisy = make()
    whole = denoise(noisy, **options)
    assert rms(whole - noisy) > 10
    monkeypatch.setattr(blocks, "CHUNK", 96)
    monkeypatch.setattr(blocks, "_LARGEST_SIDE", 96)
    monkeypatch.setattr(lazy, "_SIDE", 96)
    chunked = denoise(da.from_array(noisy, 70), **options)
    assert min(chunked.numblocks) > 1
    assert same_bits(chunked, whole)
    np.save(tmp_path / "a.npy", noisy)
    assert same_bits(pixels(denoise_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)), whole)

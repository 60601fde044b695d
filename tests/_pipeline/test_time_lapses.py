"""Time-lapses: frames share what things look like, and keep their own timing."""

import weakref

import dask.array as da
import numpy as np
import pytest
import recordings
import tifffile
import xarray
from distributed import Client
from files import ome_zarr, pixels, record_in
from images import CLOSED_FORMS, blobs, noise, rms, same_bits, shared_noise
from scipy import ndimage, signal

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._base.boxes import Box
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._core.pixels import product
from napari_mcnnfnm._pipeline.stages.time_lapse import stage as clips
from napari_mcnnfnm._pipeline.stages.time_lapse.stage import TimeLapse
from napari_mcnnfnm._tiling import blocks

NEURONS = recordings.neurons(200, 64, 6)
VOLUME = recordings.Recording(20 + 150 * blobs((24, 96, 96), size=2.5))


@pytest.fixture
def small_cuts(monkeypatch):
    for name, value in (("_LONGEST", 64), ("_WIDEST", 56), ("_NARROWEST", 40)):
        monkeypatch.setattr(clips, name, value)
    for name, value in (("CHUNK", 64), ("_LARGEST_SIDE", 64), ("_DEEPEST", 16)):
        monkeypatch.setattr(blocks, name, value)


@pytest.mark.parametrize("preset", CLOSED_FORMS)
def test_spikes_rise_in_their_own_frame(preset):
    result = denoise(NEURONS.noisy, along="auto", preset=preset)
    kept = NEURONS.kept(result)
    assert NEURONS.gain(result) > 16
    assert kept["rise"] > 0.88
    assert abs(kept["early"] - NEURONS.kept(NEURONS.noisy)["early"]) < 0.04
    assert result.mean() == pytest.approx(NEURONS.noisy.mean(), abs=0.01)


@pytest.mark.slow
def test_the_order_of_frames_does_not_matter():
    order = np.random.default_rng(0).permutation(200)
    straight, shuffled = (
        denoise(each, 2.5, along=0) for each in (NEURONS.noisy, NEURONS.noisy[order])
    )
    assert rms(shuffled - straight[order]) < 0.3 * rms(straight - NEURONS.clean)


@pytest.mark.parametrize(
    ("time_lapse", "gain", "ranges"),
    [
        (recordings.particles(32), 13, {"step": (0.95, 1.05)}),
        (recordings.flashes(8), 15.5, {"light": (0.85, 1), "next": (-0.02, 0.02)}),
        (recordings.decays(), 13, {"lifetime": (0.97, 1.03)}),
    ],
    ids=["particles", "flashes", "decays"],
)
def test_what_moves_flashes_or_fades_is_kept(time_lapse, gain, ranges):
    result = denoise(time_lapse.noisy, along="auto")
    assert time_lapse.gain(result) > gain
    for name, value in time_lapse.kept(result).items():
        assert ranges[name][0] < value < ranges[name][1]


@pytest.mark.slow
def test_neurons_particles_and_flashes_in_one_time_lapse():
    cells, moving, once = (
        recordings.neurons(96, 96, 6),
        recordings.particles(96),
        recordings.flashes(8, 96),
    )
    time_lapse = recordings.Recording(
        cells.light + moving.light + once.light - once.light.min(axis=0)
    )
    result = denoise(time_lapse.noisy, along="auto")
    error = result - time_lapse.clean
    assert time_lapse.gain(result) > time_lapse.gain(denoise(time_lapse.noisy)) + 1
    assert cells.kept(cells.clean + error)["rise"] > 0.7
    assert moving.kept(moving.clean + error)["step"] > 0.9
    assert once.kept(once.clean + error)["light"] > 0.7


@pytest.mark.parametrize("frames", [2, 16, 100])
@pytest.mark.filterwarnings("ignore:The fine grain")  # The mean is a nearly clean texture.
def test_repeats_gain_what_their_mean_does(frames):
    time_lapse = recordings.Recording(np.array([3 + 15 * blobs((64, 80), size=2)] * frames))
    assert (
        time_lapse.gain(denoise(time_lapse.noisy, along=0))
        > time_lapse.gain(denoise(time_lapse.noisy.mean(axis=0))) - 1
    )


def test_each_frame_keeps_its_brightness():
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (30, 1, 1))
    time_lapse = recordings.Recording(factors * (3 + 15 * blobs((64, 80), size=2)))
    means = (denoise(time_lapse.noisy, along=0) - time_lapse.clean).mean(axis=(1, 2))
    assert np.abs(means).max() < 0.12


def test_unrelated_frames_lose_nothing():
    time_lapse = recordings.Recording(
        np.array([20 + 200 * blobs((64, 64), k, 2) for k in range(12)])
    )
    assert (
        time_lapse.gain(denoise(time_lapse.noisy, along=0, keep_timing=True))
        > time_lapse.gain(denoise(time_lapse.noisy)) - 0.05
    )


@pytest.mark.parametrize("photons", [0.2, 0.5])
def test_a_blank_frame_among_sparse_counts(photons):
    light = photons * (0.5 + blobs((96, 96)))
    counts = np.random.default_rng(0).poisson(light, (12, 96, 96)).astype("u2")
    counts[4] = 0
    result = denoise(counts, along=0, dtype="f4")
    assert not result[4].any()
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert rms(np.delete(result, 4, 0) - light) < 0.13 * rms(np.delete(counts, 4, 0) - light)


@pytest.mark.parametrize("masked", [False, True])
def test_gaps_stay_and_flatten_no_spike(masked):
    gaps = np.random.default_rng(0).random(NEURONS.light.shape) < 0.25
    gaps[50], gaps[:, :5, :9], gaps[90:99, 30:] = True, True, True
    noisy = (
        np.ma.MaskedArray(NEURONS.noisy, gaps) if masked else np.where(gaps, np.nan, NEURONS.noisy)
    )
    result = denoise(noisy, along=0, keep_timing=True)
    assert same_bits(np.ma.getdata(result)[gaps], np.ma.getdata(noisy)[gaps])
    error = np.where(gaps, 0, np.ma.getdata(result) - NEURONS.clean)
    assert rms(error[~gaps]) < 0.2 * rms(NEURONS.noisy - NEURONS.clean)
    assert NEURONS.kept(NEURONS.clean + error / 0.75)["rise"] > 0.85


def test_a_copied_frame_is_no_evidence():
    result = denoise(NEURONS.noisy[:100].repeat(2, axis=0), along=0)
    assert same_bits(result[::2], result[1::2])
    assert rms(result[::2] - NEURONS.clean[:100]) < 0.2 * rms(NEURONS.noisy - NEURONS.clean)


@pytest.mark.filterwarnings("ignore:The noise differs")
def test_frames_that_share_their_noise_stay_apart():
    noisy = NEURONS.light + signal.lfilter([1.5], [1, -0.8], noise(NEURONS.light.shape), axis=0)
    assert same_bits(denoise(noisy[:40], along=0, keep_timing=True), denoise(noisy[:40]))


def test_spikes_in_one_channel_stay_out_of_another():
    steady = np.broadcast_to(NEURONS.light.mean(axis=0), NEURONS.light.shape)
    time_lapse = recordings.Recording(np.stack([NEURONS.light, steady], axis=1))
    result = denoise(time_lapse.noisy, channel_axis=1, along="auto")
    assert time_lapse.gain(result) > 17
    assert NEURONS.kept(result[:, 0])["rise"] > 0.88
    assert abs(NEURONS.kept(result[:, 1])["rise"]) < 0.03


def test_correlated_noise():
    grain = np.array([shared_noise((64, 64), 2, k) for k in range(200)])
    time_lapse, apart = (
        denoise(NEURONS.clean + grain, noise="correlated", along=each) for each in (0, None)
    )
    assert rms(time_lapse - NEURONS.clean) < 0.6 * rms(apart - NEURONS.clean)
    assert NEURONS.kept(time_lapse)["rise"] > 0.8


def test_noise_that_differs_from_frame_to_frame():
    clean = NEURONS.clean[:60]
    noisy = clean + noise(clean.shape) * np.resize([1, 1, 4], 60)[:, None, None]
    time_lapse, apart = (denoise(noisy, per_plane=True, along=each) for each in (0, None))
    for frames in (np.s_[::3], np.s_[2::3]):
        assert rms((time_lapse - clean)[frames]) < 0.7 * rms((apart - clean)[frames])


def test_a_lower_strength_leaves_more_noise():
    noisy = NEURONS.noisy[:40]
    removed = [rms(denoise(noisy, along=0, strength=each) - noisy) for each in (0, 0.3, 0.7, 1)]
    assert removed[0] == 0
    assert np.all(np.diff(removed) > 0.02)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(30, 1, 50), (30, 50, 9), (300, 3, 11), (2, 9, 9), (12, 17, 25)])
@pytest.mark.parametrize("dtype", ["u1", "i8", "f8"])
def test_odd_shapes_and_types(shape, dtype):
    noisy = np.rint(100 + noise(shape, 5)).astype(dtype)
    result = denoise(noisy, 5, along=0, keep_timing=True, channel_axis=None)
    assert (result.shape, result.dtype) == (shape, noisy.dtype)
    assert rms(result - 100.0) <= rms(denoise(noisy, 5, channel_axis=None) - 100.0)


def test_huge_values_keep_their_digits():
    noisy = NEURONS.noisy[:40].astype(float)
    noisy[7, 20, 20] = 1e30
    near, far = (denoise(noisy + each, 2.5, along=0) - each for each in (0, 1e12))
    assert near[7, 20, 20] == pytest.approx(1e30, rel=1e-3)
    others = np.arange(40) != 7
    assert rms((far - near)[others]) < 0.05
    assert rms((near - NEURONS.clean[:40])[others]) < 0.8


@pytest.mark.parametrize("length", [1, 63, 64, 65, 125, 1000, 100_000])
def test_clips_fade_into_each_other(length):
    cuts, total = clips.Cuts.of(length, 64, 4), np.zeros(length)
    parts = cuts.meeting(range(length))
    for part in parts:
        total[part] += cuts.fade(part)
    assert total == pytest.approx(1)
    assert max(part.stop - part.start for part in parts) <= 64
    for t in range(0, length, length // 70 + 1):
        assert cuts.meeting(range(t, t + 1)) == [
            part for part in parts if part.start <= t < part.stop
        ]


@pytest.mark.slow
def test_no_seam_shows_between_clips(small_cuts):
    time_lapse = recordings.neurons(200, 96, 6)
    assert (
        len(
            clips.Clips.of(Box.whole(time_lapse.light.shape), 1).meeting(
                Box.whole(time_lapse.light.shape)
            )
        )
        > 8
    )
    errors = (denoise(time_lapse.noisy, along=0) - time_lapse.clean) ** 2 / time_lapse.light
    for axes in ((1, 2), (0, 1), (0, 2)):
        profile = errors.mean(axis=axes)[3:-3]
        assert profile.max() < 2 * np.median(profile) < 0.1


@pytest.mark.parametrize(
    "options", [{}, {"per_plane": True, "keep_spots": True, "remove_hot_pixels": True}]
)
@pytest.mark.slow
def test_any_cut_has_the_same_bits(tmp_path, small_cuts, options):
    options = {"along": 0, "preset": "fast", "keep_timing": True} | options
    light = recordings.neurons(66, 96, 20).light[:, :68, :72]
    light[:, :20, :24] = 20 + 200 * blobs((66, 20, 24), size=(0.1, 2, 2))
    noisy = recordings.Recording(light + recordings.flashes(8, 66).light[:, :68, :72]).noisy
    noisy[7, 5:9], noisy[9], noisy[:, 60:, :30] = np.nan, 0, 0
    whole = denoise(noisy, workers=1, **options)
    assert same_bits(denoise(noisy, workers=3, tile_size=41, **options), whole)
    assert same_bits(denoise(da.from_array(noisy, (7, 50, 41)), **options), whole)
    tifffile.imwrite(source := tmp_path / "a.tif", noisy)
    assert same_bits(pixels(denoise_file(source, tmp_path / "b.zarr", **options)), whole)
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        on_a_cluster = tmp_path / ("c.npy" if "per_plane" in options else "c.zarr")
        assert same_bits(pixels(denoise_file(source, on_a_cluster, **options)), whole)


@pytest.mark.slow
def test_a_mosaic_time_lapse(small_cuts):
    light = (
        recordings.neurons(24, 131, 60).light * np.tile([[0.5, 1], [1, 0.3]], (66, 66))[:131, :131]
    )
    time_lapse = recordings.Recording(light)
    result = denoise(time_lapse.noisy, along=0, keep_timing=True, preset="fast")
    assert time_lapse.gain(result) > time_lapse.gain(denoise(time_lapse.noisy, preset="fast")) + 3
    lazy = denoise(da.from_array(time_lapse.noisy), along=0, keep_timing=True, preset="fast")
    assert same_bits(lazy, result)


@pytest.mark.slow
def test_resuming_fits_only_the_clips_that_are_left(tmp_path, small_cuts, monkeypatch):
    tifffile.imwrite(source := tmp_path / "a.tif", NEURONS.noisy[:, :48, :48])
    fitted, note = [], TimeLapse.measure
    monkeypatch.setattr(
        TimeLapse, "measure", lambda *given: fitted.append(given[1].region.t.start) or note(*given)
    )

    def stop(done, total):
        if done > 0.7 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise_file(source, tmp_path / "b.zarr", along=0, progress=stop)
    assert len(fitted) == len(set(fitted)) > 1
    fitted.clear()
    result = pixels(denoise_file(source, tmp_path / "b.zarr", along=0))
    assert min(fitted) > 0
    assert same_bits(result, denoise(NEURONS.noisy[:, :48, :48], along=0))


@pytest.mark.slow
def test_each_clip_is_fitted_once_and_then_let_go(tmp_path, small_cuts, monkeypatch):
    tifffile.imwrite(source := tmp_path / "a.tif", NEURONS.noisy[:, :48, :48])
    alive, counts, measure = weakref.WeakValueDictionary(), {}, TimeLapse.measure

    def watched(stage, region, *others):
        assert region not in counts
        counts[region] = len(alive)
        alive[region] = clip = measure(stage, region, *others)
        return clip

    monkeypatch.setattr(TimeLapse, "measure", watched)
    denoise_file(source, tmp_path / "b.zarr", along=0)
    assert len(counts) > 3
    assert max(counts.values()) == 1  # Neighbouring clips overlap.


def _drifting():
    texture = 20 + 100 * blobs((140, 140), size=2)
    return np.array([ndimage.shift(texture, (-0.5 * t, -0.7 * t))[:96, :96] for t in range(40)])


@pytest.mark.parametrize(
    ("light", "is_time_lapse"),
    [
        (VOLUME.light, False),
        (NEURONS.light, True),
        (recordings.particles(texture=0).light, True),
        (_drifting(), True),
        (VOLUME.light[:3], True),
    ],
    ids=["volume", "neurons", "particles", "drift", "too short to tell"],
)
def test_the_sample_tells_time_lapses_from_z_stacks(tmp_path, light, is_time_lapse):
    np.save(tmp_path / "a.npy", recordings.Recording(light).noisy)
    options = {"along": "auto", "preset": "fast", "channel_axis": None}
    assert (
        record_in(denoise_file(tmp_path / "a.npy", tmp_path / "b.zarr", **options))["keep_timing"]
        is is_time_lapse
    )


@pytest.mark.slow
def test_names_and_units_overrule_the_sample(tmp_path, capsys):
    volume, time_lapse = VOLUME.noisy, NEURONS.noisy[:24]
    for array, name, keep in ((volume, "time", True), (time_lapse, "z", False)):
        named = xarray.DataArray(array, dims=(name, "y", "x"))
        assert same_bits(denoise(named, along="auto"), denoise(array, along=0, keep_timing=keep))

    def told(name, *flags):
        assert main([str(tmp_path / name), str(tmp_path / "out.tif"), "--overwrite", *flags]) == 0
        return capsys.readouterr().out

    said = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "slices.tif", time_lapse, imagej=True, metadata=said)
    tifffile.imwrite(
        tmp_path / "spaced.tif", time_lapse, imagej=True, metadata=said | {"spacing": 0.5}
    )
    ome_zarr(tmp_path / "t.zarr", volume, "tyx")
    assert "--along 0 " in told("slices.tif")
    assert (
        "a time-lapse, whose frames keep their timing. Many programs call any planes z, and this "
        "file gives no step in depth. For a z-stack, give --no-keep-timing."
    ) in told("slices.tif", "--along", "auto")
    assert "taken as a z-stack" in told("slices.tif", "--along", "z")
    assert "taken as a z-stack" in told("spaced.tif", "--along", "auto")
    assert "taken as a time-lapse" in told("spaced.tif", "--along", "auto", "--keep-timing")
    assert "taken as a time-lapse" in told("t.zarr", "--along", "auto")
    assert "give --keep-timing." in told("t.zarr", "--along", "auto", "--no-keep-timing")


def test_without_along_it_does_nothing_and_bad_values_are_refused():
    noisy = NEURONS.noisy[:5]
    assert same_bits(denoise(noisy, keep_timing=True), denoise(noisy))
    with pytest.raises(TypeError, match="keep_timing='yes'"):
        denoise(noisy, keep_timing="yes")
    with pytest.raises(ValueError, match="cannot honour keep_timing=True"):
        denoise(noisy, preset="paper", keep_timing=True)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 300, 33), (70, 7, 64), (0, 4, 3), (3, 0, 5)])
def test_entries_of_a_product_do_not_depend_on_the_others(shape):
    left, right = noise(shape[:2]).astype("f4"), noise(shape[1:], seed=1).astype("f4")
    whole = product(left, right)
    assert whole == pytest.approx(left @ right, abs=1e-4)
    assert same_bits(product(np.asfortranarray(left[1:]), right[:, 1:]), whole[1:, 1:])

"""Many channels that share few spectra, and volumes in time."""

import dask.array as da
import numpy as np
import pytest
import recordings
import tifffile
import xarray
from distributed import Client
from files import ome_zarr, pixels, record_in
from images import blobs, rms, same_bits

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._base.axes import Layout
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._pipeline.options import Options
from napari_mcnnfnm._pipeline.plan import make_plan
from napari_mcnnfnm._pipeline.stages.spectra import Spectra
from napari_mcnnfnm._pipeline.stages.time_lapse import stage as clips
from napari_mcnnfnm._tiling import blocks
from napari_mcnnfnm._tiling.planes import Planes

BANDS = recordings.spectra(32, 5, 96)
VOLUMES = recordings.volumes(20, (8, 48, 56), 4)


def families(noisy):
    plan = make_plan(Planes(noisy, Layout(noisy.shape, 0)), Options())
    stages = (stage for stage in plan.stages if isinstance(stage, Spectra))
    return [(family.channels, len(family.axes)) for stage in stages for family in stage.families]


@pytest.fixture
def small_cuts(monkeypatch):
    for name, value in (("CHUNK", 48), ("_LARGEST_SIDE", 48), ("_DEEPEST", 8)):
        monkeypatch.setattr(blocks, name, value)


def test_the_spectra_are_counted_and_each_mean_is_kept():
    assert families(BANDS.noisy) == [(tuple(range(32)), 4)]
    result = denoise(BANDS.noisy, channel_axis=0)
    assert BANDS.gain(result) > 15
    assert np.abs((result - BANDS.noisy).mean(axis=(1, 2))).max() < 0.02


@pytest.mark.parametrize(
    "spectrum", [25.0 * (np.arange(32) == 9), 4.0 * (np.arange(32) % 2)], ids=["one band", "spread"]
)
def test_a_rare_object_with_a_spectrum_of_its_own_survives(spectrum):
    rare = recordings.with_rare_object(BANDS, spectrum)
    assert rare.kept(denoise(rare.noisy, channel_axis=0))["light"] > 0.8


def test_unrelated_stains_share_no_spectra():
    stains = np.array([5 + 60 * blobs((96, 96), seed, 2) for seed in range(12)])
    assert families(recordings.Recording(stains).noisy) == []
    noisy = recordings.Recording(np.concatenate([stains[:2], stains[2:4].repeat(9, axis=0)])).noisy
    assert families(noisy) == [(tuple(range(2, 11)), 1), (tuple(range(11, 20)), 1)]
    assert same_bits(denoise(noisy, channel_axis=0)[:2], denoise(noisy[:2], channel_axis=0))


def test_gaps_in_some_bands_and_in_all():
    noisy = BANDS.noisy
    noisy[:, :20, :30], noisy[5, 60:], noisy[7, 30, 30] = np.nan, np.nan, np.inf
    result, known = denoise(noisy, channel_axis=0), np.isfinite(noisy)
    assert same_bits(result[~known], noisy[~known])
    assert rms((result - BANDS.clean)[:, 22:58][known[:, 22:58]]) < 0.45
    assert rms((result - BANDS.clean)[6:, 62:]) < 0.5 * rms((noisy - BANDS.clean)[6:, 62:])


@pytest.mark.parametrize("along", [None, 1])
@pytest.mark.slow
def test_bands_have_the_same_bits_however_they_are_cut(tmp_path, small_cuts, along):
    light = np.tile(recordings.spectra(12, 9, 72).light[:, :40], 5)
    light[::2, 20:24, 95:99] += 9
    light[3, 8:11, 143:146] += 60
    noisy = recordings.Recording(np.stack([light] * 3, axis=1)).noisy
    noisy[4, 1, :9, 200:230] = np.nan
    options = {"channel_axis": 0, "preset": "fast", "along": along, "keep_timing": False}
    assert len(families(noisy)) == 1
    whole = denoise(noisy, **options)
    assert same_bits(denoise(da.from_array(noisy, (5, 1, 33, 70)), **options), whole)
    np.save(tmp_path / "a.npy", noisy)
    assert same_bits(pixels(denoise_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)), whole)


@pytest.mark.slow
def test_two_axes_beat_either_and_names_say_which_is_time():
    noisy, fast = VOLUMES.noisy, {"preset": "fast"}
    both = denoise(noisy, along=(0, 1), **fast)
    for axis in (0, 1):
        assert VOLUMES.gain(both) > VOLUMES.gain(denoise(noisy, along=axis, **fast)) + 1
    named = xarray.DataArray(noisy, dims=list("tzyx"))
    for image in (named, named.transpose(*"ztyx")):
        for along in ("auto", ("z", "t"), [0, 1]):
            result = image.copy(data=denoise(image, along=along, **fast))
            assert rms(result.transpose(*"tzyx").data - both) < 0.1


def test_a_flash_stays_in_its_volume():
    light = VOLUMES.light.copy()
    light[7, 3:6, 20:25, 20:25] += 15
    result = denoise(recordings.Recording(light).noisy, along=(0, 1))
    shares = (result - VOLUMES.clean)[:, 3:6, 20:25, 20:25].mean(axis=(1, 2, 3)) / 15
    assert shares[7] > 0.85
    assert np.abs(np.delete(shares, 7)).max() < 0.05


@pytest.mark.parametrize("options", [{}, {"per_plane": True, "remove_hot_pixels": True}])
@pytest.mark.filterwarnings("ignore:The fine grain")  # Such small planes leave it in doubt.
@pytest.mark.slow
def test_volumes_have_the_same_bits_however_they_are_cut(tmp_path, monkeypatch, options):
    # Time, depth and width each have two clips and at least two blocks.
    clip_sizes = {"_LONGEST": 16, "_SHORTEST": 16, "_DEEPEST": 6, "_WIDEST": 24}
    for name, value in (clip_sizes | {"_SHARED_PLANES": 2, "_SHARED_PIXELS": 4}).items():
        monkeypatch.setattr(clips, name, value)
    for name, value in (("CHUNK", 24), ("_LARGEST_SIDE", 24), ("_DEEPEST", 8)):
        monkeypatch.setattr(blocks, name, value)
    light = recordings.volumes(17, (10, 24, 40), 9).light
    light[7, 6:9, 15:20, 21:26] += 30
    noisy = recordings.Recording(np.stack([light, 2 * light[::-1]], axis=2)).noisy
    noisy[3, 2], noisy[9, :, :, :9, :9] = 0, np.nan
    options = {"channel_axis": 2, "preset": "fast", "along": (0, 1)} | options
    whole = denoise(noisy, **options)
    assert not whole[3, 2].any()
    assert np.nanstd(whole - noisy) > 2
    assert same_bits(denoise(da.from_array(noisy, (5, 3, 1, 24, 33)), **options), whole)
    np.save(tmp_path / "a.npy", noisy)
    with Client(processes=False, n_workers=1, dashboard_address=None):
        assert same_bits(
            pixels(denoise_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)), whole
        )


@pytest.mark.slow
def test_the_command_takes_two_axes_and_hints_at_them(tmp_path, capsys):
    source, said = tmp_path / "a.tif", {"axes": "TZYX", "unit": "um", "spacing": 2}
    tifffile.imwrite(source, VOLUMES.noisy, imagej=True, metadata=said)
    assert main([str(source), str(tmp_path / "b.tif"), "--preset", "fast"]) == 0
    assert "--along t,z " in capsys.readouterr().out
    assert main([str(source), str(tmp_path / "c.zarr"), "--preset", "fast", "--along", "z,t"]) == 0
    assert "Axis t is taken as a time-lapse" in (told := capsys.readouterr().out)
    assert "Axis z is taken as a z-stack" in told
    assert record_in(tmp_path / "c.zarr")["along"] == [0, 1]
    assert same_bits(
        pixels(tmp_path / "c.zarr"), denoise(VOLUMES.noisy, along=(0, 1), preset="fast")
    )


@pytest.mark.filterwarnings("ignore:b.npy cannot hold")
def test_positions_never_help_each_other(tmp_path):
    noisy = recordings.Recording(np.array([20 + 50 * blobs((64, 64), size=2)] * 6)).noisy
    apart = denoise(noisy)
    for along in ("auto", "well"):
        assert same_bits(
            denoise(xarray.DataArray(noisy, dims=("well", "y", "x")), along=along), apart
        )
    ome_zarr(tmp_path / "a.zarr", noisy, ["position", "y", "x"])
    assert same_bits(
        pixels(denoise_file(tmp_path / "a.zarr", tmp_path / "b.npy", along="auto")), apart
    )


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"along": (0, 0)}, ValueError, "not two different axes"),
        ({"along": (0, 3)}, ValueError, "no axis of planes"),
        ({"along": (0, 1, 2)}, TypeError, "not one axis or two"),
        ({"along": (0, None)}, TypeError, "not one axis or two"),
        ({"along": (0, 1), "keep_timing": False}, ValueError, "one keeps its timing"),
    ],
)
def test_bad_pairs(options, error, words):
    with pytest.raises(error, match=words):
        denoise(VOLUMES.noisy, **options)

"""Planes that help each other."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client
from files import pixels, record_in
from images import CLOSED_FORMS, blobs, noise, photo, rms, same_bits, shared_noise

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._cli import main
from napari_mcnnfnm._tiling import blocks

TEXTURE = 20 + photo(96, 112)[..., 1] / 4
TIME_LAPSES = {
    "still": np.array([TEXTURE] * 12),
    "slow": 20 + 60 * blobs((12, 96, 112), size=2.5),
    "moving": np.array([np.roll(TEXTURE, (2 * t, 3 * t), (0, 1)) for t in range(12)]),
}


def counted(clean):
    return np.random.default_rng(0).poisson(clean).astype("f4")


@pytest.mark.parametrize("preset", CLOSED_FORMS)
@pytest.mark.parametrize("time_lapse", TIME_LAPSES)
def test_blending_beats_planes_apart_with_any_tiles(time_lapse, preset):
    clean, noisy = TIME_LAPSES[time_lapse], counted(TIME_LAPSES[time_lapse])
    options = {"along": 0, "keep_timing": False, "preset": preset}
    result = denoise(noisy, **options)
    assert rms(result - clean) < rms(denoise(noisy, preset=preset) - clean)
    assert same_bits(denoise(noisy, **options, tile_size=37, workers=3), result)


@pytest.mark.filterwarnings("ignore:(The noise differs|Shape)")
@pytest.mark.parametrize("planes", [1, 2, 3, 5])
def test_short_stacks_and_unrelated_planes(planes):
    clean = TIME_LAPSES["still"][:planes]
    assert rms(denoise(counted(clean), along=0) - clean) <= rms(denoise(counted(clean)) - clean)
    unrelated = counted([20 + 200 * blobs((96, 112), seed, 2) for seed in range(planes)])
    assert same_bits(denoise(unrelated, along="auto"), denoise(unrelated))


@pytest.mark.parametrize("preset", CLOSED_FORMS)
@pytest.mark.parametrize("time_lapse", TIME_LAPSES)
def test_a_flash_stays_in_its_frame(time_lapse, preset):
    y, x = np.indices((96, 112)) % 24 - 12
    flash, near = 55 * np.exp(-(y**2 + x**2) / 8), (y**2 + x**2 <= 36) & (np.arange(112) < 96)
    clean = TIME_LAPSES[time_lapse].copy()
    clean[5] += flash
    result = denoise(counted(clean), along=0, keep_timing=True, preset=preset)
    shares = (result - TIME_LAPSES[time_lapse])[:, near].sum(axis=1) / flash[near].sum()
    assert shares[5] > 0.85
    assert np.abs(np.delete(shares, 5)).max() < 0.06


@pytest.mark.parametrize("keep_timing", [True, False])
@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_frame_stays_and_darkens_no_other(blank, keep_timing):
    noisy = counted(TIME_LAPSES["still"])
    noisy[4] = blank
    result = denoise(noisy, along=0, keep_timing=keep_timing)
    assert same_bits(result[4], noisy[4])
    assert result[[3, 5]].mean(axis=(1, 2)) == pytest.approx(TEXTURE.mean(), rel=0.01)


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_scattered_gaps_do_not_hide_that_planes_are_alike(share):
    noisy = counted(TIME_LAPSES["still"])
    gaps = np.random.default_rng(1).random(noisy.shape) < share
    along, apart = (
        denoise(np.ma.MaskedArray(noisy, gaps), along=each).data for each in ("auto", None)
    )
    assert rms((along - TEXTURE)[~gaps]) < 0.8 * rms((apart - TEXTURE)[~gaps])


def test_correlated_noise_and_channels():
    clean = np.stack([TIME_LAPSES["still"], 2 * TIME_LAPSES["still"]], axis=1)
    noisy = clean + np.reshape([shared_noise((96, 112), 6, k) for k in range(24)], clean.shape)
    along, apart = (
        denoise(noisy, channel_axis=1, noise="correlated", along=each) for each in (0, None)
    )
    assert rms(along - clean) < 0.8 * rms(apart - clean)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"per_plane": True},
        {"keep_spots": True, "remove_hot_pixels": True},
        {"along": None, "remove_hot_pixels": True, "per_plane": True},
    ],
)
@pytest.mark.slow
def test_lazy_arrays_files_and_clusters_have_the_same_bits(tmp_path, monkeypatch, options):
    options = {"along": 0, "keep_timing": False, "preset": "fast"} | options
    noisy = np.minimum(counted(20 + 60 * blobs((34, 70, 132), size=3)), 75)
    noisy[7, 5:9], noisy[:, 30, 40], noisy[:, 50:, :30] = np.nan, 74, 0
    whole = denoise(noisy, **options)
    for name, value in (("CHUNK", 64), ("_LARGEST_SIDE", 64), ("_DEEPEST", 16)):
        monkeypatch.setattr(blocks, name, value)
    assert same_bits(denoise(da.from_array(noisy, (3, 50, 41)), **options), whole)
    np.save(tmp_path / "a.npy", noisy)
    with Client(processes=False, n_workers=1, dashboard_address=None):
        assert same_bits(
            pixels(denoise_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)), whole
        )


def test_one_lazy_plane_reads_only_its_neighbours():
    read = set()

    def plane(block_id):
        read.add(block_id[0])
        return TEXTURE[None] + noise((1, 96, 112), 5, block_id[0])

    time_lapse = da.map_blocks(plane, chunks=((1,) * 600, 96, 112), meta=np.empty((0, 0, 0)))
    lazy = denoise(time_lapse, along=0, keep_timing=False, preset="fast")
    read.clear()
    lazy[300].compute()
    assert 300 in read
    assert max(read) - min(read) < 100


def test_the_command_hints_at_it_and_takes_an_axis_by_name(tmp_path, capsys):
    noisy, source = counted(TIME_LAPSES["still"]), tmp_path / "a.tif"
    tifffile.imwrite(source, noisy, imagej=True, metadata={"axes": "TYX"})
    assert main([str(source), str(tmp_path / "b.tif")]) == 0
    assert capsys.readouterr().out.count("--along t") == 1
    assert same_bits(pixels(tmp_path / "b.tif"), denoise(noisy))
    assert main([str(source), str(tmp_path / "c.tif"), "--along", "t", "--keep-spots"]) == 0
    assert same_bits(pixels(tmp_path / "c.tif"), denoise(noisy, along=0, keep_spots=True))
    assert record_in(tmp_path / "c.tif").items() >= {"along": 0, "keep_spots": True}.items()
    assert main([str(source), str(tmp_path / "d.tif"), "--along", "z"]) == 2
    assert "0 ('t')" in capsys.readouterr().err

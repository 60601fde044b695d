"""However an image is cut, no bit changes."""

import pickle
import threading
import weakref

import cloudpickle
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from images import PRESETS, camera_photo, noise, noisy_photo, same_bits

from napari_mcnnfnm import Settings, denoise
from napari_mcnnfnm._base.axes import Layout
from napari_mcnnfnm._base.boxes import Box
from napari_mcnnfnm._pipeline.options import Options
from napari_mcnnfnm._pipeline.pipeline import Pipeline
from napari_mcnnfnm._pipeline.plan import make_plan
from napari_mcnnfnm._tiling import blocks
from napari_mcnnfnm._tiling.planes import Planes
from napari_mcnnfnm._tiling.runner import Runner


@pytest.mark.parametrize("preset", PRESETS)
def test_tile_size_and_workers(preset):
    noisy = noisy_photo(53, 70)
    whole = denoise(noisy, (30, 10, 50), preset=preset, tile_size=1000, workers=1)
    for tile_size, workers in ((17, 3), (40, 2)):
        assert same_bits(
            denoise(noisy, (30, 10, 50), preset=preset, tile_size=tile_size, workers=workers), whole
        )


@pytest.mark.parametrize(
    "preset", ["fast", "best", Settings.paper(search_radius=6, group_size=30, admm_steps=2)]
)
@pytest.mark.parametrize("shape", [(701, 75), (11, 533), (330, 343)])
@pytest.mark.filterwarnings("ignore:The fine grain")
def test_any_block_has_the_bits_of_the_whole(preset, shape):
    noisy, _ = camera_photo(*shape)
    noisy[5:9, 30:45], noisy[shape[0] // 2, ::7, 1] = np.nan, np.inf
    image, whole = Planes(noisy, Layout(noisy.shape, 2)), denoise(noisy, preset=preset)
    pipeline = make_plan(image, Options(preset=preset)).pipeline
    y, x = shape[0] // 2, shape[1] // 2
    for box in (
        Box(range(3), range(1)),
        Box(range(y, y + 5), range(x - 10, x + 23)),
        Box(range(shape[0])[-3:], range(shape[1])[-9:]),
    ):
        _, target = image.layout.block_at((), box)
        pixels = image.pixels((), pipeline.reads(target))
        block = pipeline(pixels, target, {}, Runner())
        assert same_bits(np.moveaxis(block.values[:, 0, 0], 0, -1), whole[box.slices[1:]])


@pytest.mark.parametrize("shape", [(330, 343), (2501, 20), (20, 2501)])
def test_an_image_in_memory_that_takes_several_blocks(monkeypatch, shape):
    noisy, _ = camera_photo(*shape)
    whole = denoise(noisy, preset="fast")
    monkeypatch.setattr(blocks, "CHUNK", 64)
    monkeypatch.setattr(blocks, "_LARGEST_SIDE", 64)
    assert len(blocks.blocks_in_memory(Layout(noisy.shape, 2))) > 2
    assert same_bits(denoise(noisy, preset="fast"), whole)


@pytest.mark.parametrize(
    "chunks", [(97, 31, 3), ((1000, 1, 0, 99), (69, 1), (3,)), -1, (-1, -1, 1)]
)
def test_chunks(chunks):
    noisy, _ = camera_photo(1100, 70)
    lazy = denoise(da.from_array(noisy, chunks), preset="fast")
    assert isinstance(lazy, da.Array)
    assert same_bits(lazy.compute(), denoise(noisy, preset="fast"))


def test_blocks_of_few_photons():
    counts = np.random.default_rng(0).poisson(np.linspace(0.3, 9, 1100), (60, 1100)).astype("f4")
    assert same_bits(denoise(da.from_array(counts), preset="fast"), denoise(counts, preset="fast"))


def test_a_zarr_array_gives_a_lazy_result(tmp_path):
    noisy = noise((2, 40, 1100), 5)
    lazy = denoise(zarr.create_array(tmp_path, data=noisy, chunks=(1, 16, 100)), preset="fast")
    assert same_bits(lazy.compute(), denoise(noisy, preset="fast"))


def test_a_slice_of_a_huge_array_reads_only_its_neighbourhood():
    read = []

    def chunk(block_id=None):
        read.append(block_id)
        return noise((512, 512), 5, seed=block_id[0] * 1000 + block_id[1]).astype("f4")

    huge = da.map_blocks(chunk, chunks=((512,) * 80,) * 2, meta=np.empty((0, 0), "f4"))
    lazy = denoise(huge, preset="fast")
    assert len(read) <= 24
    read.clear()
    assert lazy[20_500:20_600, 20_500:20_600].compute().std() < 1
    # Pure noise needs the widest border, which is a little under one chunk.
    assert sorted(read) == [(y, x) for y in range(39, 43) for x in range(39, 43)]


def test_a_slice_makes_only_its_own_tasks(monkeypatch):
    boxes, reads = [], Pipeline.reads
    lazy = denoise(da.random.default_rng(0).normal(size=(20_480,) * 2, chunks=1024), preset="fast")
    monkeypatch.setattr(Pipeline, "reads", lambda self, box: boxes.append(box) or reads(self, box))
    lazy[5000:5010, 9000:9010].compute(scheduler="sync")
    assert set(boxes) == {Box(range(1), range(1), range(4096, 5120), range(8192, 9216))}


def test_a_lazy_result_is_an_ordinary_dask_array():
    noisy = noise((2, 40, 1100), 5)
    lazy, whole = (denoise(image, preset="fast") for image in (da.from_array(noisy), noisy))
    assert same_bits(lazy.compute(optimize_graph=False), whole)
    assert same_bits(pickle.loads(cloudpickle.dumps(lazy)).compute(), whole)
    assert same_bits(lazy.to_delayed()[1, 0, 1].compute(), whole[1:, :, 1024:])
    assert same_bits(lazy.persist().rechunk(500).compute(), whole)


def test_only_a_few_source_chunks_are_held():
    alive, most = weakref.WeakValueDictionary(), []

    def plane(block_id=None):
        alive[block_id] = values = noise((1, 64, 64), seed=block_id[0])
        most.append(len(alive))
        return values

    stack = da.map_blocks(plane, chunks=((1,) * 60, (64,), (64,)), meta=np.empty((0, 0, 0)))
    lazy = denoise(stack, 1, preset="fast")
    most.clear()
    lazy.mean().compute(num_workers=2)
    assert len(most) == 60
    assert max(most) <= 6


@given(
    shape=st.tuples(st.integers(1, 2), st.integers(1, 40), st.integers(1, 40)),
    channels=st.integers(1, 5),
    axis=st.integers(0, 3),
    dtype=st.sampled_from(["u1", ">u2", "i2", "i8", "f2", "f4", ">f8"]),
    chunks=st.tuples(*[st.integers(2, 30)] * 4),
    preset=st.sampled_from(["fast", "balanced"]),
)
@pytest.mark.slow
def test_any_shape_dtype_axis_and_chunks(shape, channels, axis, dtype, chunks, preset):
    image = (60 + noise((*shape, channels), 8)).astype(dtype)
    expected = denoise(image, 8, channel_axis=-1, preset=preset)
    assert (expected.shape, expected.dtype) == (image.shape, image.dtype)
    assert np.abs(expected - 60.0).max() < 50
    lazy = denoise(
        da.from_array(np.moveaxis(image, -1, axis), chunks), 8, channel_axis=axis, preset=preset
    )
    assert np.array_equal(np.moveaxis(lazy.compute(), axis, -1), expected)


@pytest.mark.parametrize("shape", [(200, 200), (20, 30, 30)])
def test_progress_counts_up_on_the_calling_thread(shape):
    calls = []
    denoise(
        noise(shape),
        1,
        workers=2,
        progress=lambda *call: calls.append((*call, threading.get_ident())),
    )
    done, totals, threads = zip(*calls, strict=True)
    assert list(done) == sorted(set(done))
    assert len(done) > 4
    assert (set(totals), set(threads)) == ({done[-1]}, {threading.get_ident()})


def test_an_exception_from_progress_stops_the_run_and_its_threads():
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise(noise((600, 600)), 1, workers=2, progress=stop)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mcnnfnm")]

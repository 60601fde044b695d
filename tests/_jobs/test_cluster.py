import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster
from images import bytes_photo, noise, same_bits
from PIL import Image
from scans import in_a_coil

from napari_mcnnfnm import NoiseModel, denoise, denoise_file
from napari_mcnnfnm._cli import main

STACK = (100 + noise((24, 70, 300), 9)).astype("u2")


@pytest.fixture(scope="module")
def cluster():
    denoise(STACK[0])  # compiles once, for all the workers
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as started:
        yield started


def tasks_run(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("source", ["a.tif", "a.png"])
@pytest.mark.slow
def test_other_targets_stream_through_the_client(cluster, tmp_path, source):
    image = STACK if source == "a.tif" else bytes_photo()
    if source == "a.tif":
        tifffile.imwrite(tmp_path / source, image, compression="zlib")
    else:
        Image.fromarray(image).save(tmp_path / source)
    with Client(cluster, set_as_default=False) as client:
        before = tasks_run(client)
        assert (
            main(
                [
                    str(tmp_path / source),
                    str(tmp_path / "b.tif"),
                    "--scheduler",
                    cluster.scheduler_address,
                ]
            )
            == 0
        )
        assert tasks_run(client) > before
    assert same_bits(tifffile.imread(tmp_path / "b.tif"), denoise(image))


def test_a_lazy_result_on_the_cluster(cluster, tmp_path):
    with Client(cluster):
        result = denoise(zarr.create_array(tmp_path, data=STACK[:4])).compute()
    assert same_bits(result, denoise(STACK[:4]))


@pytest.mark.slow
def test_losing_a_worker_changes_no_bit(cluster, tmp_path):
    import psutil

    np.save(tmp_path / "a.npy", STACK)
    with Client(cluster) as client:
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)
        killed = []

        def progress(done, total):
            if done > total / 4 and not killed:
                killed.append(victim.kill())

        denoise_file(tmp_path / "a.npy", tmp_path / "b.zarr", progress=progress)
        assert killed
        assert tasks_run(client) > 12
    assert same_bits(zarr.open_array(tmp_path / "b.zarr" / "0")[...], denoise(STACK))


@pytest.mark.parametrize("kind", ["sigma", "camera", "measured", "pick-up"])
@pytest.mark.slow
def test_maps_and_pick_up_on_the_cluster(cluster, tmp_path, kind):
    noisy, sigma = in_a_coil(np.full((12, 96, 128), 100.0))
    y, x = np.indices(sigma.shape)
    if kind == "pick-up":
        noisy += 15 * np.sin(1.1 * x + 0.6 * y + noise((12, 1, 1), 9))
    options = {
        "sigma": {"sigma": da.from_array(sigma, 50)},
        "camera": {"sigma": NoiseModel.from_camera(sigma / 5, 0, sigma)},
        "measured": {"along": 0, "keep_timing": True},
        "pick-up": {"remove_stripes": True},
    }[kind]
    expected = denoise(noisy, **options)
    np.save(tmp_path / "a.npy", noisy)
    with Client(cluster):
        assert same_bits(denoise(da.from_array(noisy, 60), **options).compute(), expected)
        denoise_file(tmp_path / "a.npy", tmp_path / "b.zarr", **options)
    assert same_bits(zarr.open_array(tmp_path / "b.zarr" / "0")[...], expected)

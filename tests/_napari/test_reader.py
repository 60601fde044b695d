"""A microscope's file, dropped on a real viewer."""

import threading
from itertools import count

import acquisitions
import dask.array as da
import numpy as np
import pytest
import tifffile
from dask.callbacks import Callback
from files import opened, record_in, values, whole
from images import blobs, noise, same_bits
from napari.components import ViewerModel
from viewers import messages, save_as, trigger_menu_action

from napari_mcnnfnm import denoise, denoise_file
from napari_mcnnfnm._napari.work.run import Task

pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot hold all|never taken)")
TIME_LAPSE = (500 + 300 * blobs((2, 1, 48, 56), size=4)[:, 0] + noise((10, 2, 48, 56), 30)).astype(
    "u2"
)


@pytest.fixture
def time_lapse(tmp_path):
    """With a dropped frame in one channel, and two positions."""
    places = [(c, 0, t, p) for t, p, c in np.ndindex(10, 2, 2) if (t, c) != (4, 1)]
    planes = {(c, z, t, p): TIME_LAPSE[t, c] + p for c, z, t, p in places}
    return acquisitions.micromanager(
        tmp_path / "a_MMStack.ome.tif", planes, ChNames=["DAPI", "GFP"]
    )


@pytest.mark.quick
def test_each_channel_of_each_image_is_a_lazy_layer_in_its_place(viewer, panel, time_lapse):
    layers = viewer.open(time_lapse, plugin="napari-mcnnfnm")
    assert [each.name for each in layers] == [
        f"a_MMStack Pos{p} {c}" for p in (1, 0) for c in ("DAPI", "GFP")
    ]
    assert [each.visible for each in layers] == [False, False, True, True]
    assert panel.layers.value == layers[2:]
    first = layers[0]
    assert isinstance(first.data, da.Array)
    assert same_bits(first.data, TIME_LAPSE[:, 0] + 1)
    assert (list(first.scale), first.translate[-1]) == ([0.75, 0.5, 0.5], 50)
    assert (layers[2].translate[-1], first.metadata["stage_position"]["x"]) == (0, 150)
    assert list(map(str, first.units)) == ["second", "micrometer", "micrometer"]
    assert (first.axis_labels, first.colormap.name) == (("t", "y", "x"), "green")


@pytest.mark.parametrize("suffix", [".ome.tif", ".zarr"])
def test_open_denoise_save_and_reopen(
    viewer, panel, settle, time_lapse, tmp_path, monkeypatch, suffix
):
    viewer.layers.selection = set(viewer.open(time_lapse, plugin="napari-mcnnfnm"))
    trigger_menu_action(viewer)
    settle()
    settle()
    results = [viewer.layers[f"a_MMStack Pos1 {name} denoised"] for name in ("DAPI", "GFP")]
    expected = opened(denoise_file(time_lapse, tmp_path / "out", along="auto") / "Pos1.ome.tif")
    assert same_bits(np.stack([each.data for each in results], axis=1), whole(expected))
    viewer.layers.selection = {results[0]}
    save_as(panel, settle, monkeypatch, path := tmp_path / f"b{suffix}")
    viewer.layers.clear()
    again = viewer.open(path, plugin="napari-mcnnfnm")
    assert [each.name for each in again] == ["b DAPI", "b GFP"]
    assert same_bits(again[1].data, results[1].data)
    assert (list(again[1].scale), again[1].translate[-1]) == ([0.75, 0.5, 0.5], 0)
    assert again[1].metadata["stage_position"]["x"] == expected.axis("X").origin == 150
    assert again[1].metadata["napari-mcnnfnm"] == record_in(path)
    assert not messages("error")


def test_a_plain_tiff_and_a_lif_open_with_no_question(tmp_path):
    viewer, image = ViewerModel(), values((12, 16, 3), "u1")
    tifffile.imwrite(tmp_path / "a.tif", image)
    channels = [{"ChannelTag": 1 + k, "BytesInc": k} for k in range(3)]
    axes = [(1, 16, 3, 1, ""), (2, 12, 48, 1, "")]
    acquisitions.lif(tmp_path / "a.lif", [("a", image.tobytes(), channels, axes, "")])
    layers = [viewer.open(tmp_path / name, plugin=None)[0] for name in ("a.tif", "a.lif")]
    assert [each.source.reader_plugin for each in layers] == ["napari", "napari-mcnnfnm"]
    assert (layers[1].rgb, same_bits(layers[1].data, image)) == (True, True)


@pytest.mark.parametrize("name", ["b.zarr", "b.ome.tif", "b.mrc"])
def test_a_large_plane_is_a_pyramid(tmp_path, name):
    np.save(tmp_path / "a.npy", image := values((40, 4200)))
    path = denoise_file(tmp_path / "a.npy", tmp_path / name, sigma=0)
    (layer,) = ViewerModel().open(path, plugin="napari-mcnnfnm")
    assert layer.data.shapes == ((40, 4200), (20, 2100), (10, 1050))
    assert same_bits(layer.data[0], image)
    assert np.mean(np.asarray(layer.data[2])) == pytest.approx(image.mean(), 0.02)


def test_moving_the_slider_does_not_disturb_a_run(viewer, settle, qtbot):
    """napari shares dask's cache with every thread while it slices, and that cache has no lock."""
    stack = (500 + noise((40, 48, 56), 30)).astype("u2")
    callbacks_seen = []

    def before_task(key, graph, state):
        callbacks_seen.append(threading.current_thread())

    viewer.add_image(da.from_array(stack, (1, -1, -1)) + 0)
    with Callback(pretask=before_task):
        trigger_menu_action(viewer)
        for step in count():
            viewer.dims.set_current_step(0, step % len(stack))
            qtbot.wait(1)
            if not Task.running:
                break
    settle()
    assert not messages("error")
    assert set(callbacks_seen) == {threading.main_thread()}
    assert same_bits(viewer.layers[1].data, denoise(stack, along="auto"))

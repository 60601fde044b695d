"""A real viewer, driven through the real menu and the widget's own buttons."""

import runpy
from pathlib import Path

import napari
import numpy as np
import pytest
import tifffile
from images import bytes_photo, camera_photo, noise, same_bits
from qtpy.QtWidgets import QApplication, QFileDialog
from viewers import LONG, messages, trigger_menu_action

from napari_mcnnfnm import NoiseModel, Settings, denoise, denoise_file
from napari_mcnnfnm._napari.commands import denoise_selection
from napari_mcnnfnm._napari.work.run import Task

STACK = (100 + noise((4, 90, 120), 9)).astype("u2")


@pytest.mark.quick
def test_the_menu_action_adds_a_layer_in_the_background(viewer, settle):
    viewer.add_image(bytes_photo(), name="photo", scale=(2, 3))
    for _ in range(2):
        viewer.layers.selection.active = viewer.layers[0]
        count = len(viewer.layers)
        trigger_menu_action(viewer)
        assert len(viewer.layers) == count
        settle()
    assert [layer.name for layer in viewer.layers] == [
        "photo",
        "photo denoised [1]",
        "photo denoised",
    ]
    assert same_bits(viewer.layers[1].data, denoise(bytes_photo()))
    assert tuple(viewer.layers[1].scale) == (2, 3)


def test_the_menu_action_explains_a_wrong_layer(viewer):
    viewer.add_labels(STACK, name="cells")
    trigger_menu_action(viewer)
    assert "'cells' is a Labels layer" in messages()


def test_the_preview_follows_the_view_with_the_bits_of_the_full_run(viewer, panel, settle):
    stack = np.stack([camera_photo(300, 400)[0][..., c] for c in range(2)])
    source = viewer.add_image(stack, scale=(1, 2, 2), translate=(0, 10, -30))
    viewer.scene.camera.zoom, viewer.scene.camera.center = 3, (0, 300, 300)
    panel.preview.native.click()
    corners = set()
    for strength, plane, centre in ((1.0, 0, 300), (0.5, 1, 300), (0.5, 1, 450)):
        panel.controls.strength.value, viewer.scene.camera.center = strength, (0, 300, centre)
        viewer.dims.set_current_step(0, plane)
        settle()
        _, preview = viewer.layers
        z, y, x = np.rint(source.world_to_data(preview.translate)).astype(int)
        _, height, width = preview.data.shape
        assert (z, width < 200) == (plane, True)
        assert x + width / 2 == pytest.approx((centre + 30) / 2, abs=2)
        assert same_bits(
            preview.data[0],
            denoise(stack, strength=strength, along="auto")[z, y : y + height, x : x + width],
        )
        corners.add((z, x))
    assert len(corners) == 3
    assert panel.layers.value == [source]
    panel.more.setChecked(True)
    assert panel.plot.canvas.figure.axes[0].lines


def test_closing_the_widget_removes_the_preview(viewer, panel, settle):
    viewer.add_image(bytes_photo())
    panel.preview.native.click()
    panel.removed.native.click()
    settle()
    assert len(viewer.layers) == 3
    viewer.window.remove_dock_widget(panel.area.parent())
    viewer.scene.camera.zoom *= 2
    settle()
    assert len(viewer.layers) == 1


def test_channels_flip_and_removed_noise(viewer, panel, settle):
    sources = viewer.add_image(bytes_photo(), channel_axis=-1)
    viewer.layers.selection = set(sources)
    panel.denoise.native.click()
    settle()
    results = viewer.layers[1::2]
    assert same_bits(np.dstack([layer.data for layer in results]), denoise(bytes_photo()))
    assert [layer.colormap.name for layer in results] == [layer.colormap.name for layer in sources]
    for original in (True, False):
        panel.original.native.click()
        assert [layer.visible for layer in viewer.layers] == [original, not original] * 3
    panel.removed.native.click()
    settle()
    for source, result, removed in zip(sources, results, viewer.layers[6:], strict=True):
        assert np.array_equal(np.sign(removed.data), np.sign(source.data.astype(int) - result.data))
    assert [layer.blending for layer in viewer.layers[7:]] == ["additive"] * 2


@pytest.mark.parametrize("case", ["plain", "model", "paper"])
@pytest.mark.quick
def test_copied_code_gives_the_same_bits(viewer, panel, settle, tmp_path, case):
    viewer.add_image(STACK[:, :40, :40], name="it's \"odd\"\n'); import os #\\")
    controls = panel.controls
    controls.planes.value, controls.dtype.value, controls.strength.value = (
        "current",
        "float32",
        0.85,
    )
    controls.switches["keep_spots"].value = case == "plain"
    if case == "model":
        NoiseModel.from_camera(0.8).save(tmp_path / "noise.json")
        controls.sigma.value = str(tmp_path / "noise.json")
    if case == "paper":
        controls.preset.value, controls.sigma.value, controls.paper["lam"].value = (
            "paper-real",
            "9",
            "4.004",
        )
    panel.denoise.native.click()
    settle()
    panel.copy.native.click()
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    _, clicked, scripted = viewer.layers
    assert same_bits(scripted.data, clicked.data)
    assert clicked.data.shape == (1, 40, 40)
    if case == "paper":
        assert Settings(**clicked.metadata["napari-mcnnfnm"]["settings"]) == Settings.paper_real(
            lam=4.004
        )


@pytest.mark.parametrize(
    ("text", "sigma"), [("0.004", 0.004), ("15000", 15000), ("30, 10,50", (30, 10, 50)), ("", None)]
)
def test_the_noise_box_holds_any_number(panel, text, sigma):
    panel.controls.sigma.value = text
    assert panel.controls.state.options().sigma == sigma


@pytest.mark.parametrize("how", ["cancel", "remove the layer", "close the widget"])
def test_stopping_a_run_adds_no_layer(viewer, panel, settle, qtbot, how):
    layer = viewer.add_image(noise((2500, 2500)).astype("f4"))
    panel.denoise.native.click()
    qtbot.waitUntil(lambda: panel.bar.value > 0, timeout=LONG)
    if how == "cancel":
        panel.cancel.native.click()
    elif how == "remove the layer":
        viewer.layers.remove(layer)
    else:
        viewer.window.remove_dock_widget(panel.area.parent())
    (task,) = Task.running
    settle()
    assert task.percent < 50
    assert list(viewer.layers) == [layer] * (how != "remove the layer")
    assert not messages()


@pytest.mark.parametrize(
    ("start", "by_its_button"), [("widget", False), ("widget", True), ("menu", True)]
)
def test_closing_the_viewer_stops_its_run(viewer, settle, start, by_its_button):
    other = napari.Viewer()
    other.add_image(noise((2500, 2500)).astype("f4"))
    if start == "menu":
        denoise_selection(other)
    else:
        other.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")[
            1
        ]._panel.denoise.native.click()
    (task,) = Task.running
    (other.window._qt_window if by_its_button else other).close()
    settle()
    assert task.percent < 50
    assert not messages()


def test_errors_are_notified_and_the_widget_goes_on(viewer, panel, settle):
    viewer.add_image(bytes_photo())
    for text, words in (
        ("loud", "'loud' is not a number"),
        ("15,000", "Commas separate"),
        ("1 2", "has 3"),
        ("20", ""),
    ):
        panel.controls.sigma.value = text
        panel.denoise.native.click()
        settle()
        assert words in messages()
    assert len(viewer.layers) == 2


@pytest.mark.quick
def test_a_result_too_large_goes_to_a_zarr(viewer, panel, settle, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_mcnnfnm._napari.work.denoising._SHARE_OF_MEMORY", 0)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *asked: (str(tmp_path / "big"), ""))
    viewer.add_image(bytes_photo(300, 300))
    panel.denoise.native.click()
    settle()
    assert len(viewer.layers[1].data) == 2
    assert same_bits(viewer.layers[1].data[0], denoise(bytes_photo(300, 300)))
    assert (tmp_path / "big.zarr" / "zarr.json").exists()


def test_it_fits_a_narrow_dock_and_every_control_has_a_tooltip(viewer, panel, settle):
    viewer.add_image(STACK, name="a very long name " * 10)
    panel.more.click()
    panel.paper.click()
    panel.preview.native.click()
    settle()
    assert panel.area.widget().minimumSizeHint().width() <= 330
    controls = [*panel.controls.main, *panel.controls.more, *panel.controls.paper_form]
    buttons = [
        panel.preview,
        panel.denoise,
        panel.cancel,
        panel.original,
        panel.removed,
        panel.copy,
        panel.save,
        panel.save_result,
        panel.region,
    ]
    assert all(each.tooltip for each in controls + buttons)
    assert set(panel.controls.paper) == set(Settings.__dataclass_fields__)


def test_our_zarr_opens_with_its_scale_and_channels(viewer, tmp_path):
    metadata = {
        "axes": "CYX",
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.25,
        "Channel": {"Name": ["DAPI", "GFP"]},
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", STACK[:2], metadata=metadata)
    layers = viewer.open(
        denoise_file(tmp_path / "a.ome.tif", tmp_path / "b.zarr"), plugin="napari-ome-zarr"
    )
    assert [(layer.name.split()[-1], tuple(layer.scale)) for layer in layers] == [
        ("DAPI", (0.25, 0.5)),
        ("GFP", (0.25, 0.5)),
    ]


def test_the_workflow_example(viewer):
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "napari_workflow.py"))
    assert [layer.visible for layer in names["viewer"].layers] == [False, False, True, True]
    names["viewer"].close()

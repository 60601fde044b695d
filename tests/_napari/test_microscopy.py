"""Stacks, batches, warnings and saving, in a real viewer."""

import numpy as np
import pytest
import tifffile
from files import check_valid, opened, record_in, whole
from images import blobs, bytes_photo, noise, rms, same_bits
from napari.utils import progress
from qtpy.QtWidgets import QApplication, QFileDialog
from viewers import messages, press_in_a_notification, trigger_menu_action

from napari_mcnnfnm import denoise

CLEAN = 2000 + 1500 * np.stack([blobs((6, 96, 112), seed) for seed in range(2)], axis=1)
HYPERSTACK = (CLEAN + noise(CLEAN.shape) * np.reshape((15, 300), (2, 1, 1))).astype("u2")


@pytest.fixture
def hyperstack(viewer, tmp_path):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2, "Labels": ["DAPI", "GFP"] * 6}
    tifffile.imwrite(
        tmp_path / "a.tif", HYPERSTACK, imagej=True, resolution=(4, 4), metadata=metadata
    )
    return viewer.open(tmp_path / "a.tif", plugin="napari")[0]


@pytest.mark.parametrize("suffix", [".ome.tif", ".zarr"])
@pytest.mark.quick
def test_a_hyperstack_is_denoised_with_one_click_and_saved_whole(
    viewer, panel, settle, hyperstack, tmp_path, monkeypatch, suffix
):
    trigger_menu_action(viewer)
    settle()
    _, result = viewer.layers
    for c in range(2):
        assert rms((result.data - CLEAN)[:, c]) < 0.4 * rms((HYPERSTACK - CLEAN)[:, c])
    assert all(each in messages("info") for each in ("looks like noise", "treated as a z-stack"))
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / f"b{suffix}"), "")
    )
    panel.save_result.native.click()
    settle()
    check_valid(path := tmp_path / f"b{suffix}")
    saved = opened(path)
    assert same_bits(whole(saved).transpose([*map(saved.kinds.index, "ZCYX")]), result.data)
    assert [saved.axis(kind).step for kind in "ZYX"] == [2, 0.25, 0.25]
    assert [each.name for each in saved.channels] == ["DAPI", "GFP"]
    assert record_in(path) == result.metadata["napari-mcnnfnm"]
    assert not messages()


def test_saving_joins_channels_and_spares_the_source(
    viewer, panel, settle, hyperstack, tmp_path, monkeypatch
):
    def save_as(name):
        panel.denoise.native.click()
        settle()
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        panel.save_result.native.click()
        settle()

    save_as("a.tif")
    assert "never written" in messages()
    viewer.layers.selection = set(
        viewer.add_image(bytes_photo(), channel_axis=-1, name=list("rgb"))
    )
    save_as("joined")
    saved = opened(tmp_path / "joined.ome.tif")
    assert same_bits(whole(saved), np.moveaxis(denoise(bytes_photo()), -1, 0))
    assert [each.name for each in saved.channels] == list("rgb")


@pytest.mark.parametrize("where", ["widget", "menu"])
def test_a_warning_offers_its_option_as_a_button(viewer, panel, settle, where):
    viewer.add_image(HYPERSTACK, name="Image")
    panel.denoise.native.click() if where == "widget" else trigger_menu_action(viewer)
    settle()
    assert "differs from plane to plane" in messages()
    if where == "widget":
        panel.notes.buttons["Channel axis -3"].click()
    else:
        press_in_a_notification("Channel axis -3")
    settle()
    assert same_bits(viewer.layers[1].data, denoise(HYPERSTACK, channel_axis=1, along="auto"))
    assert viewer.layers[1].name == "Image denoised (channel axis -3)"


def test_the_current_plane_with_mixed_units_and_in_an_xz_view(viewer, panel, settle):
    viewer.add_image(HYPERSTACK[:, 0], scale=(500, 100, 100), units=("nm",) * 3)
    stack = viewer.add_image(HYPERSTACK[:, 1], scale=(0.5, 0.1, 0.1), units=("um",) * 3)
    viewer.dims.set_current_step(0, 4)
    panel.controls.planes.value = "current"
    panel.denoise.native.click()
    settle()
    assert same_bits(viewer.layers[-1].data[0], denoise(stack.data[4]))
    viewer.dims.order = (1, 0, 2)
    panel.denoise.native.click()
    settle()
    viewer.dims.order = (0, 1, 2)
    assert len(viewer.layers) == 3
    assert "The current plane needs the 2-D view" in messages()


@pytest.mark.parametrize("where", ["widget", "menu"])
def test_separate_images_are_a_batch(viewer, panel, settle, where):
    viewer.layers.selection = {
        viewer.add_image(HYPERSTACK[0, c], name=f"mouse {c}") for c in range(2)
    }
    assert "batch" in panel.controls.several.value
    panel.denoise.native.click() if where == "widget" else trigger_menu_action(viewer)
    settle()
    settle()
    assert same_bits([each.data for each in viewer.layers[1::2]], list(map(denoise, HYPERSTACK[0])))
    assert where == "widget" or "as separate images" in messages("info")


def test_a_pyramid_comes_back_as_one_from_the_widget_alone(viewer, panel, settle):
    image = bytes_photo(200, 240)
    viewer.add_image([image, image[::2, ::2], image[::4, ::4]], rgb=True)
    for start in (panel.denoise.native.click, lambda: trigger_menu_action(viewer)):
        start()
        settle()
    source, single, pyramid = viewer.layers
    assert (pyramid.data.shapes, single.multiscale) == (source.data.shapes, False)
    assert same_bits(pyramid.data[0], single.data)


@pytest.mark.quick
def test_removed_photon_noise_is_even(viewer, panel, settle):
    clean = 10 + 1000 * blobs((256, 256), size=15)
    viewer.add_image(np.random.default_rng(0).poisson(clean))
    for button in (panel.denoise, panel.removed):
        button.native.click()
        settle()
    removed = viewer.layers[-1].data
    assert [rms(removed[clean < 20]), rms(removed[clean > 500])] == pytest.approx([1, 1], abs=0.15)


def test_zoomed_out_the_preview_offers_full_size(viewer, panel, settle):
    viewer.add_image(bytes_photo(), scale=(3, 3))
    viewer.scene.camera.zoom = 0.05
    panel.preview.native.click()
    settle()
    panel.notes.buttons["Zoom to full size"].click()
    settle()
    assert (viewer.scene.camera.zoom, panel.notes.texts) == (pytest.approx(1 / 3), [])


@pytest.mark.parametrize("how", ["notification", "progress bar"])
def test_the_menu_action_runs_once_and_can_be_cancelled(viewer, settle, how):
    viewer.add_image(noise((2500, 2500)).astype("f4"))
    for _ in range(2):
        trigger_menu_action(viewer)
    (bar,) = [each for each in progress._all_instances if "Denoising" in each.desc]
    bar.cancel() if how == "progress bar" else press_in_a_notification("Cancel")
    settle()
    assert len(viewer.layers) == 1


def test_results_are_named_apart_and_never_denoised_unawares(viewer, panel, settle):
    viewer.add_image(bytes_photo(), name="a")
    for preset, strength in (("balanced", 1), ("fast", 0.7)):
        panel.controls.preset.value, panel.controls.strength.value = preset, strength
        panel.denoise.native.click()
        settle()
    assert [each.name for each in viewer.layers[1:]] == [
        "a denoised (fast, strength 0.7)",
        "a denoised",
    ]
    assert "compil" not in panel.status.value
    viewer.layers.selection.active = viewer.layers[2]
    assert "denoised already" in panel.notes.texts[0]
    viewer.layers.remove_selected()
    assert (panel.layers.value, panel.notes.texts) == ([viewer.layers["a"]], [])


@pytest.mark.quick
def test_the_noise_of_a_region(viewer, panel, settle):
    image = noise((200, 300), 5)
    image[:, 80:] += noise((200, 220), 30, seed=1)  # a specimen that no measure could tell
    viewer.add_image(image, scale=(2, 2), translate=(100, 0))
    panel.region.native.click()
    viewer.layers["noise region"].add_rectangles([[60, 5], [240, 70]])
    settle()
    assert panel.controls.state.options().sigma.sigma == pytest.approx([5], rel=0.1)
    panel.denoise.native.click()
    settle()
    panel.copy.native.click()
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    assert same_bits(viewer.layers[-1].data, viewer.layers[1].data)
    assert rms((viewer.layers[-1].data - image)[:, 90:]) < 6
    panel.region.native.click()
    assert ("noise region" in viewer.layers, panel.controls.state.options().sigma) == (False, None)


def test_the_preview_of_the_volume_has_the_bits_of_one_click(viewer, panel, settle):
    (source,) = viewer.open_sample("napari-mcnnfnm", "volume")
    viewer.reset_view()
    panel.preview.native.click()
    settle()
    preview = viewer.layers[-1]
    assert panel.controls.keep_timing.native.currentText() == "a z-stack (auto)"
    trigger_menu_action(viewer)
    settle()
    z = round(source.world_to_data(preview.translate)[0])
    assert same_bits(preview.data[0], viewer.layers[f"{source.name} denoised"].data[z])
    assert len(viewer.layers) == 2  # and no preview of the result

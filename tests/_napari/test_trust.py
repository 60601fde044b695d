"""Comparing, traces, and what must hold for a second image or a changed mind."""

import gc
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from files import opened, record_in
from images import blobs, noise, photo, same_bits
from napari.layers._layer_actions import _split_stack
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QApplication, QMessageBox
from viewers import LONG, messages, save_as, trigger_menu_action

from napari_mcnnfnm._formats import targets

PLANE = (100 + 80 * blobs((64, 72)) + noise((64, 72), 8)).astype("f4")
TWO = (1000 + 800 * blobs((2, 64, 72)) + noise((2, 64, 72), 40)).astype("u2")


def drawn_trace(panel):
    return panel.trace_plot._draw.args[0]


@pytest.fixture
def save(panel, settle, monkeypatch, tmp_path):
    def saved(name):
        save_as(panel, settle, monkeypatch, tmp_path / name)
        return tmp_path / name

    return saved


@pytest.fixture
def from_a_file(viewer, panel, tmp_path):
    said = {"axes": "CYX", "unit": "um", "Ranges": (0, 2000) * 2}
    tifffile.imwrite(tmp_path / "a.tif", TWO, imagej=True, resolution=(4, 4), metadata=said)
    return viewer.open(tmp_path / "a.tif", plugin="napari")[0]


def shown(viewer):
    return [each.name for each in viewer.layers if each.visible]


@pytest.mark.quick
def test_compare_shows_both_sides_and_undoes_it(viewer, press):
    viewer.add_image(PLANE, name="other")
    sources = viewer.add_image(TWO, channel_axis=0, name=["a", "b"])
    viewer.layers.selection = set(sources)
    press("denoise")
    before, grid = (list(viewer.layers), shown(viewer)), viewer.canvas.grid
    assert [each.name for each in before[0]] == ["other", "a", "a denoised", "b", "b denoised"]
    press("compare")
    sides = [[viewer.layers[k].name for k in at] for _, at in grid.iter_viewboxes(viewer.layers)]
    assert sides == [["a", "b"], ["a denoised", "b denoised"]]
    sources[0].contrast_limits = (900, 1500)
    assert viewer.layers["a denoised"].contrast_limits == [900, 1500]
    press("compare")
    assert ((list(viewer.layers), shown(viewer)), grid.enabled) == (before, False)


@pytest.mark.parametrize("corners", [[[10, 20], [14, 29]], [[9.8, 19.9], [10.1, 20.2]]])
@pytest.mark.quick
def test_a_trace_has_the_source_and_the_result(viewer, panel, settle, press, corners):
    time_lapse = PLANE + noise((12, 64, 72), 8)
    viewer.add_image(time_lapse, axis_labels="tyx", translate=(0, 50, 70))
    assert "12 time points" in panel.summary.value
    press("denoise", "trace")
    assert panel.controls.keep_timing.native.currentText() == "a time-lapse (auto)"
    viewer.layers["trace"].add_rectangles(corners)
    settle()
    (top, left), (bottom, right) = np.rint(corners).astype(int)
    for curve, image in zip(
        drawn_trace(panel)[1:], (time_lapse, viewer.layers[1].data), strict=True
    ):
        assert curve[0] == pytest.approx(image[:, top : bottom + 1, left : right + 1].mean((1, 2)))


def test_a_spectrums_trace_runs_over_its_bands(viewer, panel, settle, press):
    viewer.add_image(bands := noise((9, 30, 30)), axis_labels="cyx")
    press("trace")
    viewer.layers["trace"].add_rectangles([[2.9, 3.9], [3.1, 4.1]])
    settle()
    assert drawn_trace(panel).source[0] == pytest.approx(bands[:, 3, 4])


def test_the_summary_tells_changes_and_lost_detail(viewer, panel, press):
    viewer.add_image(photo(200, 200)[..., 1] + noise((200, 200), 10))
    panel.controls.strength.value = 3
    assert "Changed: strength 3." in panel.summary.value
    press("denoise")
    assert "detail may be lost" in panel.checks.findings.texts[0]
    press("reset", "denoise")
    assert ("Changed" in panel.summary.value, "looks like noise" in panel.checks.verdict.value) == (
        False,
        True,
    )


def test_a_cancelled_save_leaves_the_old_file(
    viewer, panel, settle, press, save, monkeypatch, qtbot
):
    viewer.add_image(PLANE)
    press("denoise")
    old = (path := save("a.ome.tif")).read_bytes()
    viewer.layers[1].data = PLANE
    kind, writing, go = targets.TARGETS[".ome.tif"], threading.Event(), threading.Event()

    def slowly(*given):
        writing.set()
        go.wait(LONG / 1000)
        kind.finish(*given)

    monkeypatch.setitem(targets.TARGETS, ".ome.tif", replace(kind, finish=slowly))
    panel.save_result.native.click()
    qtbot.waitUntil(writing.is_set, timeout=LONG)
    panel.cancel.native.click()
    go.set()
    settle()
    assert (path.read_bytes() == old, panel.status.value) == (True, "Stopped. Nothing was saved.")


def test_what_was_said_of_one_image_stays_with_it(viewer, panel, settle, press):
    first, controls = viewer.add_image(TWO), panel.controls
    controls.channel_axis.value = "-3"
    press("region")
    viewer.layers["noise region"].add_rectangles([[0, 0], [40, 40]])
    settle()
    assert controls.state.options().sigma is not None
    viewer.add_image(TWO * 2)
    assert (controls.state.options().sigma, controls.state.axis) == (None, "auto")
    viewer.layers.selection.active = first
    assert controls.state.axis == -3


def test_split_and_renamed_layers_keep_their_file(viewer, from_a_file, press, save):
    _split_stack(viewer.layers)
    viewer.layers.selection = set(sources := list(viewer.layers))
    press("denoise")
    sources[0].name, viewer.layers[3].name = "nuclei", "actin"
    saved = opened(save("b.ome.tif"))
    assert (saved.axis("X").step, [each.name for each in saved.channels]) == (
        0.25,
        ["nuclei", "actin"],
    )
    save("a.tif")
    assert "never written" in messages()


def test_a_file_with_the_sources_pixels_is_never_written(viewer, press, save, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", TWO)
    viewer.add_image(TWO[1])
    press("denoise")
    assert same_bits(tifffile.imread(save("a.tif")), TWO)


@pytest.mark.parametrize(
    ("scale", "unit", "step"), [(0.25, "pixel", 0.25), (3, "pixel", 0.25), (3, "um", 3)]
)
def test_a_scale_needs_a_unit_to_overrule_the_file(from_a_file, press, save, scale, unit, step):
    from_a_file.scale, from_a_file.units = (1, scale, scale), ("pixel", unit, unit)
    press("denoise")
    axis = opened(save("b.ome.tif")).axis("X")
    assert (axis.step, axis.unit, messages()) == (step, "micrometer", "")


@pytest.mark.parametrize("deleted", [0, 1])
def test_a_batch_goes_on_without_a_deleted_layer(viewer, panel, settle, deleted):
    images = [PLANE, PLANE[::-1], np.full((64, 72), 5.0)]
    layers = [viewer.add_image(each, name=f"plate1_C0{k}") for k, each in enumerate(images)]
    viewer.layers.selection = set(layers)
    panel.denoise.native.click()
    viewer.layers.remove(layers[deleted])
    settle()
    settle()
    assert len(viewer.layers) == 4
    assert f"'plate1_C0{deleted}' was deleted" in messages()
    assert "'plate1_C02': No noise was found" in messages()


def test_show_original_shows_no_other_image(viewer, press):
    first = viewer.add_image(PLANE, name="a")
    press("denoise")
    viewer.add_image(PLANE[::-1], name="b")
    press("denoise")
    viewer.layers.selection.active = first
    press("original")
    assert shown(viewer) == ["a"]
    press("original")
    assert shown(viewer)[-1] == "a denoised"
    viewer.layers.selection.active = viewer.layers["b"]
    assert shown(viewer)[-1] == "b denoised"


@pytest.mark.parametrize("button", ["denoise", "preview"])
def test_one_channel_hides_no_other(viewer, press, button):
    first, second = viewer.add_image(TWO, channel_axis=0)
    viewer.layers.selection.active = first
    press(button)
    assert [each.visible for each in viewer.layers[1:]] == [True, True]
    assert viewer.layers[-1] is second
    assert button == "denoise" or not first.visible


def test_renaming_keeps_the_buttons(viewer, panel):
    layer = viewer.add_image(PLANE)
    layer.name = "renamed"
    assert (panel.denoise.enabled, panel.layers.value) == (True, [layer])


def test_a_scripts_result_replaces_a_zarr_after_a_question(viewer, panel, press, save, monkeypatch):
    viewer.add_image(PLANE)
    for strength, name in ((1, "a.zarr"), (0.5, "a.zarr/Image denoised.ome.tif")):
        monkeypatch.setattr(QMessageBox, "question", lambda *_: QMessageBox.StandardButton.Yes)
        viewer.layers.selection.active, panel.controls.strength.value = viewer.layers[0], strength
        press("copy")
        exec(QApplication.clipboard().text(), {"viewer": viewer})
        path = save(name)
    assert (record_in(path.parent)["strength"], messages(), panel.compare.enabled) == (
        0.5,
        "",
        True,
    )


def test_the_menu_action_ends_with_one_message(viewer, settle):
    viewer.add_image(np.stack([PLANE, PLANE + noise(PLANE.shape, 60, 1)]))
    trigger_menu_action(viewer)
    settle()
    _, last = notification_manager.records
    assert all(each in last.message for each in ("If axis -3 holds", "looks like noise"))


def test_a_result_lets_its_deleted_source_go(viewer, settle, press):
    source = weakref.ref(viewer.add_image(np.stack([PLANE, PLANE[::-1]])).data)
    press("preview", "denoise")
    del viewer.layers[0]
    settle()
    gc.collect()
    assert (source() is None, len(viewer.layers)) == (True, 1)

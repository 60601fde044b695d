"""A time-lapse in a real viewer."""

import threading

import numpy as np
import pytest
import recordings
from images import same_bits
from qtpy.QtWidgets import QApplication
from viewers import LONG, messages, trigger_menu_action

from napari_mcnnfnm import denoise
from napari_mcnnfnm._napari.samples import time_lapse_light
from napari_mcnnfnm._pipeline.stages.time_lapse.stage import TimeLapse

TIME_LAPSE = recordings.neurons(60, 64).noisy


def test_one_click_on_the_sample_gives_traces_that_rise_in_the_right_frame(viewer, settle):
    viewer.open_sample("napari-mcnnfnm", "time-lapse")
    trigger_menu_action(viewer)
    settle()
    assert "treated as a time-lapse" in messages("info")
    light, spikes = time_lapse_light()
    steps = []
    for t, y, x in np.argwhere(spikes[3:]):
        around = np.s_[t : t + 4, y - 4 : y + 5, x - 4 : x + 5]
        time_lapses = viewer.layers[-1].data[around] / 8, light[around]
        steps.append([np.diff(each.mean(axis=(1, 2))) for each in time_lapses])
    found, true = np.mean(steps, axis=0)
    assert found[2] / true[2] > 0.9
    assert np.abs(found - true)[:2].max() < 0.03 * true[2]


@pytest.fixture
def fits(monkeypatch):
    """Counts the clips that are fitted, and holds each back until `go` is set."""
    note, go, seen = TimeLapse.measure, threading.Event(), []

    def held(*given):
        seen.append(given[1])
        go.wait(LONG / 1000)
        return note(*given)

    monkeypatch.setattr(TimeLapse, "measure", held)
    yield seen, go
    go.set()


def test_the_preview_reads_a_time_lapse_once_and_equals_the_run(viewer, panel, settle, fits):
    seen, go = fits
    go.set()
    whole = denoise(TIME_LAPSE, along="auto")
    seen.clear()
    viewer.add_image(TIME_LAPSE)
    panel.preview.native.click()
    for t in (3, 41):
        viewer.dims.set_current_step(0, t)
        settle()
        assert same_bits(viewer.layers[-1].data[0], whole[t])
    assert len([each for each in seen if each.region.t.stop == len(TIME_LAPSE)]) == 1
    assert panel.running.native.isHidden()


def test_a_preview_that_reads_many_frames_can_be_cancelled(viewer, panel, settle, fits, qtbot):
    viewer.add_image(TIME_LAPSE)
    panel.preview.native.click()
    qtbot.waitUntil(lambda: not panel.running.native.isHidden(), timeout=LONG)
    assert panel.status.value.startswith("Reading the frames")
    panel.cancel.native.click()
    fits[1].set()
    settle()
    assert len(viewer.layers) == 1
    assert panel.running.native.isHidden()


def test_the_widget_takes_it_as_a_z_stack_and_so_does_its_script(viewer, panel, settle):
    viewer.add_image(TIME_LAPSE, name="time-lapse")
    panel.controls.keep_timing.native.setCurrentText("a z-stack")
    panel.copy.native.click()
    panel.denoise.native.click()
    settle()
    assert viewer.layers[-1].name == "time-lapse denoised (treated as a z-stack)"
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    for layer in viewer.layers[1:]:
        assert same_bits(layer.data, denoise(TIME_LAPSE, along=0, keep_timing=False))
        assert layer.metadata["napari-mcnnfnm"]["keep_timing"] is False


def test_the_preview_of_volumes_in_time_equals_the_run(viewer, panel, settle):
    volumes = recordings.volumes(12, (6, 48, 48), 6).noisy
    viewer.add_image(volumes, axis_labels=tuple("tzyx"))
    viewer.dims.set_current_step((0, 1), (4, 2))
    panel.controls.along.native.setCurrentText("t and z")
    panel.preview.native.click()
    settle()
    assert same_bits(viewer.layers[-1].data[0, 0], denoise(volumes, along=(0, 1))[4, 2])

"""Maps of sigma and a camera's calibration in the widget."""

import numpy as np
import pytest
import tifffile
from images import blobs, noise, same_bits
from qtpy.QtWidgets import QApplication, QFileDialog
from scans import Chip, in_a_coil

from napari_mcnnfnm import NoiseModel, denoise, denoise_layer
from napari_mcnnfnm._napari.views.dialogs import CameraDialog

TRUTH = 100 + 60 * blobs((96, 112))


def click(settle, *buttons):
    for button in buttons:
        button.native.click()
        settle()


def copied_result(viewer, panel):
    panel.copy.native.click()
    exec(QApplication.clipboard().text(), {"viewer": viewer})
    return viewer.layers[-1].data


@pytest.mark.parametrize("name", ["noise of the coil", "map.tif"])
def test_a_layer_or_a_file_is_a_map(viewer, panel, settle, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    noisy, sigma = in_a_coil(TRUTH)
    tifffile.imwrite("map.tif", sigma)
    viewer.add_image(sigma, name="noise of the coil")
    viewer.add_image(noisy, name="a")
    viewer.reset_view(margin=0.3)
    panel.controls.sigma.value = name
    click(settle, panel.preview)
    assert same_bits(viewer.layers["a preview"].data, denoise(noisy, sigma))
    assert "follows a map" in panel.noise.value
    click(settle, panel.denoise)
    assert same_bits(viewer.layers["a denoised (map of sigma)"].data, denoise(noisy, sigma))
    assert same_bits(copied_result(viewer, panel), denoise(noisy, sigma))


def test_one_plane_gets_its_part_of_the_map(viewer):
    sigma = in_a_coil(TRUTH)[1] * np.array([1, 3])[:, None, None]
    noisy = TRUTH + sigma * noise(sigma.shape)
    result = denoise_layer(viewer.add_image(noisy), sigma=sigma, plane=(1,))
    assert same_bits(result.data[0], denoise(noisy[1], sigma[1]))


def test_a_camera_is_calibrated_in_a_dialog(viewer, panel, settle, tmp_path, monkeypatch):
    chip = Chip(TRUTH.shape)
    noisy, dark = chip.record(TRUTH / 20)[0], chip.record(np.zeros((30, *TRUTH.shape)))[0]
    tifffile.imwrite(tmp_path / "dark.tif", dark)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "chip"), ""))
    viewer.add_image(noisy, name="a")
    panel.camera.native.click()
    (dialog,) = panel.area.parent().findChildren(CameraDialog)
    dialog.boxes["dark_frames"].setText(str(tmp_path / "dark.tif"))
    dialog.save.click()
    settle()
    assert "needs its gain" in dialog.status.value
    dialog.boxes["gain"].setText("2.2")
    dialog.save.click()
    settle()
    model = NoiseModel.from_dark_frames(dark, 2.2)
    assert NoiseModel.load(panel.controls.sigma.value) == model
    viewer.reset_view(margin=0.3)
    click(settle, panel.preview)
    assert same_bits(viewer.layers["a preview"].data, denoise(noisy, model))
    assert "its own offset and read noise" in panel.noise.value
    assert same_bits(copied_result(viewer, panel), denoise(noisy, model))
    assert len(QApplication.clipboard().text()) < 1000

"""`make pictures`: the manual's screenshots, from a real viewer and the bundled samples."""

import contextlib
import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
import tifffile
from PIL import Image
from qtpy.QtCore import QEventLoop, Qt, QTimer

from napari_mcnnfnm._napari.samples import time_lapse_light, volume
from napari_mcnnfnm._napari.work.run import Task

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "docs" / "images"


def settle() -> None:
    for _ in range(2):
        while True:
            loop = QEventLoop()
            QTimer.singleShot(300, loop.quit)
            loop.exec()
            if not Task.running:
                break


def save(viewer: napari.Viewer, name: str) -> None:
    settle()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    picture.save(FOLDER / f"{name}.jpg", quality=80)


def picture_a_folder(viewer: napari.Viewer) -> None:
    """Run twenty planes of the sample as wells, one of which had three times the gain."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise a folder")
    dock.parent().resizeDocks([dock], [350], Qt.Orientation.Horizontal)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("wells").mkdir()
        for k, plane in enumerate(volume()[0][0][6:26]):
            tifffile.imwrite(
                f"wells/{'AB'[k // 10]}{k % 10 + 1:02}.tif", plane * (1 + 2 * (k == 2))
            )
        widget._parts.source.value, widget._parts.target.value = "wells", "wells denoised"
        widget._parts.run.native.click()
        settle()
    dock.grab().save(str(FOLDER / "folder.jpg"), quality=80)


def main() -> None:
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.window.resize(1280, 780)
    dock, widget = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")
    dock.parent().resizeDocks([dock], [350], Qt.Orientation.Horizontal)
    panel = widget._panel

    viewer.open_sample("napari-mcnnfnm", "volume")
    save(viewer, "opened")
    panel.preview.native.click()
    save(viewer, "preview")
    panel.removed.native.click()
    save(viewer, "removed")

    viewer.layers.clear()
    settle()
    viewer.open_sample("napari-mcnnfnm", "time-lapse")
    for button in (panel.denoise, panel.trace):
        button.native.click()
        settle()
    _, y, x = np.argwhere(time_lapse_light()[1])[0]
    viewer.layers["trace"].add_rectangles([[y - 1, x - 1], [y + 1, x + 1]])
    save(viewer, "trace")

    viewer.layers.clear()
    settle()
    viewer.theme = "light"
    viewer.layers.selection = set(viewer.open_sample("napari-mcnnfnm", "microscope"))
    for button in (panel.denoise, panel.compare):
        button.native.click()
        settle()
    save(viewer, "channels")

    panel.compare.native.click()
    viewer.layers.clear()
    viewer.window.remove_dock_widget(dock)
    viewer.theme = "dark"
    picture_a_folder(viewer)
    viewer.close()


if __name__ == "__main__":
    main()

"""How fast the widget answers, in a real viewer, with `balanced`."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from datasets import kodak
from report import publish, seconds, table

from napari_mcnnfnm import denoise, estimate_noise


def until(done: Callable[[], object]) -> float:
    """Run Qt's events until `done()`, and return the longest gap between two turns."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer, turns = QEventLoop(), QTimer(), [time.perf_counter()]
    timer.timeout.connect(lambda: (turns.append(time.perf_counter()), done() and loop.quit()))
    timer.start(5)
    loop.exec()
    timer.stop()
    return float(np.diff(turns).max())


def rest(duration: float) -> float:
    end = time.perf_counter() + duration
    return until(lambda: time.perf_counter() > end)


def _folder_stall(viewer: Any, plane: np.ndarray) -> float:
    """Return the longest stall from choosing a folder of 1,000 small files to its report."""
    from napari_mcnnfnm._napari.work.run import Task

    parts = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise a folder")[1]._parts
    rest(1)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "wells")).mkdir()
        for k in range(1000):
            tifffile.imwrite(folder / f"{k}.tif", plane[k % 400 :, k % 650 :][:64, :64])
        stalls = [seconds(lambda: setattr(parts.source, "value", str(folder)))]
        return max(*stalls, seconds(parts.run.native.click), until(lambda: not Task.running))


def measure(data: Path) -> None:
    import napari

    from napari_mcnnfnm._napari.work.run import Task

    tile = np.clip(np.rint(kodak(data, 5, 25.0)[0]), 0, 255).astype(np.uint8)
    image = np.tile(tile, (10, 7, 1))[:5000, :5000].copy()
    viewer = napari.Viewer()
    viewer.add_image(image)
    panel = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")[1]._panel
    rest(1)
    for _ in range(20):  # until the canvas is square, and shows 512 pixels
        height, width = viewer.canvas.size
        left, top, wide, tall = viewer.window.geometry()
        viewer.window.set_geometry(left, top, wide + height - width, tall)
        rest(0.05)
    viewer.scene.camera.zoom = max(viewer.canvas.size) / 511
    panel.preview.native.click()

    def change(strength: float) -> None:
        panel.controls.strength.value = strength
        until(lambda: Task.running)
        until(lambda: not Task.running)
        viewer.window._qt_viewer.canvas.native.repaint()

    change(0.9)
    rest(1)
    height, width, _ = viewer.layers[-1].data.shape
    direct = partial(
        denoise, image[2244 : 2244 + height, 2244 : 2244 + width], estimate_noise(image)
    )
    times = np.median(
        [(seconds(partial(change, 1 + k % 2 / 10)), seconds(direct)) for k in range(15)], axis=0
    )
    panel.preview.native.click()
    rest(0.5)

    stalls = [
        seconds(panel.denoise.native.click),
        until(lambda: panel.bar.value >= 99 or not Task.running),
    ]
    shown = max(until(lambda: not Task.running), rest(1))
    panel.denoise.native.click()
    until(lambda: panel.bar.value > 20)
    idle = seconds(lambda: (panel.cancel.native.click(), until(lambda: not Task.running)))
    viewer.layers.clear()
    in_a_folder = _folder_stall(viewer, tile[..., 1])
    viewer.close()
    rows = [
        (
            f"From a changed control to a new preview of {width} x {height}",
            f"{times[0]:.2f} s, {times[0] / times[1]:.2f} times `denoise` of that view",
        ),
        (
            "The longest stall of the window during a 25-megapixel run",
            f"{1000 * max(stalls):.0f} ms",
        ),
        ("The longest stall while napari adds and draws the result", f"{1000 * shown:.0f} ms"),
        ("The longest stall during a folder of 1,000 files", f"{1000 * in_a_folder:.0f} ms"),
        ("From Cancel to the end of all work", f"{idle:.2f} s"),
    ]
    publish("widget", table(("Waiting time", "result"), rows))

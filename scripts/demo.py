"""`make run`: napari with a noisy sample and the widget, or a picture where there is no display."""

import os
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from napari_mcnnfnm import denoise
from napari_mcnnfnm._napari.samples import photograph


def open_viewer() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-mcnnfnm", "volume")
    viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")
    napari.run()


def write_picture() -> None:
    print("There is no display, so the sample goes to a picture. The first run compiles first.")
    noisy, path = photograph()[0][0], Path("build", "before-after.png").resolve()
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(np.hstack([noisy, denoise(noisy)])).save(path)
    print(path)


if __name__ == "__main__":
    if sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        open_viewer()
    else:
        write_picture()

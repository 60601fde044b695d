"""The action in the File menu that opens any file with our reader, whatever its suffix.

ScanImage and NDTiff files end in a plain .tif. If we claimed that, napari would ask which reader
to use for every TIFF.
"""

from napari.viewer import Viewer
from qtpy.QtWidgets import QApplication, QFileDialog

from .._base.advice import warnings_to
from .._formats.registry import READERS
from .layers.removal import watch_removals
from .messages import errors_to, in_plain_words, notify
from .reader import read


def open_files(viewer: Viewer) -> None:
    watch_removals(viewer)
    patterns = f"Images ({' '.join(f'*{suffix}' for suffix in READERS)})"
    paths, _ = QFileDialog.getOpenFileNames(
        QApplication.activeWindow(), "Open a microscope's file", "", patterns
    )
    for path in paths:
        with errors_to(), warnings_to(lambda advice: notify(in_plain_words(advice), "warning")):
            for data, state, _kind in read(path):
                viewer.add_image(data, **state)

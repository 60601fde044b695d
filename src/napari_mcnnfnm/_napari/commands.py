"""The action under Layers > Filter."""

from napari.utils import notifications
from napari.viewer import Viewer

from .._base.checks import warnings_to
from .._pipeline.options import Options
from .background import in_plain_words
from .run import Run
from .selection import Selection


def denoise_selection(viewer: Viewer) -> None:
    """Denoise the selected layers as one image, in the background, with the default settings."""
    layers = [layer for layer in viewer.layers if layer in viewer.layers.selection]
    try:
        with warnings_to(lambda text: notifications.show_warning(in_plain_words(text))):
            selection = Selection(layers)
    except (TypeError, ValueError) as error:
        notifications.show_error(in_plain_words(error))
    else:
        Run(viewer, layers, selection, Options())

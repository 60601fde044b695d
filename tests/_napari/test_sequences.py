"""The widget's buttons in every order, in a viewer that draws after each of them."""

import gc
import threading
import weakref
from itertools import permutations

import dask.array as da
import numpy as np
import pytest
from images import blobs, noise
from viewers import messages

from napari_mcnnfnm._napari.work.run import Task


def speckled(*shape):
    return 100 + 60 * blobs(shape[-2:]) + noise(shape, 8)


IMAGES = {
    "three channels": lambda: (speckled(3, 90, 100).astype("u2"), {"channel_axis": 0}),
    "colour": lambda: (np.moveaxis(speckled(3, 90, 100), 0, -1).astype("u1"), {"rgb": True}),
    "alpha": lambda: (np.dstack([*speckled(3, 64, 70), np.full((64, 70), 255)]).astype("u1"), {}),
    "a stack": lambda: (speckled(5, 60, 70).astype("f4"), {}),
    "a lazy pyramid": lambda: ([da.from_array(speckled(n, n)) for n in (128, 64)], {}),
}
STEPS = "preview", "removed", "denoise"


@pytest.mark.parametrize("name", IMAGES)
def test_no_sequence_breaks_the_drawing(viewer, panel, press, name):
    data, how = IMAGES[name]()
    viewer.add_image(data, **how)
    sources = list(viewer.layers)
    orders = list(permutations(STEPS)) if name == "three channels" else [STEPS]
    for order in orders:
        viewer.layers.selection = set(sources)
        for step in (*order, "removed", "original", "original", "compare", "compare", "denoise"):
            press(step)
            # The window draws last, as it does when the user moves the mouse over a control.
            assert viewer.screenshot(canvas_only=False, flash=False).std() > 0
        assert len(viewer.layers) == 3 * len(sources)
        assert viewer.screenshot(flash=False)[..., :3].std() > 5
        for layer in viewer.layers[::-1]:
            if layer not in sources:
                viewer.layers.remove(layer)
    assert not messages("error")


def test_a_closed_widget_is_never_destroyed_on_a_workers_thread(viewer, settle):
    dock, widget = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")
    closed, found = weakref.ref(widget), []
    viewer.window.remove_dock_widget(dock)

    def collect(task):
        may_collect.wait(60)
        gc.collect()
        return closed() is not None

    may_collect = threading.Event()
    Task(collect, returned=found.append, failed=found.append)
    del dock, widget
    may_collect.set()
    settle()
    assert (found, gc.get_freeze_count()) == ([True], 0)

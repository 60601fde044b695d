import napari
import pytest
from napari.utils.notifications import notification_manager
from viewers import LONG

from napari_mcnnfnm._napari.work.run import Task


@pytest.fixture(scope="session")
def _window(qapp):
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(_window, settle):
    """The session's viewer. It is emptied first too, in case a failure cut a teardown short."""
    _window.layers.clear()
    notification_manager.records.clear()
    yield _window
    for task in Task.running:
        task.cancel()
    _window.layers.clear()
    settle()


@pytest.fixture
def settle(qtbot):
    def wait():
        for _ in range(2):
            qtbot.wait(110)
            qtbot.waitUntil(lambda: not Task.running, timeout=LONG)

    return wait


@pytest.fixture
def panel(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")
    yield widget._panel
    if widget.native.parent() is not None:
        viewer.window.remove_dock_widget(dock)


@pytest.fixture
def press(panel, settle):
    """Clicks the named buttons, and waits for the work that is under way."""

    def click(*names):
        for name in names:
            getattr(panel, name).native.click()
            settle()
        if not names:
            settle()

    return click

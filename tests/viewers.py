"""Driving a real viewer in tests."""

from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QFileDialog, QMenu

LONG = 120_000  # milliseconds; the first run may have to compile


def messages(*severities):
    records, wanted = notification_manager.records, severities or ("warning", "error")
    return " ".join(each.message for each in records if str(each.severity) in wanted)


def press_in_a_notification(title):
    actions = [pair for each in notification_manager.records for pair in each.actions]
    dict(actions)[title](None)


def trigger_menu_action(viewer):
    def find(menu):
        menu.aboutToShow.emit()
        for action in menu.actions():
            if "Denoise selected" in action.text():
                yield menu.title(), action
            elif isinstance(action.menu(), QMenu):
                yield from find(action.menu())

    ((title, action),) = find(viewer.window.layers_menu)
    assert title == "Filter"
    action.trigger()


def save_as(panel, settle, monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    panel.save_result.native.click()
    settle()

"""napari's notifications, with buttons, and unfolded: folded, they show one cut-off line."""

from collections.abc import Callable, Sequence

from napari.utils import notifications
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QDialog

Actions = Sequence[tuple[str, Callable[..., object]]]

_SLID_IN_MS = 400


def _unfold(text: str) -> None:
    """napari has no public way to do this, so a notification that looks different stays folded."""
    for window in QApplication.topLevelWidgets():
        for dialog in window.findChildren(QDialog):
            label = getattr(dialog, "message", None)
            if hasattr(dialog, "expand") and getattr(label, "text", str)() == text:
                dialog.expand()


def notify(text: str, severity: str = "info", actions: Actions = ()) -> None:
    note = notifications.Notification(text, severity, actions=actions)
    notifications.notification_manager.dispatch(note)
    if severity != "info":
        QTimer.singleShot(_SLID_IN_MS, lambda: _unfold(text))

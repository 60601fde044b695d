"""napari's notifications, with buttons, and unfolded: folded, they show one cut-off line."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.utils import notifications
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QDialog

Actions = Sequence[tuple[str, Callable[..., object]]]

_SLID_IN_MS = 400
_AROUND_TEXT = 90  # pixels, for the margins and a row of buttons


def _make_room(dialog: Any, label: Any, text: str) -> None:
    """Unfolding alone adds one line, however long the text."""
    metrics, goal = label.fontMetrics(), dialog.geom_anim.endValue()
    needed = metrics.boundingRect(0, 0, label.width(), 0, Qt.TextFlag.TextWordWrap, text).height()
    goal.setTop(goal.bottom() - max(goal.height(), needed + _AROUND_TEXT))
    dialog.geom_anim.setEndValue(goal)
    dialog.raise_()


def _unfold(text: str) -> None:
    """napari has no public way to do this, so a notification that looks different stays folded."""
    for window in QApplication.topLevelWidgets():
        for dialog in window.findChildren(QDialog):
            label = getattr(dialog, "message", None)
            if hasattr(dialog, "geom_anim") and getattr(label, "text", str)() == text:
                dialog.expand()
                _make_room(dialog, label, text)


def notify(text: str, severity: str = "info", actions: Actions = ()) -> None:
    note = notifications.Notification(text, severity, actions=actions)
    notifications.notification_manager.dispatch(note)
    if severity != "info":
        QTimer.singleShot(_SLID_IN_MS, lambda: _unfold(text))

"""Everything that relies on napari's private names. Each function does nothing if they change."""

from contextlib import suppress
from typing import Any

_AROUND_TEXT = 90  # This many pixels are left for the margins and a row of buttons.


def unwrapped(viewer: Any) -> Any:
    """Return the viewer itself. napari gives each call of a plugin a proxy of its own."""
    return getattr(viewer, "__wrapped__", viewer)


def unfold_notification(text: str) -> None:
    """Show all of a notification. Folded it has one line, and unfolding adds only one more."""
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QDialog

    for window in QApplication.topLevelWidgets():
        for dialog in window.findChildren(QDialog):
            with suppress(AttributeError, RuntimeError, TypeError):
                if (label := dialog.message).text() == text:
                    dialog.expand()
                    metrics, goal = label.fontMetrics(), dialog.geom_anim.endValue()
                    needed = metrics.boundingRect(
                        0, 0, label.width(), 0, Qt.TextFlag.TextWordWrap, text
                    )
                    goal.setTop(goal.bottom() - max(goal.height(), needed.height() + _AROUND_TEXT))
                    dialog.geom_anim.setEndValue(goal)
                    dialog.raise_()

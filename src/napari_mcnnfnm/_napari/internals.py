"""All that leans on what napari does not promise. Each does nothing if that has changed."""

from contextlib import suppress
from typing import Any

_AROUND_TEXT = 90  # pixels, for the margins and a row of buttons


def unwrapped(viewer: Any) -> Any:
    """Each plugin call gets a proxy of its own."""
    return getattr(viewer, "__wrapped__", viewer)


def unfold_notification(text: str) -> None:
    """Folded, it shows one cut-off line, and unfolding alone adds only one more."""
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

"""Shows napari's notifications with buttons, and unfolded so that all their text is visible."""

from collections.abc import Callable, Sequence

from napari.utils import notifications
from qtpy.QtCore import QTimer

from .internals import unfold_notification

Actions = Sequence[tuple[str, Callable[..., object]]]

_SLID_IN_MS = 400


def notify(text: str, severity: str = "info", actions: Actions = ()) -> None:
    note = notifications.Notification(text, severity, actions=actions)
    notifications.notification_manager.dispatch(note)
    QTimer.singleShot(_SLID_IN_MS, lambda: unfold_notification(text))

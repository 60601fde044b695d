"""Shows napari's notifications, with buttons."""

from collections.abc import Callable, Sequence

from napari.utils import notifications

Actions = Sequence[tuple[str, Callable[..., object]]]


def notify(text: str, severity: str = "info", actions: Actions = ()) -> None:
    note = notifications.Notification(text, severity, actions=actions)
    notifications.notification_manager.dispatch(note)

"""Work off the GUI thread that can really be stopped. napari's workers only drop the result."""

import threading
from collections.abc import Callable
from typing import Any, ClassVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from .._checks import warnings_to
from .._tiling.runner import CancelledError


def in_plain_words(error: BaseException | str) -> str:
    """A message for scripts, with the widget's controls in place of the arguments."""
    text = str(getattr(error, "strerror", None) or error) or type(error).__name__
    for argument, control in (
        ('dtype="float32"', "Output type float32"),
        ("channel_axis=None", "Channel axis none"),
        ("channel_axis=", "Channel axis "),
        ("Give sigma", "Give a Noise level"),
    ):
        text = text.replace(argument, control)
    return text


class Task(QObject):  # type: ignore[misc]
    """Runs `work(task)` in a thread. Its signals reach the GUI thread, and stop once cancelled."""

    returned = Signal(object)
    failed = Signal(str)
    warned = Signal(str)
    advanced = Signal(int)  # percent
    _posted = Signal(str, object)

    running: ClassVar[set["Task"]] = set()

    def __init__(self, work: Callable[["Task"], Any]) -> None:
        super().__init__()
        self.cancelled, self._percent = threading.Event(), -1
        self._thread = threading.Thread(target=self._run, args=(work,), name="mcnnfnm-task")
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def start(self) -> None:
        self.running.add(self)
        QCoreApplication.instance().aboutToQuit.connect(self.cancel)
        self._thread.start()

    def cancel(self) -> None:
        self.cancelled.set()

    def progress(self, done: int, total: int) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError
        if (percent := 100 * done // total) != self._percent:
            self._percent = percent
            self._post("advanced", percent)

    def _post(self, signal: str, value: Any) -> None:
        if threading.main_thread().is_alive():
            self._posted.emit(signal, value)

    def _run(self, work: Callable[["Task"], Any]) -> None:
        try:
            with warnings_to(lambda text: self._post("warned", in_plain_words(text))):
                outcome = "returned", work(self)
        except Exception as error:
            outcome = "failed", in_plain_words(error)
        self._post(*outcome)

    def _deliver(self, signal: str, value: Any) -> None:
        if signal in ("returned", "failed"):
            self._thread.join()
            self.running.discard(self)
        if not self.cancelled.is_set():
            getattr(self, signal).emit(value)

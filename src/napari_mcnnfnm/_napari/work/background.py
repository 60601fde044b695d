"""Runs work off the GUI thread so that it can be stopped. napari's workers only drop the result."""

import functools
import threading
from collections.abc import Callable
from typing import Any, ClassVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from ..._base.advice import Advice, warnings_to
from ..._tiling.runner import CancelledError
from ..messages.control_names import in_plain_words


class _Relay(QObject):  # type: ignore[misc]
    """Calls whatever is posted, on the GUI thread."""

    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__(QCoreApplication.instance())
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self.parent().aboutToQuit.connect(self._cancel_all)

    def _call(self, function: Callable[[], object]) -> None:
        function()

    def _cancel_all(self) -> None:
        for task in Task.running:
            task.cancel()


_relay = functools.cache(_Relay)


class Task:
    """Runs `work(task)` in a thread.

    The listeners run on the GUI thread, unless it is cancelled.
    """

    running: ClassVar[set["Task"]] = set()

    def __init__(
        self,
        work: Callable[["Task"], Any],
        *,
        returned: Callable[[Any], object],
        failed: Callable[[str], object],
        warned: Callable[[Advice], object] = lambda text: None,
        advanced: Callable[[int], object] = lambda percent: None,
    ) -> None:
        self.cancelled, self.percent = threading.Event(), 0
        self._advanced, self._relay = advanced, _relay()

        def run() -> None:
            try:
                with warnings_to(lambda text: self._post(self._tell, warned, text)):
                    self._post(self._end, returned, work(self))
            except Exception as error:
                self._post(self._end, failed, in_plain_words(error))

        self._thread = threading.Thread(target=run, name="mcnnfnm-task")
        self.running.add(self)
        self._thread.start()

    def cancel(self) -> None:
        self.cancelled.set()

    def progress(self, done: int, total: int) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError
        if (percent := 100 * done // total) != self.percent:
            self.percent = percent
            self._post(self._tell, self._advanced, percent)

    def post(self, listener: Callable[[Any], object], value: Any) -> None:
        """Call `listener` on the GUI thread, unless the task has been cancelled by then."""
        self._post(self._tell, listener, value)

    def _post(self, function: Callable[..., None], *arguments: Any) -> None:
        if threading.main_thread().is_alive():
            self._relay.posted.emit(functools.partial(function, *arguments))

    def _tell(self, listener: Callable[[Any], object], value: Any) -> None:
        if not self.cancelled.is_set():
            listener(value)

    def _end(self, listener: Callable[[Any], object], value: Any) -> None:
        self._thread.join()
        self.running.discard(self)
        self._tell(listener, value)

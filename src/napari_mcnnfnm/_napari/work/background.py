"""Runs work off the GUI thread so that it can be stopped. napari's workers only drop the result."""

import functools
import gc
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, ClassVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from ..._base.advice import Advice, warnings_to
from ..._tiling.runner import CancelledError
from ..messages import in_plain_words

_PAUSE = 0.4  # Each step of a bar redraws the window, which without a GPU slows the work.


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


_slots: set[Callable[..., None]] = set()


def when_destroyed(native: Any, method: Callable[[], object]) -> None:
    """Call `method` when Qt destroys an object, unless its owner is gone by then.

    The slot is kept here. Python's collector could take it apart just before Qt calls it.
    """
    weak = weakref.WeakMethod(method)

    def slot(*_: object) -> None:
        _slots.discard(slot)
        if alive := weak():
            alive()

    _slots.add(slot)
    native.destroyed.connect(slot)


class Task:
    """Runs `work(task)` in a thread. Its listeners run on the GUI thread, until it is cancelled."""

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
        self._advanced, self._relay, self._next_news = advanced, _relay(), 0.0

        def run() -> None:
            try:
                with warnings_to(lambda text: self.post(warned, text)):
                    self._post(self._end, returned, work(self))
            except Exception as error:
                self._post(self._end, failed, in_plain_words(error))

        self._thread = threading.Thread(target=run, name="mcnnfnm-task")
        self.running.add(self)
        # A collection of all of napari's objects would stall the window, and could destroy a closed
        # widget on the worker's thread. So they wait until the work is done.
        gc.freeze()
        self._thread.start()

    def cancel(self) -> None:
        self.cancelled.set()

    def progress(self, done: int, total: int) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError
        percent, now = 100 * done // total, time.monotonic()
        if percent != self.percent and (now > self._next_news or done == total):
            self.percent, self._next_news = percent, now + _PAUSE
            self.post(self._advanced, percent)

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
        if not self.running:
            gc.unfreeze()
        self._tell(listener, value)

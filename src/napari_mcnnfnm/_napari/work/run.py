"""Runs work off the GUI thread so that it can be stopped, and with it a viewer's full runs."""

import functools
import gc
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from napari.utils import cancelable_progress
from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from ..._assessment.report import Row
from ..._base.advice import Advice, warnings_about, warnings_to
from ..._tiling.runner import CancelledError
from ..layers.lineage import Lineage, Link
from ..messages import in_plain_words
from .denoising import NewLayers, Order, carry_out

_PAUSE = 0.4  # Each step of a bar redraws the window, which without a GPU slows the work.


class _Relay(QObject):  # type: ignore[misc]
    """Calls whatever is posted, on the GUI thread."""

    posted = Signal(object)

    def __init__(self) -> None:
        super().__init__(QCoreApplication.instance())
        self.posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self.parent().aboutToQuit.connect(lambda: list(map(Task.cancel, Task.running)))

    def _call(self, function: Callable[[], object]) -> None:
        function()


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


class _Bar(cancelable_progress):  # type: ignore[misc]
    """A bar that reports a cancel at once. napari's own does so only in a loop over it."""

    def cancel(self) -> None:
        self.cancel_callback()


@dataclass(eq=False)
class Run:
    """Denoises each image's layers by its order. One image that fails does not stop the others."""

    under_way: ClassVar[list["Run"]] = []

    viewer: Any
    images: list[tuple[tuple[Any, ...], Order]]
    added: Callable[[NewLayers], object]
    tested: Callable[[Row], object]
    warned: Callable[[Advice], object]
    failed: Callable[[str], object]
    ended: Callable[[], object]
    advanced: Callable[[int], object] = lambda percent: None
    keeps_selection: bool = False
    _done: int = 0

    def __post_init__(self) -> None:
        self._bar = _Bar(total=100, desc="Denoising", cancel_callback=self.cancel)
        self.under_way.append(self)
        self._start()
        self.viewer.layers.events.removed.connect(self._on_removed)
        if hasattr(self.viewer, "window"):  # The window's close button leaves the layers in place.
            when_destroyed(self.viewer.window.main_menu, self.abandon)

    def abandon(self) -> None:
        self.cancel(quietly=True)

    @property
    def layers(self) -> list[Any]:
        """The layers that are still to be done."""
        return [layer for layers, _ in self.images[self._done :] for layer in layers]

    def _start(self) -> None:
        layers, order = self.images[self._done]
        name, link = repr(order.selection.names[0]), Link(list(layers), [], order.selection)

        def work(task: Task) -> Row:
            options = replace(order.options, progress=task.progress)
            with warnings_about(name) if len(self.images) > 1 else nullcontext():
                new = carry_out(replace(order, options=options), task.cancelled)
            result = new.layers[0].name
            task.post(partial(self._add, link), new)  # The user need not wait for the test.
            return Row.tested(order.selection.title, result, new.plan, task.cancelled)

        self._task = Task(
            work,
            returned=partial(self._note, link),
            failed=self._fail,
            warned=self.warned,
            advanced=self._advance,
        )

    def _advance(self, percent: int) -> None:
        percent = (100 * self._done + percent) // max(len(self.images), 1)
        self.advanced(percent)
        # This comes last, as it lets Qt handle other events.
        self._bar.update(percent - self._bar.n)

    def cancel(self, *, quietly: bool = False) -> None:
        """Stop the run. `quietly` does not call `ended`, whose widgets may be gone."""
        if self not in self.under_way:
            return
        self.under_way.remove(self)
        self._task.cancel()
        self.images = []
        self.viewer.layers.events.removed.disconnect(self._on_removed)
        with suppress(RuntimeError):  # The window that showed it is gone.
            self._bar.close()
        if not quietly:
            self.ended()

    def _next(self) -> None:
        self._done += 1
        if self._done < len(self.images) and self in self.under_way:
            self._start()
        else:
            self.cancel()

    def _on_removed(self, event: Any) -> None:
        """Drop a deleted layer's image.

        Closing a viewer deletes its layers, and so ends here too.
        """
        waiting = self.images[self._done :]
        left = [image for image in waiting if event.value not in image[0]]
        if len(left) == len(waiting):
            return
        self.images[self._done :] = left
        if not left:
            self.cancel()
            return
        self.warned(Advice(f"{event.value.name!r} was deleted, and is left out. The rest go on."))
        if left[0] is not waiting[0]:
            self._task.cancel()
            self._start()

    def _fail(self, text: str) -> None:
        name = self.images[self._done][1].selection.names[0]
        self.failed(f"{name!r}: {text}" if len(self.images) > 1 else text)
        self._next()

    def _add(self, link: Link, new: NewLayers) -> None:
        link.results = new.layers
        Lineage.of(self.viewer).add(link, keep_selection=self.keeps_selection)
        self.added(new)

    def _note(self, link: Link, row: Row) -> None:
        try:
            link.row = row
            self.tested(row)
        finally:
            self._next()

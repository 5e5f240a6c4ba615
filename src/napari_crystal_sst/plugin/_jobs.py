"""Work off the GUI thread, one piece at a time: a newer request cancels the one under way."""

from collections.abc import Callable, Iterator
from functools import partial
from threading import Event
from typing import Any

from napari.qt.threading import create_worker
from psygnal import Signal
from qtpy import QtCore

from napari_crystal_sst._errors import sentence
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.core._parallel import COMPILING, when_compiling


class _Cancelled(Exception):
    pass


class _Relay(QtCore.QObject):
    """Carries calls from a worker to the GUI thread."""

    posted = QtCore.Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.posted.connect(self._call, QtCore.Qt.ConnectionType.QueuedConnection)

    def _call(self, call: Callable[[], None]) -> None:
        call()


def _steps(then: Callable[[Any], Any], result: Any) -> Iterator[None]:
    yield from then(result) or ()


class Jobs:
    progressed = Signal(float, str)
    #: With the sentence to show, which is empty if all went well.
    ended = Signal(str)

    def __init__(self) -> None:
        self._relay = _Relay()
        self._stop: Event | None = None
        self._next: tuple[Callable[[Progress], Any], Callable[[Any], Any]] | None = None

    @property
    def busy(self) -> bool:
        return self._stop is not None

    def start(self, work: Callable[[Progress], Any], then: Callable[[Any], Any], finish_first: bool = False) -> None:
        """Call `work` in a thread, and `then` on its result in the GUI's.

        `then` may be a generator; the GUI gets a turn at each yield.
        `finish_first` lets the work under way deliver, so that a steady stream of requests still shows results.
        """
        self._next = work, then
        if self._stop is None:
            self._begin()
        elif not finish_first:
            self._stop.set()

    def cancel(self) -> None:
        self._next = None
        if self._stop is not None:
            self._stop.set()

    def _begin(self) -> None:
        assert self._next is not None
        (work, then), self._next = self._next, None
        stop = self._stop = Event()
        post = self._relay.posted.emit

        def report(done: float, message: str) -> None:
            if stop.is_set():
                raise _Cancelled
            post(lambda: self.progressed.emit(done, message))

        def run() -> None:
            try:
                with when_compiling(lambda: post(lambda: self.progressed.emit(0.0, COMPILING))):
                    result = work(report)
                post(lambda: self._end("Cancelled.") if stop.is_set() else self._step(_steps(then, result)))
            except Exception as error:
                post(partial(self._end, "Cancelled." if stop.is_set() else sentence(error)))

        self.progressed.emit(0.0, "Starting")
        worker = create_worker(run)
        worker.quit = stop.set  # napari calls this as it exits, and then waits
        worker.start()

    def _step(self, steps: Iterator[None]) -> None:
        try:
            next(steps)
        except StopIteration:
            self._end("")
        except Exception as error:
            self._end(sentence(error))
        else:
            self._relay.posted.emit(partial(self._step, steps))

    def _end(self, problem: str) -> None:
        self._stop = None
        if self._next is not None:
            self._begin()
        else:
            self.ended.emit(problem)

"""How long work reports on itself."""

from collections.abc import Callable

#: Called with the share done and what is being done. An exception raised in it stops the work.
Progress = Callable[[float, str], None]


def quiet(done: float, message: str) -> None:
    """The progress callback that does nothing."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The callback for a step that takes the whole from `start` to `end`."""
    return lambda done, message: progress(start + done * (end - start), message)

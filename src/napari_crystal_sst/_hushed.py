"""Silence a library in this thread alone. `warnings.catch_warnings` and a logger's level would silence every thread."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThisThread:
    """Stands for a warning filter's pattern, and is a logger's filter."""

    def __init__(self, start: str) -> None:
        self._start = start
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and message.startswith(self._start)

    def filter(self, record: logging.LogRecord) -> bool:
        return threading.get_ident() != self.thread


@contextmanager
def hushed(*packages: str, start: str = "") -> Iterator[None]:
    """Without the warnings that have this `start`, and without what these packages log."""
    own = _ThisThread(start)
    filters: Any = warnings.filters
    entry = "ignore", own, Warning, None, 0
    names = {*packages, *(name for name in list(logging.root.manager.loggerDict) if name.split(".")[0] in packages)}
    loggers = list(map(logging.getLogger, names))
    filters.insert(0, entry)
    for logger in loggers:
        logger.addFilter(own)
    try:
        yield
    finally:
        own.thread = None  # another thread may have copied the filters meanwhile
        for logger in loggers:
            logger.removeFilter(own)
        with suppress(ValueError):
            filters.remove(entry)

"""Compiled kernels and the threads that run them.

numba's own threading layer aborts when two threads enter it, as napari's workers and dask's do.
So kernels release the GIL and run in a plain thread pool.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import cache
from itertools import count
from typing import Any, TypeVar

import numba
from numba.core import event

T = TypeVar("T")
R = TypeVar("R")

CORES = min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where there is a place to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of kernels, which Python must not call and which allocates nothing.

    So it needs no counting of references, which in an inner loop costs more than the arithmetic.
    """
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**_OPTIONS, **options)(function)


COMPILING = "Compiling, this once only: about a minute"


def when_compiling(tell: Callable[[], Any]) -> AbstractContextManager[Any]:
    """Within it, `tell` is called whenever numba starts to compile, as it does on the first run after installing."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            tell()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(CORES, thread_name_prefix="crystal-sst", initializer=_spread, initargs=(count(),))


def _spread(threads: Iterator[int]) -> None:
    """Give each thread its own share of the processors. For work this short, Linux often wakes two on one."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[next(threads) :: CORES])


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on every item. It must not call `in_threads` itself."""
    return list(_pool(os.getpid()).map(work, items))


def strips(length: int, size: int | None = None) -> list[slice]:
    """Consecutive slices of `size` that cover `length`; by default one for each core."""
    size = size or -(-length // CORES)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]

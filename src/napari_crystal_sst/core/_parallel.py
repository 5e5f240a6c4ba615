"""Compiled kernels and the threads that run them.

numba's own threading layer aborts when two threads enter it, as napari's workers and dask's do.
So kernels release the GIL and run in a plain thread pool.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

import numba
from numba.core import event

from napari_crystal_sst._version import source_digest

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
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
        # numba looks at the kernel's own file alone, and would miss a changed helper or constant in another.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, source_digest(function.__module__)
    except (RuntimeError, OSError, AttributeError):  # no place to write, no source, or another numba
        return numba.njit(**_OPTIONS)(function)
    return compiled


def waits_for_compiling(compiled: Any) -> bool:
    """Whether a kernel has a place on disk for its machine code, and nothing in it yet."""
    try:
        return not compiled.signatures and not compiled._cache._cache_file._load_index()
    except (AttributeError, OSError):
        return False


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
    return ThreadPoolExecutor(CORES - 1, thread_name_prefix="crystal-sst")


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on every item. The caller takes part, since to wake a thread can take longer than an item does."""
    numbered = list(enumerate(items))
    waiting: SimpleQueue[tuple[int, T] | None] = SimpleQueue()
    for task in (*numbered, *[None] * CORES):  # each thread stops at a None
        waiting.put(task)
    results = {}

    def take_part() -> None:
        while task := waiting.get():
            results[task[0]] = work(task[1])

    others = [_pool(os.getpid()).submit(take_part) for _ in range(min(CORES, len(numbered)) - 1)]
    try:
        take_part()
    finally:
        for other in others:
            if not other.cancel():
                other.result()
    return [results[index] for index, _ in numbered]


def at_once(*calls: Callable[[], Any]) -> list[Any]:
    return in_threads(lambda call: call(), calls)


def ahead(items: Iterator[T], count: int) -> Iterator[T]:
    """The same, of which another thread makes up to so many while the caller works on one. None of them is None."""
    with ThreadPoolExecutor(1, thread_name_prefix="crystal-sst") as maker:
        coming = deque(maker.submit(next, items, None) for _ in range(count))
        try:
            while (item := coming.popleft().result()) is not None:
                coming.append(maker.submit(next, items, None))
                yield item
        finally:
            maker.shutdown(cancel_futures=True)


if TYPE_CHECKING:
    from functools import cached_property as computed_once
else:

    class computed_once:
        """`cached_property` with no lock. Python 3.11's has one for all objects, so tiles would wait for each other."""

        def __init__(self, make):
            self._make, self.__doc__ = make, make.__doc__

        def __get__(self, owner, _=None):
            return self if owner is None else vars(owner).setdefault(self._make.__name__, self._make(owner))


def strips(length: int, size: int | None = None) -> list[slice]:
    """Consecutive slices of `size` that cover `length`; by default one for each core."""
    size = size or -(-length // CORES)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]

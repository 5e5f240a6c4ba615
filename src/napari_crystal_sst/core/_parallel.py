"""Compiled kernels and the threads that run them.

numba's own threading layer aborts when two threads enter it, as napari's workers and dask's do.
So kernels release the GIL and run in a plain thread pool.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

T = TypeVar("T")
R = TypeVar("R")

CORES = min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where there is a place to write."""
    options: dict[str, Any] = {
        "nogil": True,
        "forceinline": True,
        "error_model": "numpy",
        "fastmath": {"contract", "arcp", "reassoc"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install with no writable home
        return numba.njit(**options)(function)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(CORES, thread_name_prefix="crystal-sst")


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on every item. It must not call `in_threads` itself."""
    return list(_pool(os.getpid()).map(work, items))


def strips(length: int, size: int | None = None) -> list[slice]:
    """Consecutive slices of `size` that cover `length`; by default one for each core."""
    size = size or -(-length // CORES)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]

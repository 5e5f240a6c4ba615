"""Arrays that are read or computed a block at a time."""

import math
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

#: The side of a block, in pixels.
BLOCK = 2048
#: numpy reads a file's header with `ast`, which fails in Python 3.11 if two threads are in it at once.
NUMPY_HEADERS = threading.Lock()


def read(array: Any) -> np.ndarray:
    """The array in memory. It is computed here even with a cluster at hand, since open files cannot travel."""
    if not hasattr(array, "dask"):
        return np.asanyarray(array)
    on_cluster = "distributed" in sys.modules and sys.modules["distributed"].futures_of(array)
    return array.compute(scheduler=None if on_cluster else "threads")


class _Blocks:
    def __init__(self, get: Callable[[tuple[slice, ...]], np.ndarray], shape: tuple[int, ...], dtype: Any) -> None:
        self._get, self.shape, self.dtype, self.ndim = get, shape, np.dtype(dtype), len(shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        box = tuple(part if isinstance(part, slice) else slice(part, part + 1) for part in key)
        return self._get(box)[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


def lazy(get: Callable[[tuple[slice, ...]], np.ndarray], shape: tuple[int, ...], dtype: Any, frames: bool) -> Any:
    """A dask array whose blocks come from `get`, which is given a slice for each axis."""
    import dask.array as da  # slow to import

    chunks = (*[1] * frames, *[BLOCK] * (len(shape) - frames))
    meta = np.empty((0,) * len(shape), dtype)
    return da.from_array(_Blocks(get, shape, dtype), chunks, name=False, fancy=False, meta=meta)


def lazy_pyramid(get: Callable[[int, tuple[slice, ...]], np.ndarray], shape: tuple[int, ...], dtype: Any) -> list[Any]:
    """The levels of an image or a movie, whose blocks come from `get`, which is given the level and the slices."""
    return [lazy(partial(get, n), level_shape(shape, n), dtype, frames=len(shape) == 3) for n in range(levels(shape))]


def levels(shape: tuple[int, ...]) -> int:
    """How many levels a pyramid has, each half the one before, for the last to fit in a block."""
    return 1 + max(0, math.ceil(math.log2(max(shape[-2:]) / BLOCK)))


def level_shape(shape: tuple[int, ...], level: int) -> tuple[int, ...]:
    return (*shape[:-2], *(-(-n // 2**level) for n in shape[-2:]))

"""Arrays that are read or computed a block at a time."""

import math
import sys
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

#: The side of a block, in pixels.
BLOCK = 2048
#: numpy reads a file's header with `ast`, which fails in Python 3.11 if two threads are in it at once.
NUMPY_HEADERS = threading.Lock()
#: A decorator for wherever a computation may start. Weights underflow to zero by design, whatever `np.seterr` says.
usual_errors = np.errstate(all="warn", under="ignore")


def read(array: Any) -> np.ndarray:
    """The array in memory. It is computed here even with a cluster at hand, since open files cannot travel."""
    if not hasattr(array, "dask"):
        return np.asanyarray(array)
    on_cluster = "distributed" in sys.modules and sys.modules["distributed"].futures_of(array)
    return array.compute(scheduler=None if on_cluster else "threads")


class Recent:
    """A function that keeps its last few results. Unlike `lru_cache`, it can be pickled, and so sent to a cluster."""

    def __init__(self, make: Callable[..., Any], count: int) -> None:
        self._given, self._cached = (make, count), lru_cache(count)(make)

    def __call__(self, *key: Any) -> Any:
        return self._cached(*key)

    def __reduce__(self) -> Any:
        return Recent, self._given


class _Blocks:
    def __init__(self, get: Callable[[tuple[slice, ...]], np.ndarray], shape: tuple[int, ...], dtype: Any) -> None:
        self._get, self.shape, self.dtype, self.ndim = get, shape, np.dtype(dtype), len(shape)

    @usual_errors
    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        spans = (part if isinstance(part, slice) else slice(part, part + 1) for part in key)
        box = tuple(slice(*span.indices(length)) for span, length in zip(spans, self.shape, strict=True))
        return self._get(box)[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


def lazy(get: Callable[[tuple[slice, ...]], np.ndarray], shape: tuple[int, ...], dtype: Any, frames: bool) -> Any:
    """A dask array whose blocks come from `get`, which is given a slice for each axis."""
    import dask.array as da  # slow to import

    chunks = tuple(1 if frames and axis == 0 else BLOCK for axis in range(len(shape)))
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

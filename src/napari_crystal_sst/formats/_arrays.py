"""numpy's .npy."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import NUMPY_HEADERS, lazy
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim


def read_npy(path: Path) -> list[Micrograph]:
    with NUMPY_HEADERS, path.open("rb") as file:
        header = np.lib.format.read_array_header_1_0 if np.lib.format.read_magic(file) == (1, 0) else None
        shape, _, dtype = (header or np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("It holds pickled Python objects, which are never loaded: save a numeric array instead.")
    if check_claim(path, shape, dtype, compressed=False) <= LAZY_BYTES:
        return [Micrograph(_npy_block(path, ...).squeeze(), "")]
    _npy_block(path, (slice(-1, None),) * len(shape))  # a file cut short fails now
    return [Micrograph(lazy(partial(_npy_block, path), shape, dtype, frames=len(grey_shape(shape)) > 2).squeeze(), "")]


def _npy_block(path: Path, box: Any) -> np.ndarray:
    with NUMPY_HEADERS:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    return np.array(mapped[box])

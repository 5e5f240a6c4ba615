"""The one way to tell whether two arrays hold the same pixels."""

import hashlib
from itertools import product
from typing import Any

import numpy as np

from napari_crystal_sst._lazy import BLOCK, read
from napari_crystal_sst._micrograph import grey_shape


def fingerprint(data: Any) -> str:
    """Of an image, a movie or a region, however it is held. Exports record it, so it must never change."""
    digest, shape = hashlib.sha256(str(data.shape).encode()), grey_shape(data.shape)
    for frame, top in product(np.ndindex(shape[:-2]), range(0, shape[-2], BLOCK)):
        rows = read(data[*frame, top : top + BLOCK])
        if np.ma.is_masked(rows):  # as it is saved
            rows = np.ma.filled(rows.astype(np.result_type(rows.dtype, np.float32)), np.nan)
        digest.update(np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")).view(np.uint8).data)
    return digest.hexdigest()

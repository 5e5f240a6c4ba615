"""Files of pixels with no calibration: PNG, JPEG, GIF, BMP and .npy."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import NUMPY_HEADERS, lazy
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim
from napari_crystal_sst.formats._layout import upright

_EXIF_ORIENTATION = 274


def read_picture(path: Path) -> list[Micrograph]:
    from PIL import Image, ImageOps, ImageSequence

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # ours applies instead
    try:
        with Image.open(path, formats=["PNG", "JPEG", "GIF", "BMP"]) as picture:
            count = getattr(picture, "n_frames", 1) if picture.format != "MPO" else 1
            check_claim(path, (count, picture.height, picture.width), "u1", compressed=True)
            if count == 1 and _is_deep_colour_png(path):
                return [Micrograph(upright(_deep_colours(path), picture.getexif().get(_EXIF_ORIENTATION, 1), 0), "")]
            # Palettes, and the frames of an animation, must first be looked up or composed.
            native = picture.mode in ("L", "I", "I;16", "I;16B", "F") and picture.format != "GIF"
            frames = [
                np.asarray(ImageOps.exif_transpose(frame if native else frame.convert("RGBA")))
                for frame, _ in zip(ImageSequence.Iterator(picture), range(count), strict=False)
            ]
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    data = np.stack(frames) if count > 1 else frames[0]
    return [Micrograph(np.array(data if native else _fewest_colours(data)), "")]


def _is_deep_colour_png(path: Path) -> bool:
    """Pillow keeps only the upper 8 of their 16 bits."""
    with path.open("rb") as file:
        head = file.read(26)
    return head.startswith(b"\x89PNG") and head[24] == 16 and head[25] != 0


def _deep_colours(path: Path) -> np.ndarray:
    import imagecodecs

    data = imagecodecs.png_decode(path.read_bytes())
    return _fewest_colours(data[..., [0, 0, 0, 1]] if data.shape[-1] == 2 else data)


def _fewest_colours(data: np.ndarray) -> np.ndarray:
    """Without an alpha that hides nothing, and without colours that are all grey."""
    if not (data[..., 3:] == np.iinfo(data.dtype).max).all():
        return data
    return data[..., 0] if (data[..., :1] == data[..., 1:3]).all() else data[..., :3]


def read_npy(path: Path) -> list[Micrograph]:
    with path.open("rb") as file:
        header = np.lib.format.read_array_header_1_0 if np.lib.format.read_magic(file) == (1, 0) else None
        shape, _, dtype = (header or np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("It holds pickled Python objects, which are never loaded: save a numeric array instead.")
    if check_claim(path, shape, dtype, compressed=False) <= LAZY_BYTES:
        return [Micrograph(np.load(path, allow_pickle=False).squeeze(), "")]
    _npy_block(path, (slice(-1, None),) * len(shape))  # a file cut short fails now
    return [Micrograph(lazy(partial(_npy_block, path), shape, dtype, frames=len(grey_shape(shape)) > 2).squeeze(), "")]


def _npy_block(path: Path, box: tuple[slice, ...]) -> np.ndarray:
    with NUMPY_HEADERS:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    return np.array(mapped[box])

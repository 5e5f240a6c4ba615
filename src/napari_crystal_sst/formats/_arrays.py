"""Files of pixels with no calibration: PNG, JPEG, GIF, .npy and MATLAB's .mat."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim

_MATLAB = {"double", "single", "logical"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read_picture(path: Path) -> list[Micrograph]:
    from PIL import Image, ImageOps, ImageSequence

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # ours applies instead
    try:
        with Image.open(path, formats=["PNG", "JPEG", "GIF", "BMP"]) as picture:
            count = getattr(picture, "n_frames", 1) if picture.format != "MPO" else 1
            check_claim(path, (count, picture.height, picture.width), "u1", compressed=True)
            # Palettes, and the frames of an animation, must first be looked up or composed.
            native = picture.mode in ("L", "I", "I;16", "I;16B", "F") and picture.format != "GIF"
            frames = [
                np.asarray(ImageOps.exif_transpose(frame if native else frame.convert("RGBA")))
                for frame, _ in zip(ImageSequence.Iterator(picture), range(count), strict=False)
            ]
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    data = np.stack(frames) if count > 1 else frames[0]
    if not native and (data[..., 3] == 255).all():
        data = data[..., 0] if (data[..., :1] == data[..., 1:3]).all() else data[..., :3]
    return [Micrograph(np.array(data), "")]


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
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[box])


def read_mat(path: Path) -> list[Micrograph]:
    """Each numeric variable that is an image; MATLAB keeps frames on the last axis."""
    import h5py
    from scipy import io

    def is_image(shape: tuple[int, ...], kind: str) -> bool:
        return kind in _MATLAB and len(shape) > 1 and min(shape[:2]) > 4 and bool(check_claim(path, shape, "u1", True))

    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path, "r") as file:
            kinds = {name: np.bytes_(item.attrs.get("MATLAB_class", b"")).decode() for name, item in file.items()}
            names = [name for name, item in file.items() if is_image(getattr(item, "shape", ())[::-1], kinds[name])]
            variables = {name: file[name][()].T for name in names}
    else:
        names = [name for name, shape, kind in io.whosmat(path) if is_image(shape, kind)]
        variables = io.loadmat(path, variable_names=names) if names else {}
    arrays = {name: variables[name] for name in names}
    return [
        Micrograph(np.moveaxis(data, -1, 0) if len(grey_shape(data.shape)) == 3 or data.ndim == 4 else data, name)
        for name, data in arrays.items()
    ]

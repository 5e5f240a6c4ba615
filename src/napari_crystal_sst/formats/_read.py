"""Open any micrograph file."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats import _arrays, _instruments, _text, _tiff
from napari_crystal_sst.formats._headers import cut_short

READERS: dict[str, Callable[[Path], list[Micrograph]]] = {
    **dict.fromkeys((".dm3", ".dm4"), _instruments.read_dm),
    ".emd": _instruments.read_emd,
    **dict.fromkeys((".ser", ".emi"), _instruments.read_tia),
    ".mrc": _instruments.read_mrc,
    ".hspy": _instruments.read_hspy,
    ".mat": _arrays.read_mat,
    **dict.fromkeys((".tif", ".tiff"), _tiff.read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".gif", ".bmp"), _arrays.read_picture),
    ".npy": _arrays.read_npy,
    **dict.fromkeys((".txt", ".csv", ".tsv"), _text.read_text),
}


def read_micrographs(path: str | os.PathLike[str]) -> list[Micrograph]:
    """Read each image or movie in a file, with its calibration.

    Parameters
    ----------
    path
        A dm3, dm4, emd, ser, emi, mrc, hspy, mat, TIFF, PNG, JPEG, GIF, BMP or npy file, or a text matrix.

    Raises
    ------
    InputError
        If the file holds no real-space image or is damaged. The message names the file and the cause.
    """
    path = Path(path).expanduser().absolute()
    try:
        with _hushed():
            found = _images(_reader(path)(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except PermissionError as error:
        raise InputError(f"{path.name}: It may not be read: check its permissions.") from error
    except Exception as error:  # a damaged file can trip its parser in any way
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path.name}: {cut_short(f'not readable as {path.suffix}: {detail}')}") from error
    if len(found) == 1:
        return [replace(found[0], name=path.stem)]
    titles = [image.name for image in found]
    labels = (
        title if title and titles.count(title) == 1 else f"{title} {i}".strip() for i, title in enumerate(titles, 1)
    )
    return [replace(image, name=f"{path.stem} {label}") for image, label in zip(found, labels, strict=True)]


def _reader(path: Path) -> Callable[[Path], list[Micrograph]]:
    if not path.is_file():
        raise InputError("It is a folder: give a file." if path.is_dir() else "There is no such file: check the path.")
    if path.suffix.lower() not in READERS:
        raise InputError(f"This kind of file is not read: give one of {' '.join(READERS)}.")
    if not path.stat().st_size:
        raise InputError("It is empty: copy or export it again.")
    return READERS[path.suffix.lower()]


def _images(found: list[Micrograph]) -> list[Micrograph]:
    real = [image for image in found if image.data.dtype.kind in "buif"]
    if not real and any(image.data.dtype.kind == "c" or image.data.dtype.names == ("real", "imag") for image in found):
        raise InputError("It holds complex data, such as a Fourier transform: give the image, or its modulus or phase.")
    images = [image for image in real if len(grey_shape(image.data.shape)) in (2, 3) and image.data.size]
    if real and not images:
        shape = real[0].data.shape
        like = "a spectrum or a list" if len(shape) < 2 else "not an image or a series of frames"
        raise InputError(f"It holds data of shape {shape}, which is {like}: give a 2D image.")
    if not images:
        raise InputError("It holds no image: give a file with a 2D array of numbers.")
    return images


@contextmanager
def _hushed() -> Iterator[None]:
    """The parsers remark on metadata that is not used here, and on damage that is reported anyway."""
    loggers = [logging.getLogger(name) for name in ("rsciio", "tifffile")]
    before = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in zip(loggers, before, strict=True):
            logger.setLevel(level)

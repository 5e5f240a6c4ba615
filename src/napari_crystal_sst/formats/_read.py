"""Open any micrograph file."""

import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats import _arrays, _instruments, _matlab, _mrc, _probes, _text, _tiff
from napari_crystal_sst.formats._headers import LAZY_BYTES
from napari_crystal_sst.formats._sequences import sequences

Reader = Callable[[Path], list[Micrograph]]
READERS: dict[str, Reader] = {
    **dict.fromkeys((".dm3", ".dm4"), _instruments.read_dm),
    ".emd": _instruments.read_emd,
    **dict.fromkeys((".ser", ".emi"), _instruments.read_tia),
    **dict.fromkeys((".mrc", ".mrcs"), _mrc.read_mrc),
    ".hspy": _instruments.read_hspy,
    ".sxm": _probes.read_sxm,
    ".gwy": _probes.read_gwy,
    ".gsf": _probes.read_gsf,
    ".ibw": _probes.read_ibw,
    ".spm": _probes.read_nanoscope,
    ".mat": _matlab.read_mat,
    **dict.fromkeys((".tif", ".tiff"), _tiff.read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".gif", ".bmp"), _arrays.read_picture),
    ".npy": _arrays.read_npy,
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat", ".asc"), _text.read_text),
}
#: Pictures are often given the wrong ending. These are how they start.
_SIGNATURES: dict[Reader, tuple[bytes, ...]] = {
    _tiff.read_tiff: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    _arrays.read_picture: (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"BM"),
}


def read_micrographs(path: str | os.PathLike[str]) -> list[Micrograph]:
    """Read each image or movie in a file, with its calibration.

    Parameters
    ----------
    path
        A dm3, dm4, emd, ser, emi, mrc, hspy, sxm, gwy, gsf, ibw, spm, mat, TIFF, PNG, JPEG, GIF, BMP or npy file,
        a text matrix, or a folder of numbered frames.

    Raises
    ------
    InputError
        If the file holds no real-space image or is damaged. The message names the file and the cause.

    Warns
    -----
    UserWarning
        For each of the images' `assumptions`.
    """
    found = read_images(Path(path))
    for sentence in assumptions(Path(path), found):
        warnings.warn(sentence, stacklevel=2)
    return found


def assumptions(path: Path, images: list[Micrograph]) -> list[str]:
    return list(dict.fromkeys(f"{path.name}: {sentence}" for image in images for sentence in image.assumptions))


def read_images(path: Path) -> list[Micrograph]:
    """`read_micrographs`, for callers that show the assumptions themselves."""
    path = path.expanduser().absolute()
    try:
        with _hushed():
            found = _read_folder(path) if path.is_dir() else _images(_reader(path)(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except Exception as error:  # a file can trip its parser in any way
        raise InputError(f"{path.name}: {_cause(error, path)}") from error
    stem = path.name if path.is_dir() or _is_numbered(path) else path.stem
    if len(found) == 1:
        return [replace(found[0], name=stem)]
    titles = [image.name for image in found]
    labels = (
        title if title and titles.count(title) == 1 else f"{title} {i}".strip() for i, title in enumerate(titles, 1)
    )
    return [replace(image, name=f"{stem} {label}") for image, label in zip(found, labels, strict=True)]


def _cause(error: Exception, path: Path) -> str:
    detail = " ".join(str(error).split())[:120] or type(error).__name__
    if isinstance(error, PermissionError):
        return "It may not be read: check its permissions."
    if isinstance(error, MemoryError):
        return "It does not fit in memory: export it as TIFF or MRC, which are read in parts."
    if isinstance(error, ImportError):
        return f"Its reader lacks a package ({detail}): install that."
    return (
        f"It cannot be read as {path.suffix} ({detail}). If its own software opens it, export it as TIFF there. "
        "If not, it is truncated or damaged: copy it again."
    )


def _is_numbered(path: Path) -> bool:
    """As Bruker's older files are: .000, .001 and so on."""
    return bool(re.fullmatch(r"\.\d{3}", path.suffix))


def _by_ending(path: Path) -> Reader | None:
    return _probes.read_nanoscope if _is_numbered(path) else READERS.get(path.suffix.lower())


def _reader(path: Path) -> Reader:
    if not path.is_file():
        raise InputError("There is no such file: check the path.")
    reader = _by_ending(path)
    if reader is None:
        raise InputError(f"This kind of file is not read: give one of {' '.join(READERS)}.")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise InputError("It is empty: copy or export it again.")
    if reader in _SIGNATURES:
        return next((other for other, starts in _SIGNATURES.items() if start.startswith(starts)), reader)
    return reader


def _read_folder(folder: Path) -> list[Micrograph]:
    """A movie for each series of numbered files, and for each channel in them."""
    found, refusals = [], []
    for pattern, numbered in sequences(folder).items():
        files, (first, *_, last) = list(numbered.values()), numbered
        if _by_ending(files[0]) is None:
            continue
        missing = last[0] - first[0] + 1 - len(files) if len(first) == 1 else 0
        assumed = (f"{missing} numbers are missing from {pattern}: the frames are taken as evenly spaced.",)
        try:
            channels = read_images(files[0])
        except InputError as refusal:  # numbered logs, say
            refusals.append(refusal)
            continue
        for channel in channels:
            title = channel.name.removeprefix(files[0].stem).removeprefix(files[0].suffix)
            like = replace(channel, name=title, assumptions=channel.assumptions + assumed * bool(missing))
            found.append(replace(_movie(files, like), name=f"{pattern}{title}"))
    if not found:
        raise refusals[0] if refusals else InputError("It is a folder with no numbered frames in it: give a file.")
    left_out = tuple(f"A series is left out. {refusal}" for refusal in refusals)
    return [replace(movie, assumptions=movie.assumptions + left_out) for movie in found]


def _movie(files: list[Path], like: Micrograph) -> Micrograph:
    if len(grey_shape(like.data.shape)) != 2:
        raise InputError(f"{files[0].name} is a movie itself: open the files one by one.")
    shape = (len(files), *like.data.shape)
    get = partial(_frames, files, replace(like, data=np.broadcast_to(np.zeros((), like.data.dtype), shape[1:])))
    if like.data.nbytes * len(files) > LAZY_BYTES:
        return replace(like, data=lazy(get, shape, like.data.dtype, frames=True))
    return replace(like, data=get((slice(None),)))


def _frames(files: list[Path], like: Micrograph, box: tuple[slice, ...]) -> np.ndarray:
    """The channel of these files whose title is `like`'s name."""
    frames = []
    for file in files[box[0]]:
        image = next((image for image in read_images(file) if image.name.endswith(like.name)), None)
        if image is None or (image.data.shape, image.pixel_size) != (like.data.shape, like.pixel_size):
            raise InputError(f"{file.name} differs from {files[0].name} in shape or pixel size: open them one by one.")
        if not np.can_cast(image.data.dtype, like.data.dtype):
            raise InputError(f"{file.name} differs from {files[0].name} in its type of pixel: open them one by one.")
        frames.append(read(image.data[box[1:]]).astype(like.data.dtype))
    return np.stack(frames)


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
    loggers = [logging.getLogger(name) for name in ("rsciio", "tifffile", "igor2", "gsffile")]
    before = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        for logger, level in zip(loggers, before, strict=True):
            logger.setLevel(level)

"""Open any micrograph file."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._atomic import readable
from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats import _arrays, _instruments, _matlab, _mrc, _ome_zarr, _pictures, _text, _tiff, _video
from napari_crystal_sst.formats._headers import LAZY_BYTES
from napari_crystal_sst.formats._sequences import sequences, unevenness
from napari_crystal_sst.formats.probes import _asylum, _bruker, _gwyddion, _iso, _jpk, _nanonis, _wsxm
from napari_crystal_sst.formats.probes._channels import most_useful_first

Reader = Callable[[Path], list[Micrograph]]
#: Their images are channels, which the files name.
_PROBES: dict[str, Reader] = {
    ".sxm": _nanonis.read_sxm,
    ".gwy": _gwyddion.read_gwy,
    ".gsf": _gwyddion.read_gsf,
    ".ibw": _asylum.read_ibw,
    ".spm": _bruker.read_nanoscope,
    **dict.fromkeys((".jpk", ".jpk-qi-image"), _jpk.read_jpk),
    **dict.fromkeys((".top", ".stp", ".tom"), _wsxm.read_wsxm),
}
READERS: dict[str, Reader] = {
    **dict.fromkeys((".dm3", ".dm4"), _instruments.read_dm),
    **dict.fromkeys((".emd", ".hspy", ".hdf5", ".h5"), _instruments.read_hdf5),
    **dict.fromkeys((".ser", ".emi"), _instruments.read_tia),
    **dict.fromkeys((".mrc", ".mrcs", ".rec"), _mrc.read_mrc),
    **_PROBES,
    ".mat": _matlab.read_mat,
    **dict.fromkeys((".tif", ".tiff", ".lsm"), _tiff.read_tiff),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".gif", ".bmp"), _pictures.read_picture),
    **dict.fromkeys((".mp4", ".m4v", ".mov", ".avi"), _video.read_video),
    ".npy": _arrays.read_npy,
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat", ".asc", ".xyz"), _text.read_text),
}
#: Pictures are often given the wrong ending, and probe microscopes share theirs. These are how they start.
_PICTURES: dict[Reader, tuple[bytes, ...]] = {
    _tiff.read_tiff: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    _pictures.read_picture: tuple(_pictures.KINDS),
}
_OF_ANY_ENDING: dict[bytes, Reader] = {b"WSxM file": _wsxm.read_wsxm, b"ISO/TC 201 SPM": _iso.read_iso}


def read_micrographs(path: str | os.PathLike[str]) -> list[Micrograph]:
    """Read each image, movie or volume in a file, with its calibration.

    Parameters
    ----------
    path
        A file of an electron microscope (dm3, dm4, emd, ser, emi, mrc, hspy) or a probe microscope (Nanonis, Gwyddion,
        Asylum, Bruker, JPK, WSxM, ISO 28600); a TIFF, PNG, JPEG, GIF, BMP, MP4, AVI, mat, npy or HDF5 file; text;
        an OME-Zarr folder; or a folder of numbered frames.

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


def assumptions(path: Path, images: Sequence[Micrograph | PointCloud]) -> list[str]:
    return list(
        dict.fromkeys(f"{readable(path.name)}: {sentence}" for image in images for sentence in image.assumptions)
    )


def read_images(path: Path) -> list[Micrograph]:
    """`read_micrographs`, for callers that show the assumptions themselves."""
    path = Path(os.path.abspath(path.expanduser()))  # noqa: PTH100, since a link keeps its own name
    channels = _channels(path)
    return [replace(image, name=_name(path, title, len(channels))) for title, image in channels.items()]


def read_alike(paths: list[Path]) -> list[list[Micrograph]]:
    """Each channel of the first file, with its namesake in each of the others."""
    first, *others = (_channels(path.expanduser().absolute()) for path in paths)
    return [
        [
            replace(image, name=_name(paths[0], title, len(first))),
            *(_namesake(title, channels, path, paths[0]) for channels, path in zip(others, paths[1:], strict=True)),
        ]
        for title, image in first.items()
    ]


def _name(path: Path, title: str, count: int) -> str:
    stem = re.sub(r"(\.ome)?\.zarr$", "", path.name) if path.is_dir() or _is_numbered(path) else path.stem
    return readable(stem) if count == 1 else f"{readable(stem)} {readable(title)}"


def _namesake(title: str, channels: dict[str, Micrograph], path: Path, first: Path) -> Micrograph:
    """A title may hold its own file's name."""
    for other, image in channels.items():
        if title in (other, other.replace(path.stem, first.stem)):
            return image
    held = f"the channel {title!r}" if title else "a single image"
    raise InputError(readable(f"{first.name} holds {held}, and {path.name} does not: open them one by one."))


def _channels(path: Path) -> dict[str, Micrograph]:
    """By titles that the same channel has in any file of that kind."""
    with reading(path):
        if path.is_dir() and not _ome_zarr.description(path):
            return _read_folder(path)
        reader = _ome_zarr.read_ome_zarr if path.is_dir() else _reader(path)
        found, is_probe = _images(reader(path)), reader in (*_PROBES.values(), _iso.read_iso)
    if len(found) == 1 and not is_probe:  # its title is whatever the user typed
        return {"": found[0]}
    counts, titled = Counter(image.name for image in found), {}
    for number, image in enumerate(found, 1):
        titled[image.name if image.name and counts[image.name] == 1 else f"{image.name} {number}".strip()] = image
    return most_useful_first(titled) if is_probe else titled


@contextmanager
def reading(path: Path, way_out: str = "If its own software opens it, export it as TIFF there.") -> Iterator[None]:
    """The parsers remark on metadata that is not used here, and on damage that is reported anyway."""
    try:
        with hushed("tifffile", "igor2"):
            yield
    except InputError as error:
        raise InputError(f"{readable(path.name)}: {error}") from None
    except Exception as error:  # a file can trip its parser in any way
        raise InputError(f"{readable(path.name)}: {_cause(error, path, way_out)}") from error


def _cause(error: Exception, path: Path, way_out: str) -> str:
    detail = " ".join(str(error).split())[:120] or type(error).__name__
    if isinstance(error, PermissionError):
        return "It may not be read: check its permissions."
    if isinstance(error, MemoryError):
        return "It does not fit in memory: export it as TIFF or MRC, which are read in parts."
    if isinstance(error, ImportError):
        return f"Its reader lacks a package ({detail}): install that."
    if isinstance(error, BlockingIOError):
        return "Another program is writing it: close it there."
    return f"It cannot be read as {path.suffix} ({detail}). {way_out} It may also be truncated: copy it again."


def _is_numbered(path: Path) -> bool:
    """As Bruker's older files are: .000, .001 and so on."""
    return bool(re.fullmatch(r"\.\d{3}", path.suffix))


def _by_ending(path: Path) -> Reader | None:
    if re.fullmatch(r"\.ch\d+", path.suffix, re.IGNORECASE):
        return _wsxm.read_wsxm
    return _bruker.read_nanoscope if _is_numbered(path) else READERS.get(path.suffix.lower())


def _reader(path: Path) -> Reader:
    if not path.is_file():
        raise InputError("There is no such file: check the path.")
    with path.open("rb") as file:
        start = file.read(32)
    by_start = (reader for mark, reader in _OF_ANY_ENDING.items() if mark in start)
    reader = next(by_start, _by_ending(path))
    if reader is None:
        raise InputError(f"This kind of file is not read: give one of {' '.join(READERS)}.")
    if not start:
        raise InputError("It is empty: copy or export it again.")
    if reader in _PICTURES:
        return next((other for other, starts in _PICTURES.items() if start.startswith(starts)), reader)
    return reader


def _read_folder(folder: Path) -> dict[str, Micrograph]:
    """A movie for each series of numbered files, and for each channel in them."""
    found, refusals = {}, []
    for pattern, (files, numbers) in sequences(folder).items():
        if _by_ending(files[0]) is None:
            continue
        try:
            channels = _channels(files[0])
        except InputError as refusal:  # numbered logs, say
            refusals.append(refusal)
            continue
        is_one_file = _by_ending(files[0]) is _tiff.read_tiff and _tiff.goes_on_in(files[0], files[1])
        for title, like in channels.items():
            movie = like if is_one_file else _movie(files, title, like)
            name = f"{pattern} {title}" if len(channels) > 1 else pattern
            found[name] = replace(movie, assumptions=like.assumptions + unevenness(readable(pattern), numbers))
    if not found:
        raise refusals[0] if refusals else InputError("It is a folder with no numbered frames in it: give a file.")
    left_out = tuple(f"A series is left out. {refusal}" for refusal in refusals)
    return {name: replace(movie, assumptions=movie.assumptions + left_out) for name, movie in found.items()}


def _movie(files: list[Path], title: str, like: Micrograph) -> Micrograph:
    if len(grey_shape(like.data.shape)) != 2:
        raise InputError(f"{readable(files[0].name)} is a movie itself: open the files one by one.")
    shape = (len(files), *like.data.shape)
    get = partial(_frames, files, title, (like.data.shape, like.pixel_size), like.data.dtype)
    if like.data.nbytes * len(files) > LAZY_BYTES:
        return replace(like, data=lazy(get, shape, like.data.dtype, frames=True))
    return replace(like, data=get((slice(None),)))


def _frames(files: list[Path], title: str, size: object, dtype: np.dtype, box: tuple[slice, ...]) -> np.ndarray:
    """One channel of these files, which must have this shape and pixel `size`."""
    frames = []
    for file in files[box[0]]:
        image = _namesake(title, _channels(file), file, files[0])
        differs = readable(f"{file.name} differs from {files[0].name}")
        if (image.data.shape, image.pixel_size) != size:
            raise InputError(f"{differs} in shape or pixel size: open them one by one.")
        if not np.can_cast(image.data.dtype, dtype):
            raise InputError(f"{differs} in its type of pixel: open them one by one.")
        frames.append(read(image.data[box[1:]]).astype(dtype))
    return np.stack(frames)


def _images(found: list[Micrograph]) -> list[Micrograph]:
    real = [image for image in found if image.data.dtype.kind in "buif"]
    if not real and any(image.data.dtype.kind == "c" or image.data.dtype.names == ("real", "imag") for image in found):
        raise InputError("It holds complex data, such as a Fourier transform: give the image, or its modulus or phase.")
    images = [image for image in real if len(grey_shape(image.data.shape)) in (2, 3) and image.data.size]
    if real and not images:
        shape = real[0].data.shape
        like = "a spectrum or a list" if len(shape) < 2 else "a series of volumes, or has channels"
        raise InputError(f"It holds data of shape {shape}, which is {like}: give one image, movie or volume.")
    if not images:
        raise InputError("It holds no image: give a file with a 2D array of numbers.")
    return images

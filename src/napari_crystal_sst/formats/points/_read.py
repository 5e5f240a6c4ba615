"""Open any file of coordinates."""

import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_crystal_sst._atomic import readable
from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._headers import cut_short
from napari_crystal_sst.formats._read import reading
from napari_crystal_sst.formats._text_columns import from_columns
from napari_crystal_sst.formats.points import _lammps, _libraries, _table, _xyz
from napari_crystal_sst.formats.points._common import opened

Reader = Callable[[Path, int | None], PointCloud]
#: Simulations name their files as they please, so most are known by how they start.
_BY_START: dict[bytes, Reader] = {
    rb"\A(\xef\xbb\xbf)?\s*ITEM:": _lammps.read_dump,
    rb"\A\xdf\x65\xdf\x65": _libraries.read_gsd,
    rb"\A(\xef\xbb\xbf)?\s*\d+[ \t]*\r?\n.*\n[ \t]*\S+([ \t]+\S+){2}": _xyz.read_xyz,
    rb"(?ms)^\s*\d+\s+atoms\b.*(xlo xhi|avec)": _libraries.read_data,
    rb"(?ms)^data_.*^\s*_(cell_length|atom_site)": _libraries.read_cif,
}
_BY_ENDING: dict[str, Reader] = {
    **dict.fromkeys((".dump", ".lammpstrj"), _lammps.read_dump),
    **dict.fromkeys((".lmp", ".data"), _libraries.read_data),
    ".extxyz": _xyz.read_xyz,
    ".gsd": _libraries.read_gsd,
    ".cif": _libraries.read_cif,
}
_OF_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz")
ENDINGS = (*_BY_ENDING, *_OF_TABLES, ".gz")


def read_points(path: str | os.PathLike[str], frame: int | None = None) -> PointCloud:
    """Read the places in a file, with its box and its own columns.

    Parameters
    ----------
    path
        A LAMMPS dump or data file, XYZ or extended XYZ, GSD, CIF, or a table with x, y and perhaps z; gzipped or not.
    frame
        Of a trajectory, from 0; −1 is the last. By default the first, with a warning that says how many there are.

    Raises
    ------
    InputError
        If the file holds no places, is cut short, or has no such frame. The message names the file and the cause.

    Warns
    -----
    UserWarning
        For each of the cloud's `assumptions`.
    """
    cloud = read_cloud(Path(path), frame)
    for sentence in cloud.assumptions:
        warnings.warn(f"{readable(Path(path).name)}: {sentence}", stacklevel=2)
    return cloud


def read_cloud(path: Path, frame: int | None) -> PointCloud:
    """`read_points`, for callers that show the assumptions themselves."""
    path = path.expanduser()
    with reading(path, "Check that it is one of the kinds of coordinates that are read."):
        if not path.is_file():
            raise InputError("There is no such file: check the path.")
        try:
            cloud = (_own_format(path) or _table.read_table)(path, frame)
        except EOFError:
            raise cut_short("its zipped data end too soon") from None
    name, said = readable(_unzipped(path).stem), cloud.assumptions
    if cloud.frames > 1:
        said += (f"It holds {cloud.frames} frames, and the first is read: choose another by its number.",) * (
            frame is None
        )
        name += f" frame {cloud.frame}"
    return replace(cloud, name=name, assumptions=said)


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _own_format(path: Path) -> Reader | None:
    with opened(path) as file:
        start = file.read1(2**14)  # type: ignore[attr-defined]
    by_start = (reader for pattern, reader in _BY_START.items() if re.search(pattern, start))
    return next(by_start, _BY_ENDING.get(_unzipped(path).suffix.lower()))


def holds_points(path: Path) -> bool:
    """Whether a file is a list of places, rather than an image. A table whose x and y make a grid is an image."""
    with suppress(InputError, OSError, EOFError, ValueError, StopIteration):
        if _own_format(path):
            return True
        if _unzipped(path).suffix.lower() in _OF_TABLES:
            table = _table.sample_of(path).select_dtypes("number")
            is_grid = table.shape[1] > 2 and from_columns(table.to_numpy(float), list(table)) is not None
            return not is_grid and table.nunique().nlargest(2).min() > np.sqrt(len(table))
    return False

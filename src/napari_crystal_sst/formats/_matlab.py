"""MATLAB's .mat: every numeric array that is an image, in structs and cells too."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import check_claim
from napari_crystal_sst.formats._layout import MOST_CHANNELS, is_picture, planes_taken_for

_NUMERIC = {"double", "single", "logical"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
Variables = Iterator[tuple[str, np.ndarray]]


def read_mat(path: Path) -> list[Micrograph]:
    import h5py
    from scipy import io

    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path, "r") as file:
            arrays = [pair for name in file if name[0] != "#" for pair in _in_hdf5(path, name, file[name], ())]
    else:
        listed = [(name, shape) for name, shape, kind in io.whosmat(path) if kind in (*_NUMERIC, "struct", "cell")]
        for _, shape in listed:
            check_claim(path, shape, "u1", compressed=True)
        variables = io.loadmat(path, variable_names=[name for name, _ in listed]) if listed else {}
        arrays = [pair for name, _ in listed for pair in _in_array(name, variables[name])]
    return [_micrograph(name, data) for name, data in arrays]


def _is_image(shape: tuple[int, ...]) -> bool:
    return len(shape) > 1 and min(shape[:2]) > 4


def _in_array(name: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:  # a struct
        for field in value.dtype.names:
            yield from _in_array(f"{name}.{field}", value[field])
    elif value.dtype.hasobject:  # a cell
        yield from _as_frames([pair for item in value.ravel("F") for pair in _in_array(name, item)])
    elif _is_image(value.shape):
        yield name, value


def _in_hdf5(path: Path, name: str, item: Any, parents: tuple[Any, ...]) -> Variables:
    if item in parents:
        return
    if not hasattr(item, "shape"):  # a struct
        for field in item:
            yield from _in_hdf5(path, f"{name}.{field}", item[field], (*parents, item))
    elif item.dtype.hasobject:  # a cell
        members = (item.file[reference] for reference in item[()].ravel())
        yield from _as_frames([pair for member in members for pair in _in_hdf5(path, name, member, (*parents, item))])
    elif np.bytes_(item.attrs.get("MATLAB_class", b"")).decode() in _NUMERIC and _is_image(item.shape[::-1]):
        check_claim(path, item.shape[::-1], "u1", compressed=True)
        yield name, item[()].T


def _as_frames(members: list[tuple[str, np.ndarray]]) -> Variables:
    """A long cell of like images is a movie."""
    if len(members) > MOST_CHANNELS and len({(name, data.shape) for name, data in members}) == 1:
        yield members[0][0], np.stack([np.atleast_3d(data) for _, data in members], -1)
    else:
        yield from members


def _micrograph(name: str, data: np.ndarray) -> Micrograph:
    """MATLAB's order is (row, col, colour, frame), or (row, col, frame)."""
    if data.ndim == 4 and data.shape[2] in (1, 3):
        movie = np.moveaxis(data, -1, 0)
        return Micrograph(movie.squeeze(), name)
    if data.ndim > 3 and data.squeeze().ndim > 3:
        raise InputError(f"{name} has the shape {data.shape}: save one image, or one series of frames, from it.")
    data = data.squeeze()
    if data.ndim == 2:
        return Micrograph(data, name)
    frames = np.moveaxis(data, -1, 0)
    if len(frames) != 3:
        return Micrograph(frames, name)
    if is_picture(frames):
        return Micrograph(data, name, assumptions=planes_taken_for(3, "colours", "frames"))
    return Micrograph(frames, name, assumptions=planes_taken_for(3, "frames", "colours"))

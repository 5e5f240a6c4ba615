"""Microscopes' own formats, read through RosettaSciIO."""

import importlib
import re
import shutil
import struct
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim, cut_short, pixel_size, plain_unit, seconds

Signal = dict[str, Any]
_SPECTRUM = "It holds a spectrum or a spectrum image, not a micrograph: give the survey or HAADF image."


def _signals(module: str, path: Path, **options: Any) -> list[Signal]:
    return importlib.import_module(f"rsciio.{module}").file_reader(str(path), **options)


def read_dm(path: Path) -> list[Micrograph]:
    try:
        signals = _signals("digitalmicrograph", path, lazy=True, chunks=-1)  # one chunk, however large the claim
    except ValueError as error:
        if "RGBA" not in str(error):
            raise
        return _micrographs(_signals("digitalmicrograph", path))
    if sum(check_claim(path, s["data"].shape, s["data"].dtype, compressed=False) for s in signals) > LAZY_BYTES:
        signals = _signals("digitalmicrograph", path, lazy=True)
    return _micrographs(signals)


def read_mrc(path: Path) -> list[Micrograph]:
    with path.open("rb") as file:
        cols, rows, frames, mode, *_, sampling, _, _, cell = struct.unpack("<10if", file.read(44))
    if min(cols, rows, frames) < 1:
        raise cut_short("its header gives no size")
    check_claim(path, (frames, rows, cols), {1: "i2", 2: "f4", 6: "u2", 12: "f2"}.get(mode, "i1"), compressed=False)
    (signal,) = _signals("mrc", path, lazy=True)
    # Writers that know no pixel size leave the cell empty or put 1 Å per pixel; FEI's header then has 1 m.
    scale = signal["axes"][-1]["scale"]
    from_fei = "fei_header" in signal["original_metadata"]
    if (scale >= 1e8) if from_fei else (sampling == 0 or cell in (0, sampling)):
        signal["axes"] = [axis | {"units": None} for axis in signal["axes"]]
    return _micrographs([signal])


def _read_hdf5(module: str, options: dict[str, Any], path: Path) -> list[Micrograph]:
    import h5py

    sizes = []

    def check(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim > 1:
            sizes.append(check_claim(path, item.shape, item.dtype, compressed=True))

    with h5py.File(path, "r") as file:
        file.visititems(check)
    return _micrographs(_signals(module, path, lazy=sum(sizes) > LAZY_BYTES, **options))


read_emd: Callable[[Path], list[Micrograph]] = partial(_read_hdf5, "emd", {"select_type": "images"})
read_hspy: Callable[[Path], list[Micrograph]] = partial(_read_hdf5, "hspy", {})


def read_tia(path: Path) -> list[Micrograph]:
    """An .emi holds the settings, which tell an image from a diffraction pattern; its .ser files hold the data."""
    is_emi = path.suffix.lower() == ".emi"
    stem = path.stem if is_emi else re.sub(r"_\d$", "", path.stem)
    family = {file.name[len(stem) :].lower(): file for file in path.parent.iterdir() if file.name.startswith(stem)}
    series = {end: file for end, file in family.items() if re.fullmatch(r"_\d\.ser", end) and (is_emi or file == path)}
    if is_emi and not series:
        raise InputError(f"Its data are in {stem}_1.ser, which is missing: copy that file next to it.")
    for file in series.values() or [path]:
        _check_ser(file)
    if not series or ".emi" not in family:
        return _micrographs(_signals("tia", path))
    # RosettaSciIO finds the .ser files with an unescaped glob, so hand it plain names.
    with tempfile.TemporaryDirectory() as folder:
        for end, file in (series | {".emi": family[".emi"]}).items():
            try:
                Path(folder, f"data{end}").symlink_to(file.resolve())
            except OSError:  # Windows asks for a privilege
                shutil.copyfile(file, Path(folder, f"data{end}"))
        return _micrographs(_signals("tia", Path(folder, "data.emi")))


def _check_ser(path: Path) -> None:
    with path.open("rb") as file:
        order, _, version, kind, _, _, frames = struct.unpack("<3H4I", file.read(22))
        if order != 0x4949:
            raise cut_short("it does not start as a .ser file does")
        if kind == 0x4120:
            raise InputError(_SPECTRUM)
        offset = struct.Struct("<I" if version <= 0x210 else "<Q")
        for _ in range(2):  # to the table of offsets, then to the first image
            file.seek(offset.unpack(file.read(offset.size))[0])
        *_, data_type, cols, rows = struct.unpack("<ddIddIHII", file.read(50))
    width = {1: 1, 2: 2, 3: 4, 4: 1, 5: 2, 6: 4, 7: 4}.get(data_type, 8)
    check_claim(path, (frames, rows, cols), f"V{width}", compressed=False)


def _micrographs(signals: list[Signal]) -> list[Micrograph]:
    """The signals that are images. If none is, the reason why the first is not."""
    found, refusals = [], []
    for signal in signals:
        try:
            found.append(_micrograph(signal))
        except InputError as refusal:
            refusals.append(refusal)
    if refusals and not found:
        raise refusals[0]
    return found


def _is_length(axis: Signal) -> bool:
    return pixel_size(1, axis.get("units"), 1, axis.get("units")) is not None


def _micrograph(signal: Signal) -> Micrograph:
    data, axes = signal["data"], signal["axes"]
    if all(axis.get("index_in_array") is not None for axis in axes):
        axes = sorted(axes, key=lambda axis: axis["index_in_array"])
    if len(axes) == data.ndim:
        axes = [axis for axis, length in zip(axes, data.shape, strict=True) if length > 1]
    data = data.squeeze()
    if data.ndim < 2 or any(plain_unit(axis.get("units")) in ("ev", "kev", "mev") for axis in axes):
        raise InputError(_SPECTRUM)
    if data.ndim == len(axes) == 3 and _is_length(axes[0]) and not _is_length(axes[2]):
        data, axes = data.T, axes[::-1]  # RosettaSciIO reverses a Berkeley EMD's axes, which puts its frames last
    unknown: Signal = {}
    y, x = [unknown, unknown, *axes][-2:]
    size = pixel_size(y.get("scale"), y.get("units"), x.get("scale"), x.get("units"))
    if data.ndim > 3:
        raise InputError(f"It has {data.ndim} dimensions, as 4D-STEM data do: form a virtual image from it first.")
    frame_time = seconds(axes[0].get("scale"), axes[0].get("units")) if data.ndim == len(axes) == 3 else None
    if data.dtype.names:  # colour
        data = np.stack([data[channel] for channel in data.dtype.names[:3]], axis=-1)
    if data.nbytes <= LAZY_BYTES:
        data = np.array(read(data))
    else:
        read(data[(-1,) * data.ndim])  # a file cut short fails now rather than hours in
    return Micrograph(data, str(signal["metadata"].get("General", {}).get("title") or ""), size, frame_time)

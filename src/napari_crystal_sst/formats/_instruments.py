"""Microscopes' own formats, read through RosettaSciIO."""

import importlib
import re
import shutil
import struct
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst._lazy import lazy, read
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.formats._headers import (
    LAZY_BYTES,
    check_claim,
    cut_short,
    nanometres,
    pixel_size,
    plain_unit,
    seconds,
)

Signal = dict[str, Any]
_SPECTRUM = "It holds a spectrum or a spectrum image, not a micrograph: give the survey or HAADF image."
_SPECTRAL_AXIS = re.compile(r"wavelength|wavenumber|energy|raman")
_SPECTRAL_KIND = re.compile(r"(EELS|EDS|CL|PL|EL|Luminescence)(_|$)")


def _signals(module: str, path: Path, **options: Any) -> list[Signal]:
    reader = importlib.import_module(f"rsciio.{module}").file_reader
    with hushed("rsciio"):
        return reader(str(path), **options)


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


def read_hdf5(path: Path) -> list[Micrograph]:
    """HyperSpy's, an EMD, or plain arrays, whatever the ending says."""
    import h5py

    sizes, names, arrays = [], [], {}

    def check(name: str, item: Any) -> None:
        names.extend([name, *(f"{name}/{attribute}" for attribute in item.attrs)])
        is_eds = name.startswith("Data/Spectrum")  # Velox's, which is never read
        if isinstance(item, h5py.Dataset) and item.ndim > 1 and not is_eds:
            sizes.append(check_claim(path, item.shape, item.dtype, compressed=True))
            arrays[name] = item.shape, item.dtype, np.ravel(item.attrs.get("element_size_um", ()))

    with h5py.File(path, "r") as file:
        file.visititems(check)
        is_hyperspy = "file_format_version" in file.attrs
    is_lazy = sum(sizes) > LAZY_BYTES
    if is_hyperspy:
        return _micrographs(_signals("hspy", path, lazy=is_lazy))
    if "Version" not in names and not any(name.endswith("/emd_group_type") for name in names):
        return [_dataset(path, name, *about, is_lazy) for name, about in arrays.items() if sorted(about[0])[-2] > 4]
    signals = _signals("emd", path, lazy=is_lazy, select_type="images")
    if "Version" in names:  # Velox
        return _micrographs(signals)
    # RosettaSciIO reverses a Berkeley EMD's axes, unless they count from 0. That undoes what HyperSpy does on saving.
    is_reversed = not any(name.endswith(("/dim0", "/signal_type", "/record_by")) for name in names)
    return _micrographs([_berkeley(signal, is_reversed) for signal in signals])


def _dataset(
    path: Path, name: str, shape: tuple[int, ...], dtype: Any, microns: np.ndarray, is_lazy: bool
) -> Micrograph:
    """Fiji and ilastik give the sides of its voxels in `microns`."""
    get = partial(_hdf5_block, path, name)
    data = (lazy(get, shape, dtype, len(grey_shape(shape)) > 2) if is_lazy else get(())).squeeze()
    if len(microns) < 2 or microns.dtype.kind not in "uif":
        return Micrograph(data, name)
    apart = nanometres(microns[0], "µm") if len(microns) == len(grey_shape(data.shape)) == 3 else None
    return Micrograph(data, name, pixel_size(microns[-2], "µm", microns[-1], "µm"), plane_spacing=apart)


def _hdf5_block(path: Path, name: str, box: tuple[slice, ...]) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][box]


def _berkeley(signal: Signal, is_reversed: bool) -> Signal:
    """The format has no flag for frames. Its axes' names decide, then their order in the file and their scales."""
    axes = signal["axes"]
    order = [i for i, length in enumerate(signal["data"].shape) if length > 1]
    if is_reversed:
        order.reverse()
    named = {match[1]: i for i in order if (match := re.search(r"(?:^|[\s_])([xy])$", _name(axes[i])))}
    if len(named) == 2:
        plane = [named["y"], named["x"]]
    elif len(order) == 3 and _are_alike(axes[order[0]], axes[order[1]]) > _are_alike(axes[order[1]], axes[order[2]]):
        plane = order[:2]
    else:
        plane = order[-2:]
    others = [i for i in range(len(axes)) if i not in plane]
    arranged = [axes[i] | {"navigate": i in others, "index_in_array": None} for i in others + plane]
    return signal | {"data": signal["data"].transpose(others + plane), "axes": arranged}


def _are_alike(a: Signal, b: Signal) -> int:
    """0 for axes in different units, 1 in the same, 2 with the same step too."""
    same_unit = plain_unit(a.get("units")) == plain_unit(b.get("units"))
    return same_unit * (1 + bool(np.isclose(a["scale"], b["scale"], rtol=0.01, atol=0)))


def _name(axis: Signal) -> str:
    return str(axis.get("name") or "").strip().lower()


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


def _is_spectral(signal: Signal, axes: list[Signal]) -> bool:
    """A wavelength is in nm, as a focal series' steps are, so units alone cannot tell."""
    if any(
        plain_unit(axis.get("units")) in ("ev", "kev", "mev") or _SPECTRAL_AXIS.search(_name(axis)) for axis in axes
    ):
        return True
    recorded = [axis for axis in axes if axis.get("navigate") is not None and not axis["navigate"]]
    if len(recorded) == 1 and seconds(1, recorded[0].get("units")) is None:
        return True
    kind = str(signal["metadata"].get("Signal", {}).get("signal_type") or "")
    tags = signal.get("original_metadata", {}).get("ImageList", {}).get("TagGroup0", {}).get("ImageTags", {})
    is_flagged = bool(_SPECTRAL_KIND.match(kind)) or tags.get("Meta Data", {}).get("Format") == "Spectrum image"
    return len(axes) > 2 and is_flagged


def _frames_first(data: Any, axes: list[Signal]) -> tuple[Any, list[Signal]]:
    """The plane is the two axes that share a navigation flag."""
    flags = [bool(axis.get("navigate")) for axis in axes]
    if data.ndim != 3 or len(set(flags)) != 2:
        return data, axes
    order = sorted(range(3), key=lambda i: flags.count(flags[i]))
    return data.transpose(order), [axes[i] for i in order]


def _micrograph(signal: Signal) -> Micrograph:
    data, axes = signal["data"], signal["axes"]
    if all(axis.get("index_in_array") is not None for axis in axes):
        axes = sorted(axes, key=lambda axis: axis["index_in_array"])
    if len(axes) == data.ndim:
        axes = [axis for axis, length in zip(axes, data.shape, strict=True) if length > 1]
    data = data.squeeze()
    if data.ndim < 2 or _is_spectral(signal, axes):
        raise InputError(_SPECTRUM)
    if len(axes) == 3:
        data, axes = _frames_first(data, axes)
    unknown: Signal = {}
    y, x = [unknown, unknown, *axes][-2:]
    size = pixel_size(y.get("scale"), y.get("units"), x.get("scale"), x.get("units"))
    if data.ndim > 3:
        raise InputError(f"It has {data.ndim} dimensions, as 4D-STEM data do: form a virtual image from it first.")
    third = (axes[0].get("scale"), axes[0].get("units")) if data.ndim == len(axes) == 3 else (None, None)
    if data.dtype.names:  # colour
        data = np.stack([data[channel] for channel in data.dtype.names[:3]], axis=-1)
    if data.nbytes <= LAZY_BYTES:
        data = np.array(read(data))
    else:
        read(data[(-1,) * data.ndim])  # a file cut short fails now rather than hours in
    title = str(signal["metadata"].get("General", {}).get("title") or "")
    return Micrograph(data, title, size, seconds(*third), plane_spacing=nanometres(*third))

"""Results for other programs: calibrated TIFFs, CSV tables, the parameters and a figure."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import BLOCK, read
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis._analyze import DEFAULTS
from napari_crystal_sst.analysis._frame import MAPS
from napari_crystal_sst.analysis._options import REGIONS
from napari_crystal_sst.analysis._result import Analysis, Progress, quiet
from napari_crystal_sst.analysis._tables import UNITS
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.io._atomic import atomically
from napari_crystal_sst.io._figure import FORMATS, write_figure
from napari_crystal_sst.io._load import load
from napari_crystal_sst.io._read import read_micrographs

_MAPS = [name for name in MAPS if name != "rotation"]
_TABLES = {"defects": "defects", "grains": "grain_table", "boundaries": "boundary_table", "frames": "frame_table"}
PARAMETERS = "parameters.json"
_FILES = {PARAMETERS, "summary.txt", ".DS_Store"} | {f"{name}.csv" for name in _TABLES}
_FILES |= {f"{name}.tif" for name in (*_MAPS, *REGIONS)} | {f"overview.{ending}" for ending in FORMATS}


def is_export(folder: Path) -> bool:
    """Whether this is an earlier export, with nothing of anyone's put in it."""
    return (folder / PARAMETERS).is_file() and all(file.name in _FILES for file in folder.iterdir())


def export(
    found: Analysis,
    folder: str | os.PathLike[str],
    *,
    figure: str = "png",
    overwrite: bool = False,
    progress: Progress = quiet,
) -> None:
    if figure not in FORMATS:
        raise InputError(f"figure is {figure!r}: give one of {', '.join(FORMATS)}.")
    with atomically(Path(folder).expanduser().absolute(), overwrite, is_export) as out:
        out.mkdir()
        for index, name in enumerate(_MAPS):
            progress(index / (len(_MAPS) + 1), f"Writing {name}.tif")
            _write_tiff(out / f"{name}.tif", getattr(found, name), np.float32, found)
        for name, table in _TABLES.items():
            write_csv(getattr(found, table), out / f"{name}.csv")
        regions = [name for name in REGIONS if found.parameters[name] is not None]
        for name in regions:
            _write_tiff(out / f"{name}.tif", found.parameters[name], np.uint8, found)
        parameters = found._options.as_json() | {name: f"{name}.tif" for name in regions}
        record = {"version": __version__, "parameters": parameters, "results": _headline(found)}
        (out / PARAMETERS).write_text(json.dumps(record, indent=2) + "\n")
        (out / "summary.txt").write_text(found.summary() + "\n", "utf-8")
        progress(len(_MAPS) / (len(_MAPS) + 1), "Drawing the figure")
        write_figure(found, out / f"overview.{figure}", figure)
    progress(1, "Exported")


def _headline(found: Analysis) -> dict[str, Any]:
    """One row for a batch's summary. A movie gives its means over the frames that have crystal."""
    frames, lattice = found.frame_table, found.lattice
    row = {"lattice": lattice.kind, "a": lattice.a, "b": lattice.b, "gamma": lattice.gamma, "window": found.window}
    if found._nm:
        row |= {"a_nm": lattice.a * found._nm, "b_nm": lattice.b * found._nm}
    means = frames[frames["grains"] > 0].drop(columns=["frame", "time"], errors="ignore").mean().dropna()
    return row | {"frames": len(frames)} | means.to_dict() | {"warnings": " ".join(found.warnings)}


def _write_tiff(path: Path, values: Any, dtype: type, found: Analysis) -> None:
    """In ImageJ's layout, whose pixels are one run of bytes and so can be streamed."""
    metadata: dict[str, Any] = {"axes": "TYX"[-values.ndim :]}
    resolution = None
    if found.pixel_size:
        # A TIFF's resolution is a ratio of 32-bit numbers, so keep it near 1.
        unit, nm = ("nm", 1) if found.pixel_size[1] < 1000 else ("micron", 1000)
        metadata["unit"], resolution = unit, (nm / found.pixel_size[1], nm / found.pixel_size[0])
    if values.ndim == 3 and found.parameters["frame_time"]:
        metadata["finterval"] = found.parameters["frame_time"]
    size = np.dtype(dtype).itemsize
    # Past 4 GB ImageJ reads a stack from its first page alone, and a single image only as BigTIFF.
    huge = math.prod(values.shape[-2:]) * size >= 2**32 - 2**20
    layout = (
        {"bigtiff": True, "ome": False} if huge else {"imagej": True, "truncate": values.size * size >= 2**32 - 2**25}
    )
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path, shape=values.shape, dtype=dtype, resolution=resolution, metadata=metadata, returnoffset=True, **layout
    )
    with path.open("r+b") as file:
        file.seek(offset)
        for frame in np.ndindex(values.shape[:-2]):
            for rows in strips(values.shape[-2], BLOCK):
                np.ascontiguousarray(read(values[*frame, rows]), dtype).tofile(file)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With units in the headers. A BOM is added where there is text that Excel would otherwise garble."""
    table = table.copy()
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in text:
        table[name] = table[name].map(_as_text)
    ascii_only = all(str(cell).isascii() for name in text for cell in table[name].unique())
    headers = [f"{name} [{UNITS[name]}]" if name in UNITS else name for name in table]
    table.to_csv(
        path, index=False, header=headers, float_format="%.8g", encoding="utf-8" if ascii_only else "utf-8-sig"
    )


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs what starts like a formula, and turns what looks like a number or a date into one."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith((*"=+-@",)) or cell.startswith(("\t", "\r")) or _numeric(cell)
    ):
        return f"'{cell}"
    return cell


def _numeric(cell: str) -> bool:
    return any(c.isdigit() for c in cell) and not cell.strip("0123456789.,:/-eE% ")


def read_parameters(path: Path) -> dict[str, Any]:
    """The options of an export's parameters.json, of its folder, or of a saved analysis."""
    if (path / "zarr.json").is_file():
        return load(path).parameters
    path = path / PARAMETERS if path.is_dir() else path
    try:
        given = json.loads(path.read_bytes())
        given = dict(given.get("parameters", given))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: No parameters can be read from it ({error}): give an export's {PARAMETERS}."
        ) from error
    if unknown := given.keys() - DEFAULTS.keys():
        raise InputError(f"{path}: It has unknown parameters ({', '.join(sorted(unknown))}): correct or remove them.")
    return given | {name: read_region(path.parent / str(given[name])) for name in REGIONS if given.get(name)}


def read_region(path: Path) -> Any:
    """A boolean image from a file: true where it is not zero."""
    data = read_micrographs(path)[0].data
    return (data[..., :3].max(-1) if is_colour(data.shape) else data) > 0

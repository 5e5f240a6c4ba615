"""An export: a folder of calibrated TIFFs, CSV tables, the parameters and a figure."""

import json
import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._atomic import atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis.inputs._options import REGIONS, Options
from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE, TABLES, offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._figure import FORMATS, write_figure
from napari_crystal_sst.export._tiff import write_tiff

PARAMETERS = "parameters.json"
_FILES = {PARAMETERS, "summary.txt", "unit_cell.tif", ".DS_Store"} | {
    f"{table.file}.csv" for table in TABLES.values() if table.file
}
_FILES |= {f"{output.name}.tif" for output in offered()} | {f"{name}.tif" for name in REGIONS}
_FILES |= {f"overview.{ending}" for ending in FORMATS}


_SPACING = re.compile(r"spacing_-?\d+_-?\d+\.tif")


def is_export(folder: Path) -> bool:
    """Whether this is an earlier export, with nothing of anyone's put in it."""
    return (folder / PARAMETERS).is_file() and all(
        file.name in _FILES or _SPACING.fullmatch(file.name) for file in folder.iterdir()
    )


def export(
    found: Result,
    folder: str | os.PathLike[str],
    *,
    figure: str = "png",
    spacings: Iterable[tuple[int, int]] = (),
    overwrite: bool = False,
    progress: Progress = quiet,
) -> None:
    if figure not in FORMATS:
        raise InputError(f"figure is {figure!r}: give one of {', '.join(FORMATS)}.")
    with atomically(Path(folder).expanduser().absolute(), overwrite, is_export) as out:
        out.mkdir()
        maps = {output.name: partial(found.map, output) for output in filter(found.has, offered())}
        maps |= {f"spacing_{h}_{k}": partial(found.spacing, h, k) for h, k in spacings}
        options = found.options
        for index, (name, values) in enumerate(maps.items()):
            progress(index / (len(maps) + 1), f"Writing {name}.tif")
            write_tiff(out / f"{name}.tif", values(), np.float32, options)
        if found.findings.fit is not None:
            cell = found.findings.fit.unit_cell
            size = found.nm and (found.nm / cell.zoom,) * 2
            write_tiff(out / "unit_cell.tif", cell.picture, np.float32, Options(pixel_size=size))  # type: ignore[arg-type]
        for table in filter(found.has, TABLES.values()):
            if table.file:
                write_csv(found.table(table), out / f"{table.file}.csv")
        for name, region in options.regions.items():
            write_tiff(out / f"{name}.tif", region, np.uint8, options)
        parameters = options.as_json() | {name: f"{name}.tif" for name in options.regions}
        record = {"version": __version__, "parameters": parameters, "results": headline(found)}
        (out / PARAMETERS).write_text(json.dumps(record, indent=2) + "\n")
        (out / "summary.txt").write_text(summary(found) + "\n", "utf-8")
        progress(len(maps) / (len(maps) + 1), "Drawing the figure")
        write_figure(found, out / f"overview.{figure}", figure)
    progress(1, "Exported")


def headline(found: Result) -> dict[str, Any]:
    """One row for a batch's summary. A movie gives its means over the frames that have crystal."""
    frames, lattice = found.table(FRAME_TABLE), found.lattice
    row = {"lattice": lattice.kind, "a": lattice.a, "b": lattice.b, "gamma": lattice.gamma}
    row["window"] = found.findings.window
    if found.nm:
        row |= {"a_nm": lattice.a * found.nm, "b_nm": lattice.b * found.nm}
    means = frames[frames["grains"] > 0].drop(columns=["frame", "time"], errors="ignore").mean().dropna()
    return row | {"frames": len(frames)} | means.to_dict() | {"warnings": " ".join(found.findings.warnings)}

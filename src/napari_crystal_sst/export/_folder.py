"""An export: a folder of calibrated TIFFs, CSV tables, the parameters and a figure."""

import json
import os
import zlib
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._atomic import atomically, files_in
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis.inputs._options import REGIONS, Options
from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._figure import FORMATS, draw_page, profile_figure, write
from napari_crystal_sst.export._panels import named_page
from napari_crystal_sst.export._scan import write_correction
from napari_crystal_sst.export._tiff import write_tiff
from napari_crystal_sst.export._xyz import write_xyz
from napari_crystal_sst.views._catalogue import STRAINS
from napari_crystal_sst.views._profile import as_shown, offered_profiles, profile

PARAMETERS = "parameters.json"
#: What the first release, which kept no list, wrote beside a figure and the regions in use.
_FIRST_MAPS = "angle bd vol strain_xx strain_yy strain_xy angle_error strain_error grains"
_FIRST_FILES = [f"{name}.tif" for name in _FIRST_MAPS.split()] + ["summary.txt"]
_FIRST_FILES += [f"{name}.csv" for name in ("defects", "grains", "boundaries", "frames")]


def read_record(folder: Path) -> dict[str, Any] | None:
    """An export's parameters.json."""
    try:
        record = json.loads((folder / PARAMETERS).read_bytes())
        return record if {"version", "parameters", "results"} <= record.keys() else None
    except (OSError, ValueError, AttributeError):
        return None


def strangers_in_export(folder: Path) -> list[str] | None:
    record = read_record(folder)
    if record is None:
        return None
    present = files_in(folder)
    figures = [name for name in present if name.startswith("overview.") and name.partition(".")[2] in FORMATS]
    regions = [record["parameters"].get(name) for name in REGIONS]
    ours = record.get("files") or dict.fromkeys(_FIRST_FILES + regions + figures * (len(figures) == 1))

    def is_ours(name: str) -> bool:
        return name == PARAMETERS or (name in ours and ours[name] in (None, name in regions and _crc(folder / name)))

    return [name for name in present if not is_ours(name)]


def _crc(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def export(
    found: Result,
    folder: str | os.PathLike[str],
    *,
    figure: str = "png",
    spacings: Iterable[tuple[int, int]] = (),
    panels: Sequence[str] | None = None,
    columns: int = 2,
    frame: int | None = None,
    line: Sequence[float] | None = None,
    overwrite: bool = False,
    progress: Progress = quiet,
) -> None:
    """`panels`, `columns` and `frame` are the overview's. A `line` is a profile's two (row, col), and its width."""
    if figure not in FORMATS:
        raise InputError(f"figure is {figure!r}: give one of {', '.join(FORMATS)}.")
    with atomically(Path(folder).expanduser().absolute(), overwrite, strangers_in_export) as out:
        out.mkdir()
        maps = {output.name: partial(found.map, output) for output in found.all_maps() if output.stage}
        maps |= {f"spacing_{h}_{k}": partial(found.spacing, h, k) for h, k in spacings}
        options = found.options
        for index, (name, values) in enumerate(maps.items()):
            progress(index / (len(maps) + 1), f"Writing {name}.tif")
            write_tiff(out / f"{name}.tif", values(), np.float32, options)
        if found.findings.fit is not None and not found.phases:
            cell = found.findings.fit.unit_cell
            size = found.nm and (found.nm / cell.zoom,) * 2
            write_tiff(out / "unit_cell.tif", cell.picture, np.float32, Options(pixel_size=size))  # type: ignore[arg-type]
        for table in found.all_tables():
            if table.file:
                write_csv(found.table(table), out / f"{table.file}.csv")
        if found.has_atoms:
            atoms = found.atoms()
            write_csv(atoms.table, out / "atoms.csv")
            write_csv(atoms.sites, out / "sites.csv")
            write_xyz(atoms.table, found.source.geometry, len(found.table(FRAME_TABLE)), out / "atoms.xyz")
        if found.source.history.tables:
            write_correction(out, found.source.image, found.source.history, options)
        for name, region in options.regions.items():
            write_tiff(out / f"{name}.tif", region, np.uint8, options)
        if line is not None:
            _write_profile(found, out, figure, line, frame)
        for number, phase in enumerate(found.phases, 1):
            progress(len(maps) / (len(maps) + 1), f"Writing phase {number}")
            export(phase, out / f"phase_{number}", figure=figure, spacings=spacings, columns=columns)
        (out / "summary.txt").write_text(summary(found) + "\n", "utf-8")
        progress(len(maps) / (len(maps) + 1), "Drawing the figure")
        page = named_page(found, panels, columns=columns, frame=frame)
        write(partial(draw_page, found, page), out / f"overview.{figure}", figure)
        (out / PARAMETERS).write_text(json.dumps(_record(found, out), indent=2) + "\n")
    progress(1, "Exported")


def _write_profile(found: Result, folder: Path, file_format: str, line: Sequence[float], frame: int | None) -> None:
    """Every map in the table, and the strain in the plot."""
    names, ends, width = (
        [output.name for output in offered_profiles(found)],
        np.reshape(line[:4], (2, 2)),
        (*line, 1)[4],
    )
    table = profile(found.source, found, names, ends, width, frame or 0)
    write_csv(as_shown(table, found.nm), folder / "profile.csv")
    plotted = {"fringe_spacing"} if found.is_fringes else {strain.name for strain in STRAINS}
    table = table.drop(columns=[name for name in names if name not in plotted])
    write(partial(profile_figure, table, found.nm), folder / f"profile.{file_format}", file_format)


def _record(found: Result, folder: Path) -> dict[str, Any]:
    source, regions = found.source, {name: f"{name}.tif" for name in found.options.regions}
    return {
        "version": __version__,
        "parameters": found.options.as_json() | {"atoms": found.has_atoms} | regions,
        "source": {
            "name": source.name,
            "phases": source.all_phases,
            "from_file": source.from_file,
            "history": source.history.sentences,
            "fingerprints": source.fingerprints,
        },
        "results": headline(found),
        # A region is also an input, which people edit in place: its checksum tells whose it is.
        "files": {name: _crc(folder / name) if name in regions.values() else None for name in sorted(files_in(folder))},
    }


def headline(found: Result) -> dict[str, Any]:
    """One row for a batch's summary. A movie gives its means over the frames that have crystal."""
    frames, lattice = found.table(FRAME_TABLE), found.lattice
    row = {"lattice": lattice.kind, "a": lattice.a, "b": lattice.b, "gamma": lattice.gamma}
    row["window"] = found.findings.window
    if found.nm:
        row |= {"a_nm": lattice.a * found.nm, "b_nm": lattice.b * found.nm}
    means = frames[frames["grains"] > 0].drop(columns=["frame", "time"], errors="ignore").mean().dropna()
    row |= {"frames": len(frames)} | means.to_dict()
    if found.phases:
        row["phases"] = len(found.phases)
    if found.has_atoms:
        atoms = found.atoms().table
        row |= {"atoms": len(atoms) / len(frames), "odd_atoms": int(atoms["odd"].sum()) / len(frames)}
    return row | {"warnings": " ".join(found.warnings)}

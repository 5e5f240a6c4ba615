"""An export: a folder of calibrated TIFFs, CSV tables, the parameters and a figure."""

import json
import os
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._atomic import atomically, files_in, scratch, target
from napari_crystal_sst._progress import Progress, part_of, quiet
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.analysis.inputs._options import REGIONS
from napari_crystal_sst.analysis.results._outputs import (
    ATOMS,
    DISLOCATIONS,
    FRAME_TABLE,
    POINTS,
    SCAN_SHIFTS,
)
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._points import PointsResult, points_headline
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.analysis.results._unit_cell import cells_by_name
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.results._volume_summary import volume_headline
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._figure import FORMATS, profile_figure, write
from napari_crystal_sst.export._models import write_lines, write_models
from napari_crystal_sst.export._pages import draw
from napari_crystal_sst.export._panels import named_page, video_names
from napari_crystal_sst.export._points import write_points
from napari_crystal_sst.export._request import VIDEO, Request
from napari_crystal_sst.export._scan import write_correction
from napari_crystal_sst.export._tiff import write_tiff
from napari_crystal_sst.export._video import RATE, save_video
from napari_crystal_sst.export._xyz import write_xyz
from napari_crystal_sst.views._profile import SHIFTS, Line, as_shown, offered_profiles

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
    ours = record.get("files") or dict.fromkeys(_FIRST_FILES + regions + (figures if len(figures) == 1 else []))

    def is_ours(name: str) -> bool:
        return name == PARAMETERS or (name in ours and ours[name] in (None, name in regions and _crc(folder / name)))

    return [name for name in present if not is_ours(name)]


def _crc(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def export(
    found: Result, folder: str | os.PathLike[str], request: Request, overwrite: bool = False, progress: Progress = quiet
) -> None:
    request.check(found)
    with atomically(folder, overwrite, strangers_in_export) as out:
        _write(found, out, request, progress)


def complete(found: Result, folder: Path, request: Request, progress: Progress) -> None:
    """Add to an earlier export of this result the files that it lacks. Those that it has are left as they are."""
    request.check(found)
    folder = target(folder)
    with scratch(folder) as out:
        _write(found, out, request, progress)
        earlier, new = read_record(folder) or {}, read_record(out) or {}
        added = [name for name in new["files"] if not os.path.lexists(folder / name)]
        # The record first, so that whenever this is cut short, each file that is there is known as ours.
        kept = {name: crc for name, crc in earlier["files"].items() if (folder / name).exists() and name not in added}
        made = {name: how for name, how in earlier.get("made_with", {}).items() if name in kept}
        made |= {name: how for name, how in request.files.items() if name in added}
        record = earlier | {"files": kept | {name: new["files"][name] for name in added}, "made_with": made}
        _write_record(record, out)
        for name in (PARAMETERS, *added):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).replace(folder / name)


def _write(found: Result, out: Path, request: Request, progress: Progress) -> None:
    out.mkdir()
    maps = {output.name: partial(found.map, output) for output in found.maps if output.stage}
    maps |= {f"spacing_{h}_{k}": partial(planar(found).spacing, h, k) for h, k in request.spacings}
    space, last = found.source.space, len(maps) / (len(maps) + 1)
    for index, (name, values) in enumerate(maps.items()):
        progress(index / (len(maps) + 1), f"Writing {name}.tif")
        write_tiff(out / f"{name}.tif", values(), np.float32, space)
    for table in found.tables:
        if table.file and table is not POINTS:
            write_csv(found.table(table), out / f"{table.file}.csv", space.unit)
    for name, region in found.options.regions.items():
        write_tiff(out / f"{name}.tif", region, np.uint8, space)
    if isinstance(found, VolumeResult):
        write_models(found, out)
    elif isinstance(found, PointsResult):
        write_points(found, out)
        if found.has(DISLOCATIONS):
            write_lines(found, out / "dislocations.vtk")
    else:
        _write_planar(planar(found), out, request, part_of(progress, last, 1))
    (out / "summary.txt").write_text(summary(found) + "\n", "utf-8")
    progress(1, "Drawing the figure")
    page = named_page(found, request.panels, line=request.shown_line, columns=request.columns, frame=request.frame)
    write(partial(draw, found, page), out / f"overview.{request.figure}", request.figure)
    _write_record(_record(found, out) | {"made_with": request.files}, out)
    progress(1, "Exported")


def _write_planar(found: PlanarResult, out: Path, request: Request, progress: Progress) -> None:
    fit = None if found.phases else found.findings.fit
    for name, cell in cells_by_name(fit.unit_cell, fit.motif_cells).items() if fit else ():
        write_tiff(
            out / f"{name}.tif",
            cell.picture,
            np.float32,
            Space("yx", (found.nm / cell.zoom,) * 2 if found.nm else None),
        )
    if found.has(ATOMS):
        write_xyz(found.table(ATOMS), found.source.geometry, len(found.table(FRAME_TABLE)), out / "atoms.xyz")
    if found.has(SCAN_SHIFTS):
        write_correction(out, found.source.image, found.source.history, found.options)
    if request.line is not None:
        _write_profile(found, out, request.line, request)
    for number, phase in enumerate(found.phases, 1):
        progress(0, f"Writing phase {number}")
        _write(phase, out / f"phase_{number}", replace(request, panels=None, line=None), quiet)
    if request.video:
        page = named_page(found, request.panels or video_names(found), line=request.shown_line)
        save_video(found, page, out / VIDEO, RATE, False, progress)


def _write_profile(found: PlanarResult, folder: Path, line: Line, request: Request) -> None:
    """The table has every map."""
    names = [output.name for output in offered_profiles(found)] + (list(SHIFTS) if found.has_atoms else [])
    table = line.table(found, dict.fromkeys([*names, *line.maps]), request.frame or 0)
    write_csv(as_shown(table, found.nm), folder / "profile.csv")
    plot = partial(profile_figure, table, line.plotted(found), found.nm)
    write(plot, folder / f"profile.{request.figure}", request.figure)


def _write_record(record: dict[str, Any], folder: Path) -> None:
    (folder / PARAMETERS).write_text(json.dumps(record, indent=2) + "\n")


def _record(found: Result, folder: Path) -> dict[str, Any]:
    source, regions = found.source, {name: f"{name}.tif" for name in found.options.regions}
    atoms = {"atoms": found.has_atoms} if "atoms" in found.options.declared() else {}
    return {
        "version": __version__,
        "parameters": found.options.as_json() | atoms | regions,
        "source": {
            "name": source.name,
            "kind": source.KIND,
            "phases": source.all_phases,
            "from_file": source.from_file,
            "history": source.history.sentences,
            "scan": source.history.recipe,
            "fingerprints": source.fingerprints,
        },
        "results": headline(found),
        # A region is also an input, which people edit in place: its checksum tells whose it is.
        "files": {name: _crc(folder / name) if name in regions.values() else None for name in sorted(files_in(folder))},
    }


def headline(found: Result) -> dict[str, Any]:
    """One row for a batch's summary. A movie gives its means over the frames that have crystal."""
    if isinstance(found, PointsResult):
        row = points_headline(found)
    else:
        row = volume_headline(found) if isinstance(found, VolumeResult) else _planar_headline(planar(found))
    return row | {"warnings": " ".join(found.warnings)}


def _planar_headline(found: PlanarResult) -> dict[str, Any]:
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
    return row

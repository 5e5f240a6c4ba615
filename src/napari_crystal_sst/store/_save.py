"""Write an analysis as an OME-Zarr folder. docs/format.md describes it."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import zarr

from napari_crystal_sst._atomic import atomically, check_target, claimed, files_in, put_in_place, target
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, part_of, quiet
from napari_crystal_sst._version import __version__, source_digest
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._unit_cell import cells_by_name
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.core._parallel import CORES
from napari_crystal_sst.store._contents import strangers_in_store, write_checksums
from napari_crystal_sst.store._findings import findings_to_json
from napari_crystal_sst.store._header import FORMAT_VERSION, JOURNAL, KEY, PARTIAL
from napari_crystal_sst.store._load import load_result
from napari_crystal_sst.store._nodes import has_nodes, node_jobs
from napari_crystal_sst.store._pixels import WHOLE_CHUNKS, Job, painted_jobs, pixel_jobs
from napari_crystal_sst.store._points import write_points
from napari_crystal_sst.store._tables import write_tables
from napari_crystal_sst.store._volume import volume_jobs, volume_to_json


def save(
    found: Result,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress = quiet,
    display: dict[str, Any] | None = None,
) -> None:
    """`display` is how the layers look in napari."""
    with atomically(path, overwrite, strangers_in_store) as folder:
        _write(found, folder, progress, display or found.display, None)


def analyze_into(
    store: str | os.PathLike[str],
    source: Source,
    progress: Progress,
    overwrite: bool = False,
    check: Callable[[Result], Any] = bool,
) -> Result:
    """Analyse and write under ``<store>.partial``, which takes the store's name only when it is whole.

    `check` may refuse the result before it is written.
    """
    path = target(store)
    partial_run = _run_folder(path)
    journal = partial_run / JOURNAL
    with claimed(path):
        check_target(path, overwrite, strangers_in_store)
        check_target(partial_run, True, _strangers_in_run)
        partial_run.mkdir(parents=True, exist_ok=True)
        journal.touch()
        try:
            found = run(source, part_of(progress, 0, 0.5), folder=partial_run / "work")
            check(found)
        except InputError:
            if not any((partial_run / "work").glob("*")):  # nothing to resume
                clear_run(path)
            raise
        _write(found, partial_run / "result", part_of(progress, 0.5, 1), {}, journal)
        check_target(path, overwrite, strangers_in_store)
        put_in_place(partial_run / "result", path)
        clear_run(path)
        return load_result(path, {table.name: found.whole_table(table) for table in found.tables})


def clear_run(path: Path) -> None:
    """Remove the working folder of a run into this store. The journal goes last, since it marks the folder as ours."""
    partial_run = _run_folder(path)
    if _strangers_in_run(partial_run) == []:
        for name in ("work", "result"):
            shutil.rmtree(partial_run / name, ignore_errors=True)
        shutil.rmtree(partial_run)


def _run_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}{PARTIAL}")


def _strangers_in_run(folder: Path) -> list[str] | None:
    if not (folder / JOURNAL).is_file():
        return None
    return [name for name in files_in(folder) if name.partition("/")[0] not in (JOURNAL, "work", "result")]


def _write(found: Result, folder: Path, progress: Progress, display: dict[str, Any], journal: Path | None) -> None:
    """`journal` lists the blocks that are written already, after a line that says of which run."""
    regions = [fingerprint(region) for region in found.options.regions.values()] if journal else []
    run_name = f"{found.digest} {source_digest(__name__)} {json.dumps(found.options.as_json())} {regions}"
    done = journal.read_text("utf-8").split("\n")[:-1] if journal and found.digest else []
    if done[:1] != [run_name] or not folder.is_dir():
        done = []
        shutil.rmtree(folder, ignore_errors=True)
        if journal:
            journal.write_text(f"{run_name}\n", "utf-8")
    for cut_short in list(folder.rglob("*.partial")):  # chunks that zarr was writing when a run was killed
        cut_short.unlink()
    root = zarr.open_group(folder, mode="a", zarr_format=3)
    jobs, written = [] if isinstance(found, PointsResult) else pixel_jobs(found, root, _map_jobs(found)), set(done)
    left = [job for job in jobs if f"{job.array} {job.block}" not in written]
    count = len(jobs) - len(left)
    with ThreadPoolExecutor(CORES + 1) as pool:
        # These keep to one core, and so are made beside the blocks.
        findings = pool.submit(lambda: found.findings)
        listed = pool.submit(lambda: list(map(found.whole_table, found.tables)))
        for array, same_array in groupby(left, key=lambda job: job.array):
            if array.startswith("maps"):  # a mosaic's maps and its findings would not fit in memory at once
                findings.result()
            while batch := list(islice(same_array, 4 * CORES)):
                progress(count / len(jobs), "Writing")
                count += len(list(pool.map(lambda job: job.write(), batch)))
                if journal:
                    with journal.open("a", encoding="utf-8") as file:
                        file.writelines(f"{array} {job.block}\n" for job in batch)
        findings.result()
        listed.result()
    write_tables(found, root, folder)
    if found.phases:
        root.require_group("phases")
    for number, phase in enumerate(found.phases, 1):
        _write(phase, folder / "phases" / str(number), lambda *_: progress(0.95, "Writing each phase"), {}, None)
    if isinstance(found, VolumeResult):
        own = {"findings": volume_to_json(found), "atoms": None}
    elif isinstance(found, PointsResult):
        own = write_points(found, root, folder)
    else:
        own = _write_cells(planar(found), root)
    past = found.source.history
    # Last, since a folder without this entry is refused as unfinished.
    root.attrs[KEY] = {
        "format_version": FORMAT_VERSION,
        "checksum": write_checksums(folder),
        "kind": found.source.KIND,
        "name": found.source.name,
        "from_file": found.source.from_file,
        "history": {
            "sentences": past.sentences,
            "strain_error": past.strain_error,
            "tables": list(past.tables),
            "recipe": past.recipe,
        },
        **own,
        "phases": len(found.phases),
        "parameters": found.options.as_json(),
        "versions": {"napari-crystal-sst": __version__} | {name: version(name) for name in ("numpy", "scipy", "numba")},
        "display": display,
    }
    progress(1, "Writing")


def _map_jobs(found: Result) -> Callable[[Any, Any], Iterator[Job]]:
    if isinstance(found, VolumeResult):
        return volume_jobs
    return node_jobs if has_nodes(planar(found)) else painted_jobs


def _write_cells(found: PlanarResult, root: zarr.Group) -> dict[str, Any]:
    """And give the rest of the findings, for the header."""
    if (fit := found.findings.fit) is not None:
        for name, cell in cells_by_name(fit.unit_cell, fit.motif_cells).items():
            root.create_array(name, data=cell.picture, chunks=cell.picture.shape, config=WHOLE_CHUNKS, overwrite=True)
    return {"findings": findings_to_json(found.findings), "atoms": found.atoms().as_json() if found.has_atoms else None}

"""Write an analysis as an OME-Zarr folder. docs/format.md describes it."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import zarr

from napari_crystal_sst._atomic import atomically, check_target, put_in_place, writing
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._progress import Progress, part_of, quiet
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._outputs import TABLES
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.steps._tables import UNITS, to_arrays
from napari_crystal_sst.core._parallel import CORES
from napari_crystal_sst.store._findings import findings_to_json
from napari_crystal_sst.store._header import FORMAT_VERSION, JOURNAL, KEY, is_saved
from napari_crystal_sst.store._load import load_result
from napari_crystal_sst.store._pixels import WHOLE_CHUNKS, pixel_jobs


def save(
    found: Result,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress = quiet,
    display: dict[str, Any] | None = None,
) -> None:
    """`display` is how the layers look in napari."""
    with atomically(Path(path).expanduser().absolute(), overwrite, is_saved) as folder:
        _write(found, folder, progress, display or found.display, None)


def analyze_into(store: str | os.PathLike[str], source: Source, progress: Progress, overwrite: bool = False) -> Result:
    """Analyse and write under ``<store>.partial``, which takes the store's name only when it is whole."""
    path = Path(store).expanduser().absolute()
    partial_run = path.with_name(f"{path.name}.partial")
    journal = partial_run / JOURNAL
    with writing(path):
        check_target(path, overwrite, is_saved)
        check_target(partial_run, True, lambda _: journal.is_file())
        partial_run.mkdir(parents=True, exist_ok=True)
        journal.touch()
        try:
            found = run(source, part_of(progress, 0, 0.5), folder=partial_run / "work")
        except InputError:
            if not any((partial_run / "work").glob("*")):  # nothing to resume
                shutil.rmtree(partial_run)
            raise
        _write(found, partial_run / "result", part_of(progress, 0.5, 1), {}, journal)
        check_target(path, overwrite, is_saved)
        put_in_place(partial_run / "result", path)
        shutil.rmtree(partial_run)
    return load_result(path)


def _write(found: Result, folder: Path, progress: Progress, display: dict[str, Any], journal: Path | None) -> None:
    """`journal` lists the blocks that are written already, after a line that says of which run."""
    run_name = f"{found.digest} {found.findings} {json.dumps(found.options.as_json())} {_region_sums(found)}"
    done = journal.read_text("utf-8").split("\n")[:-1] if journal and found.digest else []
    if done[:1] != [run_name] or not folder.is_dir():
        done = []
        shutil.rmtree(folder, ignore_errors=True)
        if journal:
            journal.write_text(f"{run_name}\n", "utf-8")
    root = zarr.open_group(folder, mode="a")
    jobs, written = pixel_jobs(found, root), set(done)
    left = [job for job in jobs if f"{job.array} {job.block}" not in written]
    count = len(jobs) - len(left)
    with ThreadPoolExecutor(CORES) as pool:
        for array, same_array in groupby(left, key=lambda job: job.array):
            while batch := list(islice(same_array, 4 * CORES)):
                progress(count / len(jobs), "Writing")
                count += len(list(pool.map(lambda job: job.write(), batch)))
                if journal:
                    with journal.open("a", encoding="utf-8") as file:
                        file.writelines(f"{array} {job.block}\n" for job in batch)
    _write_tables(found, root)
    if found.findings.fit is not None:
        picture = found.findings.fit.unit_cell.picture
        root.create_array("unit_cell", data=picture, chunks=picture.shape, config=WHOLE_CHUNKS, overwrite=True)
    # Last, since a folder without this entry is refused as unfinished.
    root.attrs[KEY] = {
        "format_version": FORMAT_VERSION,
        "name": found.source.name,
        "findings": findings_to_json(found.findings),
        "parameters": found.options.as_json(),
        "versions": {"napari-crystal-sst": __version__} | {name: version(name) for name in ("numpy", "scipy", "numba")},
        "display": display,
    }
    progress(1, "Writing")


def _region_sums(found: Result) -> list[int]:
    return [int(read(region.sum())) for region in found.options.regions.values()]


def _write_tables(found: Result, root: zarr.Group) -> None:
    tables = root.create_group("tables", overwrite=True)
    for table in filter(found.has, TABLES.values()):
        columns = to_arrays(found.table(table))
        units = {column: UNITS[column] for column in columns if column in UNITS}
        group = tables.create_group(table.name, attributes={"columns": list(columns), "units": units})
        for column, values in columns.items():
            dtype = str if values.dtype.kind == "U" else values.dtype
            chunks = (max(1, len(values)),)
            group.create_array(column, shape=values.shape, dtype=dtype, chunks=chunks, config=WHOLE_CHUNKS)[:] = values  # type: ignore[arg-type]

"""``crystal-sst analyze``: a folder for each image, and one summary table."""

import json
import re
import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from napari_crystal_sst._atomic import atomically, check_target, free_name, safe_name, writing
from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, DEFAULTS, REGIONS, Options
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.cli._parameters import read_parameters, read_region
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._folder import PARAMETERS, export, headline, is_export
from napari_crystal_sst.formats._read import read_micrographs
from napari_crystal_sst.store._header import ENDING, is_saved


def run_batch(args: Namespace, flags: dict[str, Any]) -> int:
    options = dict(DEFAULTS)
    if args.parameters:
        options |= read_parameters(args.parameters)
    options |= flags | {name: read_region(flags[name]) for name in REGIONS if name in flags}
    Options(**options)  # a bad option is refused once, before any file is read
    with writing(args.output):
        args.output.mkdir(parents=True, exist_ok=True)

    rows: list[dict[str, Any]] = []
    taken: set[str] = set()
    with _cluster(args.scheduler):
        for number, path in enumerate(args.files, 1):
            try:
                images = read_micrographs(path)
            except InputError as error:
                rows.append(_failed(path, str(error)))
                continue
            for image in images:
                name = _folder_name(image.name, taken)
                try:
                    row = _process(image, name, options, flags, args, f"[{number}/{len(args.files)}] {name}")
                except Exception as error:  # one bad image must not cost the night's batch
                    rows.append(_failed(path, f"{path.name}: {sentence(error)}"))
                else:
                    rows.append({"file": str(path), "status": "ok", "folder": name} | row)

    table = args.output / "summary.csv"
    replace = (args.overwrite or args.resume) and _is_summary(table)
    table = table if replace else free_name(table)
    with atomically(table, replace, _is_summary) as unfinished:
        write_csv(pd.DataFrame(rows), unfinished)
    failures = sum(row["status"] != "ok" for row in rows)
    if not args.quiet:
        print(f"{len(rows) - failures} analysed, {failures} failed. The summary is in {table}")
    return int(failures > 0)


def _is_summary(path: Path) -> bool:
    return path.is_file() and path.read_bytes().removeprefix(b"\xef\xbb\xbf").startswith(b"file,status,")


def _failed(path: Path, message: str) -> dict[str, Any]:
    print(f"crystal-sst: {message}", file=sys.stderr)
    return {"file": str(path), "status": "failed", "error": message}


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client

        return Client(address, timeout=10)
    except ImportError as error:
        raise InputError("--scheduler needs dask.distributed: install the [distributed] extra.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address}: check the address, and that it runs.") from error


def _folder_name(name: str, taken: set[str]) -> str:
    """A name that no other image of the batch has, even ignoring case."""
    stem = re.sub(r"\.(csv|zarr|partial)$", r"_\1", safe_name(name), flags=re.IGNORECASE)  # the batch's own endings
    name, count = stem, 1
    while name.casefold() in taken:
        count += 1
        name = f"{stem}-{count}"
    taken.add(name.casefold())
    return name


def _process(
    image: Micrograph, name: str, options: dict[str, Any], flags: dict[str, Any], args: Namespace, title: str
) -> dict[str, Any]:
    folder, store = args.output / name, args.output / f"{name}{ENDING}"
    if args.resume and (folder / PARAMETERS).is_file():
        if not args.quiet:
            print(f"{title}: kept")
        return json.loads((folder / PARAMETERS).read_text("utf-8"))["results"]
    if is_export(folder) and not args.overwrite:
        raise InputError(f"{folder} exists already: choose another output folder, or add --overwrite or --resume.")
    check_target(folder, args.overwrite, is_export)
    # Replayed parameters came from another file, whose calibration must not displace this one's own.
    own = {key: None for key in CALIBRATION if getattr(image, key) and key not in flags}

    look = "{desc} {percentage:3.0f}% |{bar:20}| {elapsed}{postfix}"
    with tqdm(total=1, desc=title, bar_format=look, leave=False, disable=args.quiet, delay=1, miniters=0) as bar:

        def report(done: float, message: str) -> None:
            bar.set_postfix_str(message, refresh=False)
            bar.update(done - bar.n)

        found = _analyze(Source.of(image, options | own), store, args, part_of(report, 0, 0.8))
        export(
            found,
            folder,
            figure=args.figure,
            spacings=args.spacing,
            overwrite=args.overwrite,
            progress=part_of(report, 0.8, 1),
        )
    if not args.quiet:
        print(f"{title}: done\n  " + summary(found).replace("\n", "\n  "))
    return headline(found)


def _analyze(source: Source, store: Path, args: Namespace, progress: Progress) -> Result:
    if not (args.save or source.is_movie or is_large(source.shape)):
        return run(source, progress)
    from napari_crystal_sst.store import _load, _save  # zarr is slow to import

    if args.resume and is_saved(store):
        return _load.load_result(store)
    return _save.analyze_into(store, source, progress, args.overwrite)

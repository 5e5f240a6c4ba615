"""``crystal-sst analyze``: a folder for each image, and one summary table."""

import re
import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_crystal_sst._atomic import check_target, claimed, locked, safe_name, writing
from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, DEFAULTS, REGIONS, Options
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.cli._inputs import corrected, groups, read_group
from napari_crystal_sst.cli._parameters import read_parameters, read_region
from napari_crystal_sst.cli._resuming import check_same
from napari_crystal_sst.cli._table import write_summary
from napari_crystal_sst.core._parallel import COMPILING, when_compiling
from napari_crystal_sst.export._folder import export, headline, read_record, strangers_in_export
from napari_crystal_sst.formats._read import assumptions
from napari_crystal_sst.store._header import ENDING, read_header


def run_batch(args: Namespace, flags: dict[str, Any]) -> int:
    options, all_phases = dict(DEFAULTS), args.phases
    if args.parameters:
        options |= read_parameters(args.parameters)
        all_phases |= options.pop("phases")
    edited_image = options.pop("fingerprint", None)
    options |= flags | {name: read_region(flags[name]) for name in REGIONS if name in flags}
    options["atoms"] = flags.get("atoms", options["atoms"] or "sites" in flags or "columns" in flags)
    Options(**options)  # a bad option is refused once, before any file is read
    with writing(args.output):
        args.output.mkdir(parents=True, exist_ok=True)

    rows: list[dict[str, Any]] = []
    taken: set[str] = set()
    with _cluster(args.scheduler):
        for number, paths in enumerate(groups(args), 1):
            path = paths[0]
            try:
                images = read_group(paths)
            except InputError as error:
                rows.append(_failed(path, str(error)))
                continue
            for assumed in assumptions(path, images):
                _warn(assumed)
            for image in images:
                name = _folder_name(image.name, taken)
                try:
                    with locked(args.output / name, "batch"):
                        title = f"[{number}/{len(groups(args))}] {name}"
                        source = replace(corrected(_source(image, options, flags), args), all_phases=all_phases)
                        source = _without_foreign_edits(source, edited_image)
                        row = _process(source, args.output / name, args, title)
                except Exception as error:  # one bad image must not cost the night's batch
                    rows.append(_failed(path, f"{path.name}: {sentence(error)}"))
                else:
                    rows.append({"file": str(path), "status": "ok", "folder": name} | row)

    table = write_summary(rows, args.output / "summary.csv", args.overwrite or args.resume)
    failures = sum(row["status"] != "ok" for row in rows)
    if not args.quiet:
        print(f"{len(rows) - failures} analysed, {failures} failed. The summary is in {table}")
    return int(failures > 0)


def _failed(path: Path, message: str) -> dict[str, Any]:
    _warn(message)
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


def _source(image: Micrograph, options: dict[str, Any], flags: dict[str, Any]) -> Source:
    """A replayed calibration was typed for another file, and does not displace this one's own."""
    own = [key for key in CALIBRATION if getattr(image, key) and key not in flags]
    for key in filter(options.get, own):
        _warn(f"{image.name} keeps its own {key}, not the replayed one: add --{key.replace('_', '-')} to override it.")
    return Source.of(image, options | dict.fromkeys(own))


def _without_foreign_edits(source: Source, fingerprint: str | None) -> Source:
    if not source.options.edits or fingerprint in (None, source.fingerprints["image"]):
        return source
    _warn(f"The edits by hand were made on another image, and are not made on {source.name}.")
    return source.replace(edits=())


def _warn(message: str) -> None:
    print(f"crystal-sst: {message}", file=sys.stderr)


def _process(source: Source, folder: Path, args: Namespace, title: str) -> dict[str, Any]:
    store = folder.with_name(f"{folder.name}{ENDING}")
    with claimed(folder), claimed(store):  # which clears what a killed run left
        record, has_store = read_record(folder), read_header(store) is not None
    # An earlier store is made anew with its export, so that the two never disagree.
    wants_store = args.save or has_store or source.is_movie or is_large(source.shape)
    found = None
    if args.resume and record:
        check_same(
            source,
            folder,
            record["parameters"],
            record.get("source", {}).get("fingerprints"),
            record.get("source", {}).get("phases", False),
        )
    if args.resume and has_store:
        found = _reopened(source, store)
    if args.resume and record and wants_store == has_store and _is_whole(folder, record, args):
        if not args.quiet:
            print(f"{title}: kept")
        return record["results"]
    if (record or has_store) and not (args.overwrite or args.resume):
        taken = folder if record else store
        raise InputError(f"{taken} exists already: choose another output folder, or add --overwrite or --resume.")
    check_target(folder, True, strangers_in_export)

    look = "{desc} {percentage:3.0f}% |{bar:20}| {elapsed}{postfix}"
    with tqdm(total=1, desc=title, bar_format=look, leave=False, disable=args.quiet, delay=1, miniters=0) as bar:

        def report(done: float, message: str) -> None:
            bar.set_postfix_str(message, refresh=False)
            bar.update(done - bar.n)

        with when_compiling(lambda: bar.set_postfix_str(COMPILING)):
            found = found or _analyze(source, store if wants_store else None, args.overwrite, part_of(report, 0, 0.8))
        export(
            found,
            folder,
            figure=args.figure,
            spacings=args.spacing,
            panels=args.panels,
            columns=args.figure_columns,
            frame=args.frame,
            line=args.profile,
            overwrite=args.overwrite or args.resume,
            progress=part_of(report, 0.8, 1),
        )
    if not args.quiet:
        print(f"{title}: done\n  " + summary(found).replace("\n", "\n  "))
    return headline(found)


def _is_whole(folder: Path, record: dict[str, Any], args: Namespace) -> bool:
    asked = [f"overview.{args.figure}", *(f"spacing_{h}_{k}.tif" for h, k in args.spacing)]
    asked += ["profile.csv"] * bool(args.profile)
    return all((folder / name).is_file() for name in (*record["files"], *asked))


def _reopened(source: Source, store: Path) -> Result:
    from napari_crystal_sst.store import _load, _save  # zarr is slow to import

    with claimed(store):
        found = _load.load_result(store)
        check_same(source, store, found.options.as_json(), found.source.fingerprints, found.source.all_phases)
        _save.clear_run(store)
    return found


def _analyze(source: Source, store: Path | None, overwrite: bool, progress: Progress) -> Result:
    if store is None:
        return run(source, progress)
    from napari_crystal_sst.store._save import analyze_into  # zarr is slow to import

    return analyze_into(store, source, progress, overwrite)

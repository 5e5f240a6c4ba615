"""``crystal-sst analyze``: a folder for each image, and one summary table."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_crystal_sst._atomic import check_target, claimed, locked, readable, safe_name, target, writing
from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.cli._recipe import Recipe
from napari_crystal_sst.cli._resuming import check_export, check_store, is_whole
from napari_crystal_sst.cli._table import write_summary
from napari_crystal_sst.core._parallel import COMPILING, when_compiling
from napari_crystal_sst.export._folder import complete, export, headline, read_record, strangers_in_export
from napari_crystal_sst.export._request import Request
from napari_crystal_sst.formats._read import assumptions
from napari_crystal_sst.store._header import ENDING, read_header


def run_batch(args: Namespace) -> int:
    with _plain_warnings():
        recipe = Recipe.of(args)  # a bad flag is refused once, before anything is written
        with _cluster(args.scheduler):
            with writing(args.output):
                args.output.mkdir(parents=True, exist_ok=True)
            rows = list(_rows(recipe, args))
    table = write_summary(rows, args.output / "summary.csv", args.overwrite or args.resume)
    failures = sum(row["status"] != "ok" for row in rows)
    if not args.quiet:
        print(f"{len(rows) - failures} analysed, {failures} failed. The summary is in {table}")
    return int(failures > 0)


def _rows(recipe: Recipe, args: Namespace) -> Iterator[dict[str, Any]]:
    """Analyse each image, and give its row of the summary."""
    groups, taken = recipe.groups(args.files), set[str]()
    for number, paths in enumerate(groups, 1):
        path = paths[0]
        try:
            images = recipe.read(paths)
        except InputError as error:
            yield _failed(path, str(error))
            continue
        for assumed in assumptions(path, images):
            _warn(assumed)
        for image in images:
            name = _folder_name(image.name, taken)
            try:
                with locked(args.output / name, "batch"):
                    title = f"[{number}/{len(groups)}] {name}"
                    row = _process(recipe.source(image), args.output / name, recipe.request, args, title)
            except Exception as error:  # one bad image must not cost the night's batch
                yield _failed(path, f"{readable(path.name)}: {sentence(error)}")
            else:
                yield {"file": readable(str(path)), "status": "ok", "folder": name} | row


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """As lines of the command's own, with no source code."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: _warn(str(message))
        yield


def _failed(path: Path, message: str) -> dict[str, Any]:
    _warn(message)
    return {"file": readable(str(path)), "status": "failed", "error": readable(message)}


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


def _warn(message: str) -> None:
    print(f"crystal-sst: {message}", file=sys.stderr)


def _process(source: Source, folder: Path, request: Request, args: Namespace, title: str) -> dict[str, Any]:
    source.frame_index(request.frame)
    request = request if source.is_movie else replace(request, video=False)  # a batch may hold both
    folder, store = target(folder), target(folder.with_name(f"{folder.name}{ENDING}"))
    with claimed(folder), claimed(store):  # which clears what a killed run left
        record, has_store = read_record(folder), read_header(store) is not None
    if (record or has_store) and not (args.overwrite or args.resume):
        taken = folder if record else store
        raise InputError(f"{taken} exists already: choose another output folder, or add --overwrite or --resume.")
    # An earlier store is made anew with its export, so that the two never disagree.
    wants_store = args.save or has_store or source.is_movie or source.is_large
    kept = record if args.resume else None
    if kept:
        check_export(source, request, folder, kept)
    else:
        check_target(folder, True, strangers_in_export)
    found = _reopened(source, store) if args.resume and has_store else None
    if kept and wants_store == has_store and is_whole(request, folder, kept):
        if not args.quiet:
            print(f"{title}: kept")
        return kept["results"]

    look = "{desc} {percentage:3.0f}% |{bar:20}| {elapsed}{postfix}"
    with tqdm(total=1, desc=title, bar_format=look, leave=False, disable=args.quiet, delay=1, miniters=0) as bar:

        def report(done: float, message: str) -> None:
            bar.set_postfix_str(message, refresh=False)
            bar.update(done - bar.n)

        with when_compiling(lambda: bar.set_postfix_str(COMPILING)):
            into = store if wants_store else None
            found = found or _analyze(source, into, request, args.overwrite, part_of(report, 0, 0.8))
        if kept:
            complete(found, folder, request, part_of(report, 0.8, 1))
        else:
            export(found, folder, request, args.overwrite, part_of(report, 0.8, 1))
    if not args.quiet:
        print(f"{title}: done\n  " + summary(found).replace("\n", "\n  "))
    return headline(found)


def _reopened(source: Source, store: Path) -> Result:
    from napari_crystal_sst.store import _load, _save  # zarr is slow to import

    with claimed(store):
        found = _load.load_result(store)
        check_store(source, store, found.source)
        _save.clear_run(store)
    return found


def _analyze(source: Source, store: Path | None, request: Request, overwrite: bool, progress: Progress) -> Result:
    if store is None:
        return run(source, progress)
    from napari_crystal_sst.store._save import analyze_into  # zarr is slow to import

    return analyze_into(store, source, progress, overwrite, request.check)
